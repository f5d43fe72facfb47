"""Hits, truth and particles, checked and joined once for any number of track tables."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tripletfit.model.base.arrays import Columns
from tripletfit.model.base.errors import InputError
from tripletfit.model.config import Config
from tripletfit.model.event_data.hits import NO_LAYER, Hits, layers_of
from tripletfit.model.event_data.identifiers import hit_ids
from tripletfit.model.event_data.truth_files import PARTICLE_NUMBERS
from tripletfit.model.scoring.owners import owners_of
from tripletfit.model.scoring.particles import check_momenta, judge_particles


class Sources(NamedTuple):
    """What messages call the tables."""

    hits: str = "hits"
    truth: str = "truth"
    particles: str = "particles"


class Sample:
    """`particles` has `event_id`, `particle_id` and the columns of `judge_particles`."""

    def __init__(
        self, hits: Hits, truth: Columns, particles: Columns, config: Config, sources: Sources | None = None
    ) -> None:
        self.hits, self.config, self.sources = hits, config, (sources := sources or Sources())
        truth = _checked(truth, sources.truth, ("hit_id", "particle_id"))
        particles = _checked(particles, sources.particles, ("particle_id", *PARTICLE_NUMBERS))
        self.ids, self.layer = hit_ids(hits, sources.hits), layers_of(hits, config.detector)
        self.owners = owners_of(self.ids, truth, particles, sources.truth, sources.particles)

        count = len(particles["particle_id"])
        known = (self.owners.particle < count) & (self.layer[self.owners.hit] != NO_LAYER)
        hit, particle = self.owners.hit[known], self.owners.particle[known]
        check_momenta(hits, hit, particle, particles, config, sources.particles)
        crossed = np.zeros(count, np.uint64)  # a bit for each layer
        np.bitwise_or.at(crossed, particle, np.uint64(1) << self.layer[hit].astype(np.uint64))
        event_id = particles.get("event_id", np.zeros(count, np.int64))
        if "event_id" not in particles and hits.event_id is not None:
            event_id[particle] = hits.event_id[hit]
        self.particles = {"event_id": event_id, "particle_id": particles["particle_id"]} | judge_particles(
            particles, np.bitwise_count(crossed), config, sources.particles
        )


def require(table: Columns, source: str, names: Sequence[str]) -> None:
    if missing := [name for name in names if name not in table]:
        raise InputError(f"{source}: missing column {', '.join(missing)}")


def _checked(table: Columns, source: str, names: Sequence[str]) -> Columns:
    require(table, source, names)
    columns = {name: np.asarray(table[name]) for name in (*names, "event_id") if name in table}
    for name, values in columns.items():
        if values.ndim != 1 or values.shape != columns[names[0]].shape:
            raise InputError(f"{source}: {name} must be one-dimensional and as long as {names[0]}")
        if values.dtype.kind not in "iuf" or not np.isfinite(values).all():
            raise InputError(f"{source}: {name} must hold finite numbers")
    return columns
