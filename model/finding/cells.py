"""A layer's hits sorted into cells of φ and z, and the search for those inside windows."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from tripletfit.model.base.arrays import Ints
from tripletfit.model.config.detector import Detector
from tripletfit.model.config.hardware import MAX_PHI_CELLS, MAX_Z_CELLS
from tripletfit.model.finding.points import PHI_BITS, Grid, Points
from tripletfit.model.finding.windows import Axis, Windows

# Small enough for the intermediate arrays to stay in the processor's cache.
_PIECE = 1 << 15


@dataclass(frozen=True)
class Cells:
    """Rows in φ, each cut along z. They decide the time that a search takes and its order, but not what it finds."""

    phi: Axis
    z: Axis

    @classmethod
    def of(cls, detector: Detector, layer: int, phi_cells: int, z_cells: int) -> Self:
        phi_bits, z_bits = phi_cells.bit_length() - 1, z_cells.bit_length() - 1
        reach = int(detector.layers[layer].z_reach_mm / Grid.of(detector).z_step_mm)
        shift = max(reach.bit_length() + 1 - z_bits, 0)
        return cls(Axis(PHI_BITS - phi_bits, phi_bits), Axis(shift, z_bits, -(z_cells // 2)))

    @classmethod
    def for_hits(cls, detector: Detector, layer: int, hits: int) -> Self:
        """A few cells for each of so many hits."""
        bits = hits.bit_length() + 2
        return cls.of(detector, layer, min(1 << (bits - bits // 2), MAX_PHI_CELLS), min(1 << bits // 2, MAX_Z_CELLS))

    def __len__(self) -> int:
        return len(self.phi) * len(self.z)


class LayerStore:
    """The hits `rows` of one layer, in the order of event, φ row and z cell, and otherwise as given."""

    def __init__(self, cells: Cells, rows: Ints, points: Points, event: Ints, events: int) -> None:
        self._cells = cells
        cell = self._row_start(event[rows], cells.phi.bin(points.phi[rows])) + cells.z.bin(points.z[rows])
        self.rows = rows[np.argsort(cell, kind="stable")]
        self._phi, self._z = points.phi[self.rows], points.z[self.rows]
        self._begin = np.zeros(events * len(cells) + 1, np.int32)
        np.cumsum(np.bincount(cell, minlength=events * len(cells)), out=self._begin[1:])

    def search(self, windows: Windows, event: Ints, announce: Callable[[int], None]) -> Iterator[tuple[Ints, Ints]]:
        """In pieces: the window and the row of each hit inside one, by window and then along its rows.

        `announce` hears how many hits are about to be examined, and may refuse that by raising.
        """
        phi, z = self._cells.phi, self._cells.z
        first_row = windows.phi_start >> phi.shift
        row_count = np.minimum(((windows.phi_start + windows.phi_width) >> phi.shift) - first_row + 1, len(phi))
        row_count[(windows.phi_width < 0) | (windows.z_low > windows.z_high)] = 0
        z_begin, z_end = z.bin(windows.z_low), z.bin(windows.z_high) + 1
        for window, row in ranges(first_row, row_count, 16 * _PIECE):
            row_start = self._row_start(event[window], row & (len(phi) - 1))
            begin = self._begin[row_start + z_begin[window]]
            count = self._begin[row_start + z_end[window]] - begin
            announce(int(count.sum()))
            for span, place in ranges(begin, count, _PIECE):
                searcher = window[span]
                inside = np.flatnonzero(windows[searcher].hold(self._phi[place], self._z[place]))
                yield searcher[inside], self.rows[place[inside]]

    def _row_start(self, event: Ints, row: Ints) -> Ints:
        return ((event << self._cells.phi.bits) + row) << self._cells.z.bits


def ranges(begin: Ints, count: Ints, piece: int) -> Iterator[tuple[Ints, Ints]]:
    """All members of many ranges as (which range, member), in pieces of whole ranges with about `piece` members."""
    ends = np.cumsum(count, dtype=np.int64)
    start = done = 0
    while start < len(count) and done < ends[-1]:
        stop = min(int(np.searchsorted(ends, done + piece)) + 1, len(count))
        which = np.repeat(np.arange(start, stop), count[start:stop])
        offset = begin[start:stop] - (ends[start:stop] - count[start:stop])
        yield which, np.arange(done, ends[stop - 1]) + offset[which - start]
        start, done = stop, int(ends[stop - 1])
