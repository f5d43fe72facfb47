"""Why the finder lost a particle.

The finder itself is asked, so the answer holds for any plan and engine: it runs again on each lost particle's own hits,
with one cut after another opened, from the last step to the first. The cut whose opening brings the track is the first
that it failed. A particle that is found alone with no cut opened was lost to the other hits of its event.
"""

from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tripletfit.flows.engines import engine_named
from tripletfit.flows.finding import FindRun
from tripletfit.flows.fitting import fit
from tripletfit.model.base.arrays import Bools, Columns, Ints, join_columns
from tripletfit.model.base.names import DEFAULT_LINK, DEFAULT_METHOD
from tripletfit.model.base.progress import log, silenced
from tripletfit.model.config import Config, load_config
from tripletfit.model.event_data.hits import NO_LAYER, Hits
from tripletfit.model.event_data.identifiers import hit_ids, track_hit_rows
from tripletfit.model.event_data.status import Status
from tripletfit.model.finding.batches import Batch, EventList
from tripletfit.model.finding.finder import Found, TrackFinder
from tripletfit.model.finding.planning import plan_of
from tripletfit.model.finding.search import Observer
from tripletfit.model.finding.tally import LATE, MISDIRECTED
from tripletfit.model.finding.track_rows import HOLE
from tripletfit.model.io.tables import Source
from tripletfit.model.scoring.matching import check_purity, score_tracks
from tripletfit.model.scoring.sample import Sample


class Cause(NamedTuple):
    step: str
    lost_at: str


_CUTS = {"cut_sigmas": "track cut", "track_chi2_max": "track cut", "triplet_chi2_max": "triplet cut"}
_OPEN_CUT, _OPEN_CAPACITY = 1000.0, 1 << 30


@dataclass(frozen=True)
class _Finding:
    config: Config
    link: str
    method: str
    engine: str
    luts: Path | None
    jobs: int
    bank: Path | None

    def run(self) -> FindRun:
        return FindRun(self.config, self.link, self.method, self.engine, self.luts, self.jobs, self.bank)

    def found(self, hits: Hits, observer: Observer | None = None) -> list[Found]:
        finder = self.run().finder
        assert isinstance(finder, TrackFinder)
        batches = EventList(engine_named(self.engine).usable(hits, self.config), self.config.detector).batches()
        return [found for batch in batches for found in replace(finder, observer=observer)(batch)]

    def tracks(self, hits: Hits) -> Columns:
        return join_columns(list(self.run().tables(hits)))

    def with_keys(self, section: str, values: dict[str, Any]) -> "_Finding":
        changed = getattr(self.config, section).model_copy(update=values)
        return replace(self, config=self.config.model_copy(update={section: changed}))


def explain(
    hits: Hits | Source,
    truth: Source,
    particles: Source,
    config: Config,
    *,
    link: str = DEFAULT_LINK,
    method: str = DEFAULT_METHOD,
    engine: str = "float",
    luts: str | Path | None = None,
    bank: str | Path | None = None,
    purity: float = 1.0,
    jobs: int = 1,
) -> Columns:
    """Find the tracks, and return a row for each particle that counts. A found one has no `lost_at` or `step`."""
    check_purity(purity)
    config = load_config(config)
    luts, bank = (None if folder is None else Path(folder) for folder in (luts, bank))
    sample, finding = Sample(hits, truth, particles, config), _Finding(config, link, method, engine, luts, jobs, bank)
    run = finding.run()
    verdicts = score_tracks(join_columns(list(run.tables(sample.hits))), sample, purity).particles
    lost = np.flatnonzero(verdicts["counted"] & ~verdicts["found"])
    log.info("following %d lost particles", len(lost))
    # The simulators give the fixed-point model's tracks, and take far longer.
    finding = replace(finding, engine="float" if engine == "float" else "fixed")
    with silenced():
        causes = _causes_alone(finding, sample, lost)
        crowded_out = np.array([particle for particle in lost if particle not in causes], int)
        causes |= _causes_in_the_event(finding, sample, crowded_out, run.summary, purity)
    rows = np.flatnonzero(verdicts["counted"])
    named = [causes.get(row, Cause("", "")) for row in rows.tolist()]
    return {
        **{name: verdicts[name][rows] for name in ("event_id", "particle_id", "pt", "eta")},
        "lost_at": np.array([cause.lost_at for cause in named], str),
        "step": np.array([cause.step for cause in named], str),
    }


def loss_summary(table: Columns) -> dict[str, Any]:
    """`causes` has the commonest first."""
    lost = table["lost_at"] != ""
    causes = Counter(zip(table["step"][lost].tolist(), table["lost_at"][lost].tolist(), strict=True))
    return {
        "particles": len(lost),
        "found": int((~lost).sum()),
        "lost": int(lost.sum()),
        "causes": [{"step": step, "lost_at": key, "count": count} for (step, key), count in causes.most_common()],
    }


def _causes_alone(finding: _Finding, sample: Sample, lost: Ints) -> dict[int, Cause]:
    """Of those particles that the finder loses even without the other hits."""
    causes: dict[int, Cause] = {}
    finding = finding.with_keys("hardware", {"sectors": 1, "budget": 0})
    results = finding.found(_alone(sample, lost))
    lost = np.setdiff1d(lost, _with_tracks(results))
    for key, step in _CUTS.items():
        if len(lost):
            # The triplet's cut also bounds how far a link may disagree with its chain.
            linking = _without_failed_triplets(results) if key == "triplet_chi2_max" else set()
            finding = finding.with_keys("finder", {key: _OPEN_CUT})
            results = finding.found(_alone(sample, lost))
            for particle in _with_tracks(results).tolist():
                causes[particle] = Cause("link" if particle in linking else step, f"finder.{key}")
            lost = np.setdiff1d(lost, _with_tracks(results))
    if len(lost) and finding.engine != "float":
        causes |= _out_of_range(finding, _alone(sample, lost))
    search = Cause("road", "bank") if finding.bank else Cause("window", "finder.window_sigmas")
    for particle, planned in zip(lost.tolist(), _planned(sample, lost), strict=True):
        causes.setdefault(particle, search if planned else Cause("link", "finder.max_holes"))
    return causes


def _alone(sample: Sample, particles: Ints) -> Hits:
    """Each particle's hits as an event, whose id is the particle's row."""
    owners = sample.owners
    chosen = np.isin(owners.particle, particles) & (sample.layer[owners.hit] != NO_LAYER)
    rows = owners.hit[chosen]
    return replace(sample.hits[rows], event_id=owners.particle[chosen], hit_id=rows, layer=sample.layer[rows])


def _with_tracks(results: list[Found]) -> Ints:
    """The ids of those events."""
    return np.concatenate([found.batch.event_ids[found.event] for found in results])


def _without_failed_triplets(results: list[Found]) -> set[int]:
    """The ids of those events."""
    events: set[int] = set()
    for found in results:
        signs = {"candidates": 1, "triplets": -1}
        failed = sum(signs.get(step, 0) * counts for (step, _), counts in found.counts.items())
        events.update(found.batch.event_ids[failed == 0].tolist())
    return events


def _planned(sample: Sample, particles: Ints) -> Bools:
    """Which have hits in enough layers at the start of some sequence."""
    config, crossed = sample.config, sample.crossed[particles]
    plan, planned = plan_of(config), np.zeros(len(particles), bool)
    for sequence in plan.sequences:
        first = sequence.layers if plan.exhaustive else sequence.layers[: config.min_hits + config.finder.max_holes]
        planned |= np.bitwise_count(crossed & np.uint64(sum(1 << layer for layer in first))) >= config.min_hits
    return planned


def _out_of_range(finding: _Finding, hits: Hits) -> dict[int, Cause]:
    """Of those that floating point finds: the flag of a triplet or of the whole fit, or else rounding."""
    tracks = replace(finding, engine="float").tracks(hits)
    rows, count = track_hit_rows(tracks, hit_ids(hits))
    labelled = replace(hits[rows], track_id=np.repeat(tracks["track_id"], count), step=None)
    causes = dict.fromkeys(tracks["event_id"].tolist(), Cause("number range", "formats.bits"))
    for method in (finding.method, "triplet"):  # the earlier step last, so that it stands
        fits = fit(labelled, finding.config, method=method, engine=finding.engine)
        for particle, status in zip(fits["event_id"].tolist(), fits["status"].tolist(), strict=True):
            if status:
                causes[particle] = Cause("number range", Status(status).text)
    return causes


def _causes_in_the_event(
    finding: _Finding, sample: Sample, lost: Ints, summary: dict[str, Any], purity: float
) -> dict[int, Cause]:
    """A capacity is to blame if the track is found with that one, all later ones and the time unbounded.

    Otherwise the track was accepted and then lost its hits, or its chain followed other hits or gave way to theirs.
    """
    causes: dict[int, Cause] = {}
    hits = sample.hits
    if hits.event_id is not None:
        hits = hits[np.isin(hits.event_id, sample.particles["event_id"][lost])]
    limits = [("budget", "budget", 0, summary.get(LATE))]
    limits += [("capacity", key, _OPEN_CAPACITY, each["dropped"]) for key, each in summary.get("memories", {}).items()][
        ::-1
    ]
    limits += [("sector", "sectors", 1, MISDIRECTED in summary)]
    for step, key, unbounded, has_effect in limits:
        finding = finding.with_keys("hardware", {key: unbounded})
        if len(lost) and has_effect:
            found = score_tracks(finding.tracks(hits), sample, purity).particles["found"][lost]
            causes |= dict.fromkeys(lost[found].tolist(), Cause(step, f"hardware.{key}"))
            lost = lost[~found]
    if len(lost):
        accepted = score_tracks(_accepted(finding, hits), sample, purity).particles["found"][lost]
        for particle, step in zip(lost.tolist(), np.where(accepted, "arbitration", "link").tolist(), strict=True):
            causes[particle] = Cause(step, step)
    return causes


def _accepted(finding: _Finding, hits: Hits) -> Columns:
    """The tracks that enter arbitration, with what a score needs."""
    parts: list[Columns] = []

    def note(batch: Batch, step: str, rows: Ints, _kept: Ints | slice) -> None:
        if step == "accepted":
            present = rows.T != HOLE
            track = {"event_id": batch.event_ids[batch.event[rows[0]]], "pt": np.full(len(present), np.nan)}
            parts.append(track | {"hit_ids": batch.hit_id[rows.T[present]], "hit_count": present.sum(axis=1)})

    finding.found(hits, note)
    return join_columns(parts)
