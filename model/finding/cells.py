"""The hits sorted into cells of φ and z, or a disc's r, and the search for those inside windows."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, count
from typing import Any, Self

import numpy as np

from tripletfit.model.base.arrays import Ints
from tripletfit.model.config.detector import Detector
from tripletfit.model.config.hardware import MAX_PHI_CELLS, MAX_Z_CELLS
from tripletfit.model.finding.cell_walk import (
    ALL,
    INSIDE,
    NONE,
    Entries,
    Finds,
    LayerCells,
    Sought,
    Store,
    sort_into_cells,
    walk_the_cells,
)
from tripletfit.model.finding.points import PHI_BITS, Grid
from tripletfit.model.finding.windows import Axis, Windows
from tripletfit.model.geometry.surface import Surface
from tripletfit.model.native.kernel import Int64s, int32s, records_of

# Small enough for the intermediate arrays to stay in the processor's cache.
_PIECE = 1 << 15
_CROWDED = 64  # hits under a window


@dataclass(frozen=True)
class Cells:
    """Rows in φ, each cut along the layer. They decide a search's time and its order, but not what it finds.

    The rows repeat every 2^`span_bits` steps of φ, which is once in a sector.
    """

    phi: Axis
    z: Axis

    @classmethod
    def of(cls, detector: Detector, layer: int, phi_cells: int, z_cells: int, span_bits: int = PHI_BITS) -> Self:
        phi_bits, along_bits = min(phi_cells.bit_length() - 1, span_bits), z_cells.bit_length() - 1
        along = axis_over(detector.layers[layer].extent, Grid.of(detector), along_bits)
        return cls(Axis(span_bits - phi_bits, phi_bits), along)

    @classmethod
    def for_hits(cls, detector: Detector, layer: int, hits: int) -> Self:
        """A few cells for each of so many hits."""
        bits = hits.bit_length() + 2
        return cls.of(detector, layer, min(1 << (bits - bits // 2), MAX_PHI_CELLS), min(1 << bits // 2, MAX_Z_CELLS))

    def __len__(self) -> int:
        return len(self.phi) * len(self.z)

    def row(self, phi: Ints) -> Ints:
        return phi >> self.phi.shift & len(self.phi) - 1


def axis_over(surface: Surface, grid: Grid, bits: int) -> Axis:
    """The finest bins that span a surface's length. A cylinder's lie about z = 0."""
    low, high = (int(end / surface.along(grid.r_step_mm, grid.z_step_mm)) for end in (surface.low, surface.high))
    if not surface.is_disc:
        return Axis(max(high.bit_length() + 1 - bits, 0), bits, -((1 << bits) // 2))
    shift = next(shift for shift in count() if (high >> shift) - (low >> shift) < 1 << bits)
    return Axis(shift, bits, low >> shift)


class HitStore:
    """All hits, in the order of layer, event, φ row and cell, and then the newest first. `rows` has each layer's."""

    def __init__(
        self, cells: Sequence[Cells], rows: Sequence[Ints], phi: Ints, along: Ints, event: Ints, events: int
    ) -> None:
        self.cells, sizes, along = cells, list(map(len, rows)), int32s(along)
        *starts, total = accumulate((events * len(each) for each in cells), initial=0)
        layers = (
            LayerCells(
                start, each.phi.bits, each.phi.shift, each.z.bits, each.z.shift, each.z.first, *_ends(along[own])
            )
            for start, each, own in zip(starts, cells, rows, strict=True)
        )
        entries = Entries(*np.empty((3, sum(sizes)), np.int32))
        self._store = Store(records_of(LayerCells, list(layers)), np.zeros(total + 1, np.int32), entries)
        hits, layer = Entries(int32s(np.concatenate(rows)), int32s(phi), along), np.repeat(range(len(rows)), sizes)
        sort_into_cells(self._store, total, hits, int32s(layer), int32s(event), len(layer))
        self.rows = np.split(entries.row, np.cumsum(sizes[:-1], dtype=int))
        room = _PIECE + max(sizes) + 1
        self._window, self._row = np.empty(room, np.int64), np.empty(room, np.int32)

    def search(
        self, layer: Ints | int, windows: Windows, event: Ints, announce: Callable[[int], None]
    ) -> Iterator[tuple[Ints, Ints]]:
        """In pieces: the window and the row of each hit inside one, by window and then along its rows.

        `announce` hears how many hits are examined, and may refuse that by raising. Of crowded windows it hears before.
        """
        sought, announced, start = _sought(layer, windows, event), False, 0
        for done, examined, window, row in self._walk(sought):
            if not announced:
                announced = examined > _CROWDED * done
                announce(self._examined(sought, start) if announced else examined)
            start += done
            if len(row):
                yield window, row

    def listed(self, layer: Ints, windows: Windows, event: Ints) -> tuple[Ints, Ints]:
        """The window and the row of every hit in the cells under one."""
        pieces = [piece[2:] for piece in self._walk(_sought(layer, windows, event, ALL))]
        window, rows = np.concatenate([np.empty((2, 0), np.int32), *pieces], axis=1).astype(np.int32)
        return window, rows

    def clocks(self, layer: Ints | int, windows: Windows, event: Ints) -> Ints:
        """What the block spends on each window: a clock for each hit in its cells, and for each row that has none."""
        clocks = np.empty(len(event), np.int64)
        for _ in self._walk(_sought(layer, windows, event, NONE), clocks):
            pass
        return clocks

    def _examined(self, sought: Sought, start: int) -> int:
        return sum(piece[1] for piece in self._walk(sought._replace(wanted=NONE), done=start))

    def _walk(
        self, sought: Sought, clocks: Int64s | None = None, done: int = 0
    ) -> Iterator[tuple[int, int, Ints, Ints]]:
        """In pieces: how many windows and hits it has examined, and the window and the row of each that is wanted."""
        clocks, totals = np.empty(sought.number, np.int64) if clocks is None else clocks, np.zeros(2, np.int64)
        finds = Finds(_PIECE, self._window, self._row, clocks, totals)
        while done < sought.number:
            before, done = done, walk_the_cells(self._store, sought, done, finds)
            found, examined = totals.tolist()
            yield done - before, examined, self._window[:found].copy(), self._row[:found].copy()


def _sought(layer: Ints | int, windows: Windows, event: Ints, wanted: int = INSIDE) -> Sought:
    columns = layer if np.ndim(layer) else np.full(len(event), layer, np.int32), event, *vars(windows).values()
    return Sought._make([len(event), *map(int32s, columns), wanted])


def _ends(along: Ints) -> tuple[int, int]:
    return int(along.min(initial=1 << 30)), int(along.max(initial=-1 << 30))


def per_item(values: Any, index: Ints | slice) -> Any:
    """`values` has an entry for each item, or one number for all."""
    return values[index] if np.ndim(values) else values


def ranges(begin: Ints, size: Ints, piece: int) -> Iterator[tuple[Ints, Ints]]:
    """All members of many ranges as (which range, member), in pieces of whole ranges with about `piece` members."""
    ends = np.cumsum(size, dtype=np.int64)
    start = done = 0
    while start < len(size) and done < ends[-1]:
        stop = min(int(np.searchsorted(ends, done + piece)) + 1, len(size))
        which = np.repeat(np.arange(start, stop), size[start:stop])
        offset = begin[start:stop] - (ends[start:stop] - size[start:stop])
        yield which, np.arange(done, ends[stop - 1]) + offset[which - start]
        start, done = stop, int(ends[stop - 1])
