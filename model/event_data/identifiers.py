"""Finding rows by their ids, exactly over 64 bits."""

from dataclasses import dataclass
from decimal import InvalidOperation
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tripletfit.model.base.arrays import Columns, Ints, blocks
from tripletfit.model.base.errors import InputError
from tripletfit.model.event_data.hits import Hits
from tripletfit.model.io.csv_cells import integer_lists

ABSENT = -1
_CODE_BITS, _BLOCK_ROWS = 31, 1 << 18


@dataclass(frozen=True)
class Ids:
    """A column of ids in the table `source`. With `event`, an id need only be unique within its event."""

    source: str
    name: str
    values: Ints
    event: Ints | None

    def __post_init__(self) -> None:
        for name, column in {self.name: self.values, "event_id": self.event}.items():
            if column is not None and len(column) and column.dtype.kind not in "iu":
                raise InputError(f"{self.source}: {name} must hold integers, not {column.dtype}")

    def describe(self, row: int) -> str:
        return f"{self.name} {self.values[row]}" + ("" if self.event is None else f" of event {self.event[row]}")

    def take(self, rows: Any) -> "Ids":
        return Ids(self.source, self.name, self.values[rows], None if self.event is None else self.event[rows])

    def ranks(self) -> Ints:
        """Small numbers that are equal where the id and the event are."""
        return np.unique(self._keys(self.take(slice(0)))[0], return_inverse=True)[1]

    def rows_of(self, wanted: "Ids") -> Ints:
        """The row that has each of the `wanted` ids, or `ABSENT`. Events count if both tables have them."""
        own, other = self._keys(wanted)
        order = np.argsort(own, kind="stable")
        own = own[order]
        if (repeated := own[1:] == own[:-1]).any():
            same = order[own == own[repeated.argmax()]]
            if self.event is not None and len(np.unique(self.event[same])) > 1:
                raise InputError(f"{wanted.source}: needs an event_id, as {self.source} repeats its ids in each event")
            raise InputError(f"{self.source}: {self.describe(int(same[0]))} appears more than once")
        if not len(own):
            return np.full(len(other), ABSENT)
        for block in blocks(len(other), _BLOCK_ROWS):
            nearest = np.searchsorted(own[:-1], other[block])
            other[block] = np.where(own[nearest] == other[block], order[nearest], ABSENT)
        return other

    def _keys(self, wanted: "Ids") -> tuple[Ints, Ints]:
        """One number for each row of both tables, as in `_codes`."""
        own, other = _codes(self.values, wanted.values)
        if self.event is not None and wanted.event is not None:
            for keys, events in zip((own, other), _codes(self.event, wanted.event), strict=True):
                events <<= _CODE_BITS
                keys |= events  # negative if either is
        return own, other


def hit_ids(hits: Hits, source: str = "hits") -> Ids:
    return Ids(source, "hit_id", np.arange(len(hits)) if hits.hit_id is None else hits.hit_id, hits.event_id)


def track_hit_rows(tracks: Columns, hits: Ids, source: str = "tracks") -> tuple[Ints, Ints]:
    """The rows in `hits` of all tracks' hits end to end, and how many each track has."""
    try:
        ids, count = _listed_ids(tracks)
    except (ValueError, TypeError, OverflowError, InvalidOperation):
        raise InputError(f"{source}: hit_ids must list whole numbers for each track") from None
    if (count <= 0).any():
        raise InputError(f"{source}: the track in row {count.argmin()} has no hits")
    if count.sum() != len(ids) or any(len(tracks[name]) != len(count) for name in tracks.keys() - {"hit_ids"}):
        raise InputError(f"{source}: the columns differ in length")
    wanted = Ids(
        source, "hit_id", ids, np.repeat(np.asarray(tracks["event_id"]), count) if "event_id" in tracks else None
    )
    if hits.event is None and wanted.event is not None and (wanted.event != wanted.event[:1]).any():
        raise InputError(f"{hits.source}: needs an event_id, as {source} has several events")
    rows = hits.rows_of(wanted)
    if (rows == ABSENT).any():
        raise InputError(f"{source}: {wanted.describe(int(rows.argmin()))} is not in {hits.source}")
    return rows, count


def _listed_ids(tracks: Columns) -> tuple[Ints, Ints]:
    """`hit_ids` can be a matrix padded with −1, a sequence or a text for each track, or go with `hit_count`."""
    listed = tracks["hit_ids"]
    if isinstance(listed, np.ndarray) and listed.dtype != object and listed.dtype.kind != "U":
        if listed.ndim == 1 and "hit_count" in tracks:
            return listed, np.asarray(tracks["hit_count"], np.int64)
        present = ~np.ma.getmaskarray(listed) & (np.asarray(listed) != ABSENT)
        return np.asarray(listed)[present], present.sum(axis=1)
    texts = [entry if isinstance(entry, str) else " ".join(map(str, entry)) for entry in listed]
    return integer_lists(pc.utf8_trim_whitespace(pa.array(texts, pa.string())))


def _codes(own: Ints, other: Ints) -> tuple[Ints, Ints]:
    """New arrays with numbers below 2^31 in place of ids: equal where the ids are. A negative one is not in `own`."""
    if not len(own):
        return np.empty(0, np.int64), np.full(len(other), ABSENT)
    # numpy would compare int64 with uint64 by way of floats, which have only 53 bits. It is exact with Python's int.
    low, high = int(own.min()), int(own.max())
    known = (other >= low) & (other <= high)
    own, other = own.astype(np.int64), other.astype(np.int64)
    if high - low < 1 << _CODE_BITS:
        for ids in (own, other):
            ids -= np.int64((low + 2**63) % 2**64 - 2**63)
    else:
        distinct, own = np.unique(own, return_inverse=True)
        nearest = np.searchsorted(distinct[:-1], other)
        known &= distinct[nearest] == other
        other = nearest
    other[~known] = ABSENT
    return own, other
