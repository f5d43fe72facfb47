"""The ECP5-85F of speed grade 8 as the placer sees it: where its cells lie, and how long a wire between two takes."""

import numpy as np

from tripletfit.model.base.arrays import Bools, Floats

WIDTH, HEIGHT = 127, 96
SLOTS = 8
"""A tile has so many LUTs, and as many flip-flops. Two of each make a slice."""
LUT, FLIP_FLOP, RAM, MULTIPLIER = range(4)

_RAM_ROWS, _MULTIPLIER_ROWS = (22, 46, 70, 82), (10, 34, 58)
_BLOCK_COLUMNS = (*range(4, 59, 9), *range(69, 115, 9))
SITES = {
    RAM: {(x + 2 * k, y): f"EBR{k}" for y in _RAM_ROWS for x in _BLOCK_COLUMNS for k in range(4)},
    MULTIPLIER: {(x + k, y): f"MULT18_{k}" for y in _MULTIPLIER_ROWS for x in _BLOCK_COLUMNS for k in (0, 1, 4, 5)},
}


def logic_tiles() -> Bools:
    """By row and column."""
    tiles = np.zeros((HEIGHT, WIDTH), dtype=np.bool_)
    tiles[2:-2, 2:-2] = True
    tiles[[*_RAM_ROWS, *_MULTIPLIER_ROWS]] = False
    return tiles


def wire_delays() -> Floats:
    """In ns, by the rows and columns between its ends. Short wires are slow, and those that span six tiles quick."""
    rows, columns = np.indices((HEIGHT, 2 * WIDTH))
    distance = rows + columns
    turn = (rows > 0) & (columns > 0)
    delays: Floats = 0.3 + 0.15 * (distance > 0) + 0.07 * np.minimum(distance, 5) + 0.05 * turn + 0.045 * distance
    return delays
