"""How many true tracks the window tables keep, on a fresh simulation."""

from dataclasses import dataclass

import numpy as np

from tripletfit.model.base.arrays import Bools
from tripletfit.model.config import Config
from tripletfit.model.event_data.track_hits import TrackHits
from tripletfit.model.finding.plan import plan_of
from tripletfit.model.finding.points import Grid
from tripletfit.model.finding.windows import WindowTables


@dataclass(frozen=True)
class Coverage:
    """The share of tracks inside each table's window, and of triplets and whole tracks inside all of theirs."""

    tables: dict[str, float]
    triplets: float
    tracks: float


def inside_windows(config: Config, tables: WindowTables, tracks: TrackHits) -> dict[str, Bools]:
    """For each table, which of these tracks with a hit in every layer lie in its window."""
    points = Grid.of(config.detector).points(tracks.x, tracks.y, tracks.z)
    inside = {}
    for seed in plan_of(config).seeds:
        found = points[seed.outer]
        inside[seed.table] = tables[seed.table].windows(points[seed.inner]).hold(found.phi, found.z)
        for extension in seed.extensions:
            windows, found = (
                tables[extension.table].windows(points[extension.far], points[extension.near]),
                points[extension.third],
            )
            inside[extension.table] = windows.hold(found.phi, found.z)
    return inside


def measure_coverage(config: Config, tables: WindowTables, tracks: TrackHits) -> Coverage:
    inside = inside_windows(config, tables, tracks)
    triplets = np.array(
        [
            inside[seed.table] & inside[extension.table]
            for seed in plan_of(config).seeds
            for extension in seed.extensions
        ]
    )
    shares = {name: float(held.mean()) for name, held in inside.items()}
    return Coverage(shares, float(triplets.mean()), float(triplets.all(axis=0).mean()))
