"""Simulated events as a folder of CSV files."""

from collections.abc import Iterable
from pathlib import Path

from tripletfit.model.io.atomic import atomic_folder
from tripletfit.model.io.csv_writer import csv_writer
from tripletfit.model.simulation.events import Events

_HIT_COLUMNS = ("event_id", "hit_id", "track_id", "layer", "step", "x", "y", "z")


def write_events(folder: Path, parts: Iterable[Events]) -> int:
    """Write hits.csv, truth.csv and particles.csv, and return the number of hits."""
    count = 0
    with (
        atomic_folder(folder) as scratch,
        csv_writer(scratch / "hits.csv") as append_hits,
        csv_writer(scratch / "truth.csv") as append_truth,
        csv_writer(scratch / "particles.csv") as append_particles,
    ):
        for part in parts:
            append_hits({name: values for name in _HIT_COLUMNS if (values := getattr(part.hits, name)) is not None})
            append_truth(part.truth)
            append_particles(part.particles)
            count += len(part.hits)
    return count
