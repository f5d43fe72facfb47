"""The fine placement: groups trade places nearby, ever more rarely for the worse. RAMs and multipliers stay."""

from typing import NamedTuple

import numpy as np

from tripletfit.flows.synthesis.placement.circuit import Groups, Wires
from tripletfit.flows.synthesis.placement.compiling import compiled, inlined
from tripletfit.flows.synthesis.placement.device import FLIP_FLOP, SLOTS, wire_delays
from tripletfit.flows.synthesis.placement.paths import Paths
from tripletfit.flows.synthesis.placement.slots import ABSENT, FREE, ROW, is_legal
from tripletfit.model.base.arrays import Floats, Ints

_STEPS, _TRIES = 150, 12
_TEMPERATURES = (0.12, 0.01)
"""In ns of a wire of weight 1."""
_REACH = 2
_MOST_GROUPS = 24


class _Neighbours(NamedTuple):
    """The wires of group g are those from `first[g]` to `first[g + 1]`."""

    first: Ints
    other: Ints
    shift: Ints


def anneal(groups: Groups, wires: Wires, paths: Paths, start: Ints, holder: Ints, rng: np.random.Generator) -> Ints:
    """The groups' first slots in the quickest placement that the last steps have seen."""
    own = np.concatenate([wires.source, wires.sink])
    order = np.argsort(own, kind="stable")
    neighbours = _Neighbours(
        np.searchsorted(own[order], np.arange(len(start) + 1)),
        np.concatenate([wires.sink, wires.source])[order],
        np.concatenate([wires.shift, -wires.shift])[order],
    )
    logic = np.flatnonzero(groups.kind[groups.first[:-1]] <= FLIP_FLOP)
    delays, best, shortest = wire_delays(), start.copy(), np.inf
    for step, temperature in enumerate(np.geomspace(*_TEMPERATURES, _STEPS)):
        # Going along the rows keeps what is read in the processor's cache.
        turns = logic[np.argsort(start[logic])]
        weights = paths.weights[order % len(paths.weights)]
        _trade(groups, neighbours, weights, delays, start, holder, np.repeat(turns, _TRIES), temperature, rng)
        latest = paths.reweigh(start % ROW // SLOTS, start // ROW, 0.15)
        if step >= 0.8 * _STEPS and latest < shortest:
            best, shortest = start.copy(), latest
    return best


@compiled
def _trade(
    groups: Groups,
    neighbours: _Neighbours,
    weights: Floats,
    delays: Floats,
    start: Ints,
    holder: Ints,
    turns: Ints,
    temperature: float,
    rng: np.random.Generator,
) -> None:
    x, y = start % ROW // SLOTS, start // ROW
    movers, step = np.empty(_MOST_GROUPS, np.int64), np.zeros(len(start), np.int64)
    span = 2 * _REACH + 1
    for group in turns:
        choice = int(rng.random() * span * span * SLOTS)
        slot, tile = choice % SLOTS & -groups.align[group], choice // SLOTS
        way = (tile // span - _REACH) * ROW + (tile % span - _REACH) * SLOTS + slot - start[group] % SLOTS
        if way == 0:
            continue
        step[group], movers[0] = way, group
        count, possible = _displaced(groups, start, holder, movers, step)
        if possible:
            rise = 0.0
            for mover in movers[:count]:
                target = start[mover] + step[mover]
                column, row = target % ROW // SLOTS, target // ROW
                for k in range(neighbours.first[mover], neighbours.first[mover + 1]):
                    other = neighbours.other[k]
                    across, down = x[other] + neighbours.shift[k], y[other]
                    after = delays[abs(down - row), abs(across - column)]
                    rise += weights[k] * (after - delays[abs(down - y[mover]), abs(across - x[mover])])
                x[mover], y[mover] = column, row
            if rise <= 0 or (rise < 12 * temperature and rng.random() < np.exp(-rise / temperature)):
                _move(groups, start, holder, movers[:count], step)
            for mover in movers[:count]:
                x[mover], y[mover] = start[mover] % ROW // SLOTS, start[mover] // ROW
        for mover in movers[:count]:
            step[mover] = 0


@inlined
def _displaced(groups: Groups, start: Ints, holder: Ints, movers: Ints, step: Ints) -> tuple[int, bool]:
    """A group that is in a mover's way goes as far in the other direction, and may displace others in turn."""
    done, count = 0, 1
    while done < count:
        mover, done = movers[done], done + 1
        target = start[mover] + step[mover]
        for cell in range(groups.first[mover], groups.first[mover + 1]):
            slot = target + groups.offset[cell]
            held = holder[slot, groups.kind[cell]]  # the margin of the chip is as wide as the longest step
            if held == ABSENT:
                return count, False
            other = mover if held == FREE else groups.group[held]
            if step[other] == 0:
                if count == _MOST_GROUPS or step[mover] & (groups.align[other] - 1):
                    return count, False
                movers[count], step[other] = other, -step[mover]
                count += 1
    return count, True


@compiled
def _move(groups: Groups, start: Ints, holder: Ints, movers: Ints, step: Ints) -> None:
    """Nothing changes if two would meet in a slot, or a tile would break a rule."""
    _mark(groups, start, holder, movers, step, 0, False)
    legal = _mark(groups, start, holder, movers, step, 1, True)
    for mover in movers:
        target = start[mover] + step[mover]
        for tile in range(target // SLOTS, (target + groups.offset[groups.first[mover + 1] - 1]) // SLOTS + 1):
            legal = legal and is_legal(groups, holder, tile)
    if legal:
        for mover in movers:
            start[mover] += step[mover]
    else:
        _mark(groups, start, holder, movers, step, 1, False)
        _mark(groups, start, holder, movers, step, 0, True)


@inlined
def _mark(groups: Groups, start: Ints, holder: Ints, movers: Ints, step: Ints, steps: int, held: bool) -> bool:
    """Fill or empty the movers' slots, before their step or after it. Says whether all were free."""
    free = True
    for mover in movers:
        for cell in range(groups.first[mover], groups.first[mover + 1]):
            slot = start[mover] + steps * step[mover] + groups.offset[cell]
            free &= holder[slot, groups.kind[cell]] == FREE
            holder[slot, groups.kind[cell]] = cell if held else FREE
    return free
