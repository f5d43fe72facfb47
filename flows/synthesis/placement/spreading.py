"""The rough placement: wires pull like threads, and cells repel like charges until no tile is overfull.

This is the method of ePlace (Lu et al., 2015), with one field for LUTs and one for flip-flops. RAMs and multipliers
have too few sites for a field: each is assigned to a site, drawn to it ever more strongly, and at last put there.
"""

import numpy as np
from scipy.fft import dctn, idctn
from scipy.optimize import linear_sum_assignment

from tripletfit.flows.synthesis.placement.circuit import Groups, Wires
from tripletfit.flows.synthesis.placement.compiling import compiled, inlined
from tripletfit.flows.synthesis.placement.device import FLIP_FLOP, HEIGHT, LUT, SITES, SLOTS, WIDTH, logic_tiles
from tripletfit.flows.synthesis.placement.paths import Paths
from tripletfit.model.base.arrays import Floats, Ints

_STEPS = 1500
_FILL = 0.75
"""Of a tile's slots, unless the block needs more. Fuller tiles shorten the wires, but leave the router less room."""
_REPULSION = (3e-5, 0.3)
_ANCHORS = (1e-3, 30.0)
_SOFTNESS = (6.0, 0.7)
"""Wires that are shorter than so many tiles pull like springs, in the first step and in the last."""
_SPRING_TILES = 1e3
_TIMED, _SEATED, _SETTLED = 0.3, 0.6, 0.92
"""From these shares of the steps on, late paths pull harder, blocks lie on their sites, and they keep them."""
_MOMENTUM = 0.95
_FILLER = 4.0


def spread(groups: Groups, wires: Wires, paths: Paths, rng: np.random.Generator) -> Floats:
    """The column and row at which each group starts. Those of RAMs and multipliers are their sites'."""
    count = len(groups.align)
    charges = _Charges(groups)
    place = rng.uniform(2, [[WIDTH - 3], [HEIGHT - 3]], (2, charges.bodies))
    place[:, :count] = 0.1 * place[:, :count] + 0.45 * np.array([[WIDTH], [HEIGHT]])
    blocks = {kind: groups.group[groups.kind == kind] for kind in SITES}
    anchored = np.concatenate(list(blocks.values()))
    velocity = np.zeros_like(place)
    sites: Floats = place[:, anchored]
    for step in range(_STEPS):
        progress = step / _STEPS
        if step % 10 == 0 and progress > _TIMED:
            paths.reweigh(place[0], place[1], 0.08)
        if step % 10 == 0 and progress < _SETTLED:
            sites = _sites(wires, paths.weights, place, blocks)
        if progress >= _SEATED:
            place[:, anchored], velocity[:, anchored] = sites, 0
        ahead = place + _MOMENTUM * velocity
        force, stiffness = _pull(wires, paths.weights, ahead, _between(_SOFTNESS, progress))
        charges.push(ahead, _between(_REPULSION, progress), force, stiffness)
        anchor = _between(_ANCHORS, progress)
        force[:, anchored] += anchor * (sites - ahead[:, anchored])
        stiffness[:, anchored] += anchor
        velocity = _MOMENTUM * velocity + 0.6 * force / stiffness
        moved = np.clip(place + velocity, 2, charges.furthest)
        place, velocity = moved, moved - place
    place[:, anchored] = sites
    return place[:, :count]


def _between(ends: tuple[float, float], progress: float) -> float:
    return float(ends[0] * (ends[1] / ends[0]) ** progress)


def _sites(wires: Wires, weights: Floats, place: Floats, blocks: dict[int, Ints]) -> Floats:
    """For the blocks of each kind in turn, those that stretch their wires least if these pull like springs."""
    force, stiffness = _pull(wires, weights, place, _SPRING_TILES)
    chosen = []
    for kind, groups in blocks.items():
        wanted, sites = (place + force / stiffness)[:, groups], np.array(list(SITES[kind]), dtype=np.float64).T
        distance = ((wanted[:, :, None] - sites[:, None]) ** 2).sum(axis=0)
        chosen.append(sites[:, linear_sum_assignment(stiffness[0, groups, None] * distance)[1]])
    return np.hstack(chosen)


class _Charges:
    """The cells of each group, merged by tile, and after the groups the fillers that take up the room that is left."""

    def __init__(self, groups: Groups) -> None:
        count, tiles = len(groups.align), logic_tiles()
        # A tile's flip-flops share their reset, and a slice's their enable, so those leave slots beside them empty.
        size = np.where(groups.kind == FLIP_FLOP, 1 + 0.5 * (groups.reset > 0), 1.0)
        logic = np.isin(groups.kind, (LUT, FLIP_FLOP))
        keys = np.stack([groups.group, groups.offset // SLOTS, groups.kind])[:, logic]
        merged, index = np.unique(keys, axis=1, return_inverse=True)
        parts = [(*merged, np.bincount(index, size[logic]))]
        self.bodies, self._room = count, np.zeros((2, HEIGHT, WIDTH))
        for kind in (LUT, FLIP_FLOP):
            used = size[groups.kind == kind].sum()
            fillers = int(max(_FILL * SLOTS * tiles.sum() - used, 0) / _FILLER)
            ones = np.ones(fillers, dtype=np.int64)
            parts.append((self.bodies + np.arange(fillers), 0 * ones, kind * ones, _FILLER * ones))
            self.bodies += fillers
            self._room[kind] = tiles * (used + _FILLER * fillers) / tiles.sum()
        self._body, self._column, self._kind, self._size = (np.concatenate(part) for part in zip(*parts, strict=True))
        self.furthest = np.full((2, self.bodies), HEIGHT - 3.0)
        self.furthest[0] = WIDTH - 3.0
        np.minimum.at(self.furthest[0], self._body, WIDTH - 3.0 - self._column)
        rows, columns = (2 - 2 * np.cos(np.pi * np.arange(n) / n) for n in (HEIGHT, WIDTH))
        self._response = 1 / np.maximum(rows[:, None] + columns, 1e-9)
        self._response[0, 0] = 0

    def push(self, place: Floats, strength: float, force: Floats, stiffness: Floats) -> None:
        charges = self._body, self._column, self._kind, self._size
        density = _density(place, *charges)
        potential = idctn(dctn(density - self._room, axes=(1, 2)) * self._response, axes=(1, 2))
        _push(place, *charges, strength * potential, strength * np.maximum(density, SLOTS), force, stiffness)


@compiled
def _pull(wires: Wires, weights: Floats, place: Floats, softness: float) -> tuple[Floats, Floats]:
    force, stiffness = np.zeros_like(place), np.full_like(place, 1e-9)
    for axis in range(2):
        for k in range(len(weights)):
            source, sink = wires.source[k], wires.sink[k]
            length = place[axis, sink] - place[axis, source] + wires.shift[k] * (axis == 0)
            spring = weights[k] / np.sqrt(length * length + softness * softness)
            force[axis, source] += spring * length
            force[axis, sink] -= spring * length
            stiffness[axis, source] += spring
            stiffness[axis, sink] += spring
    return force, stiffness


@inlined
def _corner(place: Floats, body: int, column: int) -> tuple[int, int, float, float]:
    """The tile at or before a charge, and how far the charge is towards the next column and row."""
    x, y = min(max(place[0, body] + column, 0.0), WIDTH - 1.001), min(max(place[1, body], 0.0), HEIGHT - 1.001)
    return int(x), int(y), x - int(x), y - int(y)


@compiled
def _density(place: Floats, body: Ints, column: Ints, kind: Ints, size: Floats) -> Floats:
    density = np.zeros((2, HEIGHT, WIDTH))
    for k in range(len(body)):
        x, y, right, down = _corner(place, body[k], column[k])
        density[kind[k], y, x] += size[k] * (1 - right) * (1 - down)
        density[kind[k], y, x + 1] += size[k] * right * (1 - down)
        density[kind[k], y + 1, x] += size[k] * (1 - right) * down
        density[kind[k], y + 1, x + 1] += size[k] * right * down
    return density


@compiled
def _push(
    place: Floats,
    body: Ints,
    column: Ints,
    kind: Ints,
    size: Floats,
    potential: Floats,
    crowding: Floats,
    force: Floats,
    stiffness: Floats,
) -> None:
    for k in range(len(body)):
        x, y, right, down = _corner(place, body[k], column[k])
        here, east = potential[kind[k], y, x], potential[kind[k], y, x + 1]
        south, beyond = potential[kind[k], y + 1, x], potential[kind[k], y + 1, x + 1]
        force[0, body[k]] -= size[k] * ((east - here) * (1 - down) + (beyond - south) * down)
        force[1, body[k]] -= size[k] * ((south - here) * (1 - right) + (beyond - east) * right)
        for axis in range(2):
            stiffness[axis, body[k]] += size[k] * crowding[kind[k], int(y + down + 0.5), int(x + right + 0.5)]
