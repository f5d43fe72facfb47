"""The twin of the linker block: which stored triplets a search finds, in which order, and what a full memory drops."""

from typing import NamedTuple

import numpy as np

from tripletfit.model.base.arrays import Ints
from tripletfit.model.base.errors import InputError


class Links(NamedTuple):
    """For each match, the row of its search and of the entry that it found; and the stores that found no room."""

    search: Ints
    stored: Ints
    dropped: int


def link(stored_keys: Ints, search_keys: Ints, capacity: int | None = None, max_matches: int | None = None) -> Links:
    """One event: store the first `capacity` keys, then search. Matches go by search, and then the newest entry first.

    More than `max_matches` are refused before they take any memory.
    """
    if len(stored_keys) and len(search_keys) and np.result_type(stored_keys, search_keys).kind == "f":
        raise TypeError(f"keys of {stored_keys.dtype} and {search_keys.dtype} cannot be compared exactly")
    kept = stored_keys[:capacity]
    order = np.argsort(kept, kind="stable")
    ordered = kept[order]
    stop = np.searchsorted(ordered, search_keys, side="right")
    count = stop - np.searchsorted(ordered, search_keys, side="left")
    total = int(count.sum())
    if max_matches is not None and total > max_matches:
        raise InputError(f"linking gives {total:,} candidates, more than the limit of {max_matches:,}")
    search = np.repeat(np.arange(len(search_keys)), count)
    newest = stop - 1 + np.cumsum(count) - count
    return Links(search, order[newest[search] - np.arange(total)], len(stored_keys) - len(kept))
