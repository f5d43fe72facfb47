"""Which cell holds which slot, the rules of a tile, and the nearest free slots for each group."""

import numpy as np

from tripletfit.flows.synthesis.placement.circuit import Groups
from tripletfit.flows.synthesis.placement.compiling import compiled, inlined
from tripletfit.flows.synthesis.placement.device import FLIP_FLOP, HEIGHT, LUT, SLOTS, WIDTH, logic_tiles
from tripletfit.model.base.arrays import Floats, Ints

FREE, ABSENT = -1, -2
ROW = WIDTH * SLOTS
"""Slots are numbered along each row of tiles, row after row."""


class CrowdedError(Exception):
    pass


def legalise(groups: Groups, rough: Floats) -> tuple[Ints, Ints]:
    """Each group's first slot, as near to its rough place as the rules allow, and each slot's LUT and flip-flop."""
    holder = np.where(np.repeat(logic_tiles().ravel(), SLOTS), FREE, ABSENT)[:, None].repeat(2, axis=1)
    x, y = np.rint(rough).astype(np.int64)
    start = y * ROW + x * SLOTS
    logic = np.flatnonzero(groups.kind[groups.first[:-1]] <= FLIP_FLOP)
    length = groups.offset[groups.first[1:] - 1]
    reset, enable = (np.maximum.reduceat(control, groups.first[:-1]) for control in (groups.reset, groups.enable))
    # The hardest to seat come first. Those with the same controls follow each other, and so share tiles.
    order = logic[np.lexsort((-enable[logic], -np.diff(groups.first)[logic], -reset[logic], -length[logic]))]
    steps = np.indices((2 * HEIGHT, 2 * WIDTH)).reshape(2, -1).T - (HEIGHT, WIDTH)
    steps = steps[np.argsort((steps**2).sum(axis=1), kind="stable")]
    if not all(_seat(groups, holder, start, group, steps) for group in order):
        raise CrowdedError("its cells cannot all be seated, since flip-flops share tiles only with the same controls")
    return start, holder


@compiled
def _seat(groups: Groups, holder: Ints, start: Ints, group: int, steps: Ints) -> bool:
    row, column = start[group] // ROW, start[group] % ROW // SLOTS
    cells = range(groups.first[group], groups.first[group + 1])
    length = groups.offset[groups.first[group + 1] - 1] + 1
    for k in range(len(steps)):
        y, x = row + steps[k, 0], column + steps[k, 1]
        if not (0 <= y < HEIGHT - 1 and 0 <= x < WIDTH):
            continue
        for slot in range(y * ROW + x * SLOTS, y * ROW + (x + 1) * SLOTS, groups.align[group]):
            fits = True
            for cell in cells:
                fits = fits and holder[slot + groups.offset[cell], groups.kind[cell]] == FREE
            if not fits:
                continue
            for cell in cells:
                holder[slot + groups.offset[cell], groups.kind[cell]] = cell
            for tile in range(slot // SLOTS, (slot + length - 1) // SLOTS + 1):
                fits = fits and is_legal(groups, holder, tile)
            if fits:
                start[group] = slot
                return True
            for cell in cells:
                holder[slot + groups.offset[cell], groups.kind[cell]] = FREE
    return False


@inlined
def is_legal(groups: Groups, holder: Ints, tile: int) -> bool:
    """A tile has one reset, a slice one enable and a slot one direct input. A slice adds with both LUTs or none."""
    reset = -1
    for slot in range(tile * SLOTS, (tile + 1) * SLOTS):
        lut, register = holder[slot, LUT], holder[slot, FLIP_FLOP]
        if register >= 0:
            if reset >= 0 and groups.reset[register] != reset:
                return False
            reset = groups.reset[register]
            if lut >= 0 and groups.selects[lut] and groups.selects[register]:
                return False
        if slot % 2:
            beside = holder[slot - 1, FLIP_FLOP]
            if register >= 0 and beside >= 0 and groups.enable[register] != groups.enable[beside]:
                return False
            beside = holder[slot - 1, LUT]
            if lut >= 0 and beside >= 0 and groups.carry[lut] != groups.carry[beside]:
                return False
    return True
