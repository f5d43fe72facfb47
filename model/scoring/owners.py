"""Which particles made each hit."""

from dataclasses import dataclass

import numpy as np

from tripletfit.model.base.arrays import Bools, Columns, Ints
from tripletfit.model.base.errors import InputError
from tripletfit.model.base.progress import log
from tripletfit.model.event_data.identifiers import ABSENT, Ids

_NOISE_IDS = (0, -1)


@dataclass(frozen=True)
class Owners:
    """The hit in row `hit[i]` was made by `particle[i]`. Rows rise; one of noise is absent, and a shared one repeats.

    A particle is its row in the particle table. One that the table lacks has a number beyond its rows.
    """

    hit: Ints
    particle: Ints
    in_truth: Bools  # for each hit, whether the truth speaks of it at all

    def of(self, rows: Ints) -> tuple[Ints, Ints]:
        """For each owner of each of some hits: the hit's place in `rows`, and the particle."""
        rows = rows.astype(self.hit.dtype)
        first = np.searchsorted(self.hit, rows)
        count = np.searchsorted(self.hit, rows, side="right") - first
        place = np.repeat(np.arange(len(rows)), count)
        return place, self.particle[np.arange(len(place)) + (first - np.cumsum(count) + count)[place]]


def owners_of(hits: Ids, truth: Columns, particles: Columns, truth_source: str, particle_source: str) -> Owners:
    labels = Ids(truth_source, hits.name, truth["hit_id"], truth.get("event_id"))
    hit = hits.rows_of(labels)
    in_truth = np.zeros(len(hits.values), bool)
    in_truth[hit[hit != ABSENT]] = True
    if len(in_truth) and not in_truth.any():
        raise InputError(f"{truth_source}: has none of the hits of {hits.source}")
    wanted = Ids(truth_source, "particle_id", truth["particle_id"], labels.event)
    if (hit == ABSENT).any():
        hit, wanted = hit[hit != ABSENT], wanted.take(hit != ABSENT)
    if wanted.event is None and hits.event is not None:
        wanted = Ids(truth_source, "particle_id", wanted.values, hits.event[hit])
    elif hits.event is None and _in_several_events(hit, wanted.event):
        raise InputError(f"{hits.source}: needs an event_id, as {truth_source} repeats its ids in each event")

    particle = _particle_numbers(wanted, particles, particle_source)
    order = np.lexsort((particle, hit))
    hit, particle = hit[order].astype(np.int32), particle[order].astype(np.int32)
    shared = hit[1:] == hit[:-1]
    if (twice := shared & (particle[1:] == particle[:-1])).any():
        row = int(twice.argmax())
        raise InputError(
            f"{truth_source}: {hits.describe(hit[row])} appears more than once "
            f"with particle_id {wanted.values[order[row]]}"
        )
    if 2 * np.count_nonzero(shared) > np.count_nonzero(in_truth):
        log.warning("%s gives most hits several particles; if it holds several events, add event_id", truth_source)
    return Owners(hit[particle != ABSENT], particle[particle != ABSENT], in_truth)


def _particle_numbers(wanted: Ids, particles: Columns, source: str) -> Ints:
    """As in `Owners`, and `ABSENT` for noise."""
    listed = Ids(source, "particle_id", particles["particle_id"], particles.get("event_id"))
    number = listed.rows_of(wanted)
    # Some files list the id of noise, as a particle at rest.
    moves = np.append(np.logical_or.reduce([particles[name] != 0 for name in ("px", "py", "pz")]), False)
    noise = np.logical_or.reduce([wanted.values == value for value in _NOISE_IDS]) & ~moves[number]
    number[noise] = ABSENT
    known, unknown = number != ABSENT, (number == ABSENT) & ~noise
    if len(listed.values) and unknown.any() and not known.any():
        raise InputError(f"{source}: has none of the particles of {wanted.source}")
    if listed.event is None and _in_several_events(number[known], wanted.take(known).event):
        raise InputError(f"{source}: needs an event_id, as a particle_id is used in several events")
    if unknown.any():
        log.warning("%d hits belong to particles that are not in %s", np.count_nonzero(unknown), source)
        number[unknown] = len(listed.values) + wanted.take(unknown).ranks()
    return number


def _in_several_events(rows: Ints, event: Ints | None) -> bool:
    """Whether some row is listed with two events."""
    if event is None:
        return False
    event_of_row = np.zeros(rows.max(initial=0) + 1, event.dtype)
    event_of_row[rows] = event
    return bool((event_of_row[rows] != event).any())
