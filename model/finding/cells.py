"""The hits sorted into cells of φ and z, or a disc's r, and the search for those inside windows."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any, Self

import numpy as np

from tripletfit.model.base.arrays import Ints
from tripletfit.model.config.detector import Detector
from tripletfit.model.config.hardware import MAX_PHI_CELLS, MAX_Z_CELLS
from tripletfit.model.finding.points import PHI_BITS, Grid
from tripletfit.model.finding.windows import Axis, Windows
from tripletfit.model.geometry.surface import Surface

# Small enough for the intermediate arrays to stay in the processor's cache.
_PIECE = 1 << 15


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
        self.cells, self.rows, sizes = cells, [], [np.zeros(1, np.intp)]
        for each, given in zip(cells, rows, strict=True):
            own = given[::-1]
            cell = ((event[own] << each.phi.bits) + each.row(phi[own]) << each.z.bits) + each.z.bin(along[own])
            self.rows.append(own[stable_order(cell)])
            sizes.append(np.bincount(cell, minlength=events * len(each)))
        self._rows, self._begin = np.concatenate(self.rows), np.cumsum(np.concatenate(sizes), dtype=np.int32)
        self._phi, self._along = phi[self._rows], along[self._rows]
        starts = events * np.cumsum([0, *map(len, cells[:-1])])
        ends = [(along[own].min(initial=1 << 30), along[own].max(initial=-1 << 30)) for own in rows]
        self._least, self._most = np.array(ends, np.int32).T
        shapes = [(each.phi.bits, each.phi.shift, each.z.bits, each.z.shift, each.z.first) for each in cells]
        self._layers = np.column_stack([starts, shapes]).astype(np.int32).T

    def search(
        self, layer: Ints | int, windows: Windows, event: Ints, announce: Callable[[int], None]
    ) -> Iterator[tuple[Ints, Ints]]:
        """In pieces: the window and the row of each hit inside one, by window and then along its rows.

        `announce` hears how many hits are about to be examined, and may refuse that by raising.
        """
        low, high = np.maximum(windows.low, self._least[layer]), np.minimum(windows.high, self._most[layer])
        open_ones = np.flatnonzero((windows.phi_width >= 0) & (low <= high))
        windows = Windows(windows.phi_start, windows.phi_width, low, high)[open_ones]
        for window, begin, hits in self._spans(per_item(layer, open_ones), windows, event[open_ones]):
            filled = np.flatnonzero(hits)
            window, begin, hits = window[filled], begin[filled], hits[filled]
            announce(int(hits.sum()))
            for span, place in ranges(begin, hits, _PIECE):
                searcher = window[span]
                inside = np.flatnonzero(windows[searcher].hold(self._phi[place], self._along[place]))
                yield open_ones[searcher[inside]], self._rows[place[inside]]

    def listed(self, layer: Ints, windows: Windows, event: Ints) -> tuple[Ints, Ints]:
        """The window and the row of every hit in the cells under one."""
        open_ones, pieces = np.flatnonzero(windows.phi_width >= 0), [np.empty((2, 0), np.int32)]
        for window, begin, hits in self._spans(layer[open_ones], windows[open_ones], event[open_ones]):
            pieces += [np.stack([open_ones[window[span]], self._rows[at]]) for span, at in ranges(begin, hits, _PIECE)]
        window, rows = np.concatenate(pieces, axis=1).astype(np.int32)
        return window, rows

    def clocks(self, layer: Ints | int, windows: Windows, event: Ints) -> Ints:
        """What the block spends on each window: a clock for each hit in its cells, and for each row that has none."""
        clocks = ((windows.phi_width < 0) | (windows.high < windows.low)).astype(np.int64)
        open_ones = np.flatnonzero(clocks == 0)
        for window, _, hits in self._spans(per_item(layer, open_ones), windows[open_ones], event[open_ones]):
            np.add.at(clocks, open_ones[window], np.maximum(hits, 1))
        return clocks

    def _spans(self, layer: Ints | int, windows: Windows, event: Ints) -> Iterator[tuple[Ints, Ints, Ints]]:
        """In pieces, for each row of each window: the window, and where and how many hits lie in its cells."""
        start, phi_bits, phi_shift, cell_bits, cell_shift, first_cell = self._layers[:, layer]
        first, last = (
            np.clip((end >> cell_shift) - first_cell, 0, (1 << cell_bits) - 1) for end in (windows.low, windows.high)
        )
        start, cell_count = start + (event << phi_bits + cell_bits) + first, last - first + 1
        first_row, last_row = windows.phi_start >> phi_shift, (1 << phi_bits) - 1
        row_count = np.minimum((windows.phi_start + windows.phi_width >> phi_shift) - first_row, last_row) + 1
        for window, row in ranges(first_row, row_count, 16 * _PIECE):
            cell = start[window] + ((row & per_item(last_row, window)) << per_item(cell_bits, window))
            begin = self._begin[cell]
            yield window, begin, self._begin[cell + cell_count[window]] - begin


def per_item(values: Any, index: Ints) -> Any:
    """`values` has an entry for each item, or one number for all."""
    return values[index] if np.ndim(values) else values


def stable_order(keys: Ints) -> Ints:
    """A stable sort of numbers from 0 to 2^31, by way of numpy's much faster sort of plain values."""
    return np.asarray(np.sort(keys.astype(np.int64) << 32 | np.arange(len(keys))) & 0xFFFFFFFF)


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
