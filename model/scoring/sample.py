"""Hits, truth and particles, checked and joined once for any number of track tables."""

from typing import NamedTuple

import numpy as np

from tripletfit.model.base.arrays import Columns, Ints
from tripletfit.model.base.errors import InputError
from tripletfit.model.base.progress import log
from tripletfit.model.config import Config
from tripletfit.model.event_data.hits import NO_LAYER, Hits, as_hits, layers_of
from tripletfit.model.event_data.identifiers import Ids, hit_ids
from tripletfit.model.event_data.truth_files import read_particles, read_truth
from tripletfit.model.io.tables import Source, name_of
from tripletfit.model.scoring.owners import owners_of
from tripletfit.model.scoring.particles import check_momenta, judge_particles


class Sources(NamedTuple):
    """What messages call the tables."""

    hits: str
    truth: str
    particles: str


class Sample:
    """`particles` has `event_id`, `particle_id` and the columns of `judge_particles`."""

    def __init__(self, hits: Hits | Source, truth: Source, particles: Source, config: Config) -> None:
        self.sources = sources = Sources(*map(name_of, (hits, truth, particles), Sources._fields))
        hits, particles = as_hits(hits, config), read_particles(particles)
        self.hits, self.config = hits, config
        self.ids, self.layer = hit_ids(hits, sources.hits), layers_of(hits, config.detector)
        self.owners = owners_of(*_keys(hits, read_truth(truth), sources), particles, sources.truth, sources.particles)

        count = len(particles["particle_id"])
        known = (self.owners.particle < count) & (self.layer[self.owners.hit] != NO_LAYER)
        hit, particle = self.owners.hit[known], self.owners.particle[known]
        check_momenta(hits, hit, particle, particles, config, sources.particles)
        self.crossed = crossed = np.zeros(count, np.uint64)  # for each particle, a bit for each layer with a hit
        np.bitwise_or.at(crossed, particle, np.uint64(1) << self.layer[hit].astype(np.uint64))
        event_id = particles.get("event_id", np.zeros(count, np.int64))
        if "event_id" not in particles and hits.event_id is not None:
            event_id[particle] = hits.event_id[hit]
        self.particles = {"event_id": event_id, "particle_id": particles["particle_id"]} | judge_particles(
            particles, np.bitwise_count(crossed), config, sources.particles
        )


def _keys(hits: Hits, truth: Columns, sources: Sources) -> tuple[Ids, Columns]:
    """The ids of the hits by which the truth knows them, and the truth with those as its `hit_id`."""
    measured = (
        None if hits.measurement_id is None else Ids(sources.hits, "measurement_id", hits.measurement_id, hits.event_id)
    )
    if "measurement_id" in truth and measured and (hits.hit_id is None or "hit_id" not in truth):
        return measured, truth | {"hit_id": truth["measurement_id"]}
    if "hit_id" not in truth:
        if hits.hit_id is None:
            raise InputError(f"{sources.hits}: has neither measurement_id, which keys {sources.truth}, nor hit_id")
        truth = truth | {"hit_id": truth["measurement_id"]}
    elif hits.hit_id is None:
        _check_rows_are_meant(truth["hit_id"], hits, sources)
    return hit_ids(hits, sources.hits), truth


def _check_rows_are_meant(ids: Ints, hits: Hits, sources: Sources) -> None:
    beyond = np.count_nonzero((ids < 0) | (ids >= len(hits)))
    if hits.measurement_id is not None and beyond > np.count_nonzero(~np.isin(ids, hits.measurement_id)):
        advice = "seems to mean its measurement_id; if so, give the truth's column that name"
    elif beyond and ids.min() == 1 and ids.max() == len(hits):
        advice = "seems to count from 1; if so, give the hits a column hit_id"
    else:
        return
    log.warning("%s has no hit_id, so a hit's id is its row, from 0. But %s %s", sources.hits, sources.truth, advice)
