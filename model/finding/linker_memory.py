"""The twin of the linker block: which stored triplets a search finds, in which order, and what a full memory drops."""

import hashlib
from typing import NamedTuple

import numpy as np

from tripletfit.model.base.arrays import Ints, sorting_order
from tripletfit.model.base.errors import InputError

MAX_AUTO_CAM = 64
"""A larger linker is a hash table in RAM."""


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
    order = sorting_order(kept)
    ordered = kept[order]
    stop = np.searchsorted(ordered, search_keys, side="right")
    count = stop - np.searchsorted(ordered, search_keys, side="left")
    total = int(count.sum())
    if max_matches is not None and total > max_matches:
        raise InputError(f"linking gives {total:,} candidates, more than the limit of {max_matches:,}")
    search = np.repeat(np.arange(len(search_keys)), count)
    newest = stop - 1 + np.cumsum(count) - count
    return Links(search, order[newest[search] - np.arange(total)], len(stored_keys) - len(kept))


def search_clocks(stored: tuple[Ints, Ints], sought: tuple[Ints, Ints], key_bits: int, capacity: int) -> Ints:
    """What each search takes: a clock for each entry in its bucket, and at least one.

    Both have the keys, and a number for the event and the linker that each belongs to.
    """
    masks = [1 << bit for bit in range(key_bits)] if capacity <= MAX_AUTO_CAM else bucket_masks(key_bits, capacity)

    def buckets(keys: Ints, owner: Ints) -> Ints:
        bits = ((np.bitwise_count(keys & mask) & 1).astype(np.int64) << bit for bit, mask in enumerate(masks))
        return np.column_stack([owner, sum(bits)])

    _, bucket = np.unique(np.vstack([buckets(*stored), buckets(*sought)]), axis=0, return_inverse=True)
    filled, asked = np.split(bucket.ravel(), [len(stored[0])])
    return np.maximum(np.bincount(filled, minlength=len(bucket))[asked], 1)


def bucket_masks(key_bits: int, capacity: int, bits: int | None = None) -> list[int]:
    """For each bit of a bucket's number, the key bits whose parity it is. By default an entry has two buckets.

    The low bits of the key pass as they are. The others are mixed in at random, because simply folding the key would
    crowd the buckets: the two hits of a pair tend to have similar indices.
    """
    bits = min(key_bits, bits or max((capacity - 1).bit_length(), 1) + 1)
    mixers = (
        int.from_bytes(hashlib.shake_128(bytes([bit])).digest(key_bits // 8 + 1), "little") for bit in range(bits)
    )
    return [(mixer << bits | 1 << bit) % (1 << key_bits) for bit, mixer in enumerate(mixers)]
