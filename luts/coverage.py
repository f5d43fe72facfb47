"""How many true tracks the window tables keep, on a fresh simulation."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tripletfit.model.base.arrays import Bools, Ints
from tripletfit.model.config import Config
from tripletfit.model.event_data.hits import NO_LAYER
from tripletfit.model.event_data.track_hits import TrackHits
from tripletfit.model.finding.plan import Extension, Seed
from tripletfit.model.finding.planning import plan_of, route_of
from tripletfit.model.finding.points import Grid, Points
from tripletfit.model.finding.windows import Windows, WindowTables


@dataclass(frozen=True)
class Coverage:
    """The share of tracks inside each table's window, and of triplets and whole tracks inside all of theirs.

    `users` counts the tracks that need each table.
    """

    tables: dict[str, float]
    users: dict[str, int]
    triplets: float
    tracks: float

    def mean(self, kind: str) -> float:
        """Over all tables whose name starts with `kind`."""
        names = [name for name in self.tables if name.startswith(kind)]
        return sum(self.tables[name] * self.users[name] for name in names) / max(
            sum(map(self.users.__getitem__, names)), 1
        )


class Probe(NamedTuple):
    """Some `tracks` in the windows of a table. `source` is a window's nearest hit, and the rest the one it seeks."""

    step: Seed | Extension
    tracks: Ints
    source: Points
    windows: Windows
    phi: Ints
    along: Ints

    @property
    def inside(self) -> Bools:
        return self.windows.hold(self.phi, self.along)


def probes(config: Config, tables: WindowTables, tracks: TrackHits) -> Iterator[list[Probe]]:
    """For each sequence of layers that some tracks share and that the plan knows, its seeds and extensions."""
    plan, stacks, is_disc = plan_of(config), config.detector.stacks, config.detector.surfaces.is_disc
    seeds = {(seed.inner, seed.outer): seed for seed in plan.seeds}
    x, y, z = (np.nan_to_num(values) for values in (tracks.x - config.beam.x_mm, tracks.y - config.beam.y_mm, tracks.z))
    points = Grid.of(config.detector).points(x, y, z)
    sequences, sequence_of = np.unique(tracks.layer, axis=1, return_inverse=True)
    for number, padded in enumerate(sequences.T):
        members, layers = np.flatnonzero(sequence_of == number), padded[padded != NO_LAYER].tolist()
        hits = {layer: points[place, members] for place, layer in enumerate(layers)}
        if plan.exhaustive:
            used, extensions = list(plan.seeds), list(plan.extensions)
        else:
            extensions = [extension for extension, _ in route_of(layers, seeds, stacks)]
            if not extensions or not set(extensions) <= plan.extensions.keys():
                continue
            used = [seeds[extensions[0].pair]]
        sought: list[tuple[Seed | Extension, int, int, Windows]] = [
            (seed, seed.inner, seed.outer, tables.pairs(plan.seeds.index(seed), vars(hits[seed.inner])))
            for seed in used
        ]
        sought += [
            (
                each,
                each.near,
                each.third,
                tables.thirds(plan.extensions[each], vars(hits[each.far]), vars(hits[each.near])),
            )
            for each in extensions
        ]
        yield [
            Probe(step, members, hits[source], windows, hits[to].phi, hits[to].r if is_disc[to] else hits[to].z)
            for step, source, to, windows in sought
        ]


def inside_windows(config: Config, tables: WindowTables, tracks: TrackHits) -> dict[str, Bools]:
    """For each table of a barrel, which of these tracks with a hit in every layer lie in its window."""
    (every,) = probes(config, tables, tracks)
    return {probe.step.table: probe.inside for probe in every}


def measure_coverage(config: Config, tables: WindowTables, tracks: TrackHits) -> Coverage:
    """A track whose layers the plan does not know counts as lost."""
    by_table, triplets, whole = defaultdict[str, list[Bools]](list), [], 0
    for route in probes(config, tables, tracks):
        inside = {probe.step: probe.inside for probe in route}
        paired = {each: held for seed, held in inside.items() if isinstance(seed, Seed) for each in seed.extensions}
        triplets += [held & paired.get(step, True) for step, held in inside.items() if isinstance(step, Extension)]
        whole += int(np.all(list(inside.values()), axis=0).sum())
        for step, held in inside.items():
            by_table[step.table].append(held)
    joined = {name: np.concatenate(parts) for name, parts in by_table.items()}
    shares, users = (
        {name: float(held.mean()) for name, held in joined.items()},
        {name: len(held) for name, held in joined.items()},
    )
    return Coverage(shares, users, float(np.concatenate(triplets or [np.zeros(1, bool)]).mean()), whole / tracks.tracks)
