"""The loops of the hit store: sorting hits into cells, and walking the cells under windows."""

from typing import NamedTuple

from tripletfit.model.finding.points import PHI_MASK
from tripletfit.model.native.kernel import Int32s, Int64s, Kernel

_MOST_COMPARISONS = 1 << 24  # in one call, so that limits and interrupts get their turn


INSIDE, ALL, NONE = range(3)


class LayerCells(NamedTuple):
    """Its cells begin at `start`, and its hits lie from `least` to `most` along it."""

    start: int
    phi_bits: int
    phi_shift: int
    cell_bits: int
    cell_shift: int
    first_cell: int
    least: int
    most: int


class Entries(NamedTuple):
    row: Int32s
    phi: Int32s
    along: Int32s


class Store(NamedTuple):
    """The entries of cell c run from `begin[c]` up to `begin[c + 1]`."""

    layers: list[LayerCells]
    begin: Int32s
    entries: Entries


class Sought(NamedTuple):
    """Windows, and which of the hits in the cells under them are `wanted`."""

    number: int
    layer: Int32s
    event: Int32s
    phi_start: Int32s
    phi_width: Int32s
    low: Int32s
    high: Int32s
    wanted: int


class Finds(NamedTuple):
    """The walk stops after the window that brings it to `enough` hits, so the arrays need room for a layer more."""

    enough: int
    window: Int64s
    row: Int32s
    clocks: Int64s  # of each window, if no hit is wanted
    totals: Int64s  # of the hits found, and of those examined


def _cell_along(layer: LayerCells, along: int) -> int:
    return min(max((along >> layer.cell_shift) - layer.first_cell, 0), (1 << layer.cell_bits) - 1)


def _row_start(layer: LayerCells, event: int, row: int) -> int:
    return layer.start + ((event << layer.phi_bits) + (row & (1 << layer.phi_bits) - 1) << layer.cell_bits)


@Kernel
def sort_into_cells(store: Store, cells: int, hits: Entries, layer: Int32s, event: Int32s, count: int) -> int:
    """`store.begin` must be all 0. `hits.row` lists the rows to store; the other arrays have an item for every row."""
    begin, entries = store.begin, store.entries
    for placing in range(2):
        for number in range(count):
            row = hits.row[number]
            own, phi, along = store.layers[layer[number]], hits.phi[row], hits.along[row]
            cell = _row_start(own, event[row], phi >> own.phi_shift) + _cell_along(own, along)
            if placing:
                begin[cell] = place = begin[cell] - 1
                entries.row[place], entries.phi[place], entries.along[place] = row, phi, along
            else:
                begin[cell] += 1
        total = 0
        for cell in range(0 if placing else cells + 1):
            total += begin[cell]
            begin[cell] = total
    return 0


@Kernel
def walk_the_cells(store: Store, sought: Sought, window: int, finds: Finds) -> int:
    """From `window` on. Returns the first that is left."""
    entries, found, examined, loose = store.entries, 0, 0, sought.wanted != INSIDE
    while window < sought.number and found < finds.enough and examined < _MOST_COMPARISONS:
        layer, clocks = store.layers[sought.layer[window]], 0
        start, width, low, high = (
            sought.phi_start[window],
            sought.phi_width[window],
            sought.low[window],
            sought.high[window],
        )
        if width >= 0 and low <= high and (loose or (low <= layer.most and high >= layer.least)):
            first, last, first_row = _cell_along(layer, low), _cell_along(layer, high), start >> layer.phi_shift
            for row in range(
                first_row, min(start + width >> layer.phi_shift, first_row + (1 << layer.phi_bits) - 1) + 1
            ):
                cell = _row_start(layer, sought.event[window], row)
                begin, end = store.begin[cell + first], store.begin[cell + last + 1]
                for place in range(begin, begin if sought.wanted == NONE else end):
                    along, turn = entries.along[place], entries.phi[place] - start & PHI_MASK
                    finds.window[found], finds.row[found] = window, entries.row[place]
                    found += loose | (turn <= width) & (along >= low) & (along <= high)
                examined += end - begin
                clocks += max(end - begin, 1)
        if sought.wanted == NONE:
            finds.clocks[window] = max(clocks, 1)
        window += 1
    finds.totals[0], finds.totals[1] = found, examined
    return window
