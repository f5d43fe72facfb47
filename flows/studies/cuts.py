"""Tuning the finder's windows and cuts on one half of a sample, and judging them on the other."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from tripletfit.flows.finding import FindRun
from tripletfit.flows.plots.cuts import scan_figure, trial_figure
from tripletfit.flows.report import write_report
from tripletfit.flows.studies.cut_search import Cuts, CutSearch
from tripletfit.flows.studies.table import as_columns
from tripletfit.model.base.arrays import Bools, Floats, join_columns
from tripletfit.model.base.errors import InputError
from tripletfit.model.base.parallel import parallel_map
from tripletfit.model.base.progress import log, progress_bar, silenced
from tripletfit.model.config import Config, config_toml
from tripletfit.model.config.finder import complete_finder
from tripletfit.model.config.loading import with_settings
from tripletfit.model.event_data.hits import Hits
from tripletfit.model.scoring.matching import score_tracks
from tripletfit.model.scoring.sample import Sample
from tripletfit.model.simulation.events import simulate

WORK = ("pairs", "candidates", "triplets", "links", "accepted")
_COUNTS = ("particles", "found", "tracks_above_threshold", "fakes", "duplicates")
_WEDGES = 14  # no usual number of modules or sectors shares this period
_FEW_PARTICLES = 200
_SIMULATED_TRACKS = 10_000


@dataclass(frozen=True)
class Half:
    """Every second event or, of a single event, every second wedge of φ. The finder always gets whole events."""

    sample: Sample
    parity: int
    link: str
    method: str
    engine: str
    purity: float

    @cached_property
    def events(self) -> np.ndarray:
        event_id = self.sample.hits.event_id
        return np.zeros(1, int) if event_id is None else np.unique(event_id)

    @cached_property
    def particles(self) -> Bools:
        table = self.sample.particles
        return np.asarray(table["counted"] & self._holds(table["event_id"], table["phi"]))

    def _holds(self, event_id: np.ndarray, phi: Floats) -> Bools:
        if len(events := self.events) > 1:
            return np.isin(event_id, events[self.parity :: 2])
        return np.asarray(np.floor(phi / math.tau * _WEDGES) % 2 == self.parity)

    def _hits(self) -> Hits:
        hits = self.sample.hits
        return hits if hits.event_id is None or len(self.events) == 1 else hits[self._holds(hits.event_id, hits.x)]

    def __call__(self, cuts: Cuts) -> dict[str, float]:
        """The counts and rates of a score, and each step's work for an event."""
        with silenced():
            run = FindRun(with_cuts(self.sample.config, cuts), self.link, self.method, self.engine, None, 1)
            tracks = join_columns(list(run.tables(self._hits())))
            score = score_tracks(tracks, self.sample, self.purity)
        particles, own = self.particles, self._holds(tracks["event_id"], score.tracks["azimuth"])
        counts = {
            "particles": int(particles.sum()),
            **{name: int(score.particles[name][particles].sum()) for name in ("found", "duplicates")},
            "tracks_above_threshold": int(score.tracks["above_threshold"][own].sum()),
            "fakes": int(score.tracks["fake"][own].sum()),
        }
        work = {step: run.summary[step] / run.summary["events"] for step in (*WORK, "overflows")}
        return _rates(counts) | counts | work

    def attempt(self, cuts: Cuts) -> dict[str, float]:
        """Cuts that take an event past the finder's limits find nothing."""
        try:
            return self(cuts)
        except InputError:
            counts = dict.fromkeys(_COUNTS, 0) | {"particles": int(self.particles.sum())}
            return _rates(counts) | counts | dict.fromkeys((*WORK, "overflows"), math.nan)


def _rates(counts: dict[str, int]) -> dict[str, float]:
    return {
        "efficiency": counts["found"] / counts["particles"],
        "fake_rate": counts["fakes"] / max(counts["tracks_above_threshold"], 1),
    }


def simulated_sample(config: Config, tracks: int | None, event_tracks: int | None, seed: int) -> tuple[Sample, str]:
    """An even number of events, and the words for them."""
    tracks = _SIMULATED_TRACKS if tracks is None else tracks
    size = max(min(config.hardware.hits // 5, tracks // 2), 1) if event_tracks is None else event_tracks
    if min(tracks, size) < 1:
        raise InputError(f"tracks and event-tracks must be at least 1, not {min(tracks, size)}")
    count = 2 * math.ceil(tracks / size / 2)
    events = simulate(config, events=count, tracks=size, seed=seed)
    return Sample(events.hits, events.truth, events.particles, config), f"{count:,} simulated events of {size:,} tracks"


def with_cuts(config: Config, cuts: Cuts) -> Config:
    return with_settings(config, {f"finder.{key}": value for key, value in cuts._asdict().items()})


def tune_cuts(
    tuning: Half, checking: Half, origin: str, folder: Path, max_fakes: float, most_trials: int, jobs: int
) -> dict[str, Any]:
    """Write the study's folder, and return its summary. `origin` says in words where the sample is from."""
    config, sizes = tuning.sample.config, [int(half.particles.sum()) for half in (tuning, checking)]
    if not min(sizes):
        raise InputError(
            f"{tuning.sample.sources.particles}: {sum(sizes)} particles count, and one half of the sample has none; "
            "tripletfit score tells why the others are left out"
        )
    if min(sizes) < _FEW_PARTICLES:
        log.warning("the halves of the sample have only %d and %d particles, so the result is rough", *sizes)
    default = complete_finder(config.finder.model_dump(exclude={*Cuts._fields}), config.detector, config.beam)
    given, default_cuts = (Cuts(*(getattr(keys, key) for key in Cuts._fields)) for keys in (config.finder, default))
    before = checking(given)  # first, as it refuses what no cuts can mend
    with progress_bar("tuning", None, "trials") as bar:

        def run(batch: list[Cuts]) -> Iterator[dict[str, float]]:
            for trial in parallel_map(tuning.attempt, batch, jobs):
                bar.update()
                yield trial

        search = CutSearch(run, max_fakes, most_trials)
        best = search.best(given, default_cuts)
    after, trials = checking(best), search.trials
    if len(trials) == most_trials:
        log.warning("the search ended at its %d trials; more may give better cuts", most_trials)
    met = search.keeps_limit(trials[best])
    summary: dict[str, Any] = {"met": met, "cuts": best._asdict(), **after, "before": before, "tuning": trials[best]}
    summary["verdict"] = _verdict(given, best, summary, max_fakes)

    table = as_columns([cuts._asdict() | trial | {"chosen": int(cuts == best)} for cuts, trial in trials.items()])
    rows = {"given": (given, trials[given], before), "chosen": (best, trials[best], after)}
    check = as_columns(
        [
            {"cuts": name, "half": half} | cuts._asdict() | trial
            for name, (cuts, *both) in rows.items()
            for half, trial in zip(("tuning", "check"), both, strict=True)
        ]
    )
    method = (
        f"The sample is {origin}. It is halved by {'events' if len(tuning.events) > 1 else 'wedges of φ'}: the "
        f"{len(trials)} trials of cuts.csv and of the plots saw {sizes[0]:,} particles, and the check the other "
        f"{sizes[1]:,}. A track is a particle's if that owns {100 * tuning.purity:g} % of its hits. The work is a mean "
        "for one event: each pair is a lookup of windows, each candidate a triplet fit, each triplet a word in the "
        "linker, and each link up to one track fit. Overflows are what the memories of [hardware] dropped, which they "
        "do on the fixed engine only."
    )
    figures = {"scans": scan_figure(table, Cuts._fields, max_fakes), "trials": trial_figure(table, max_fakes)}
    chosen = with_cuts(config, best)
    write_report(
        folder,
        "tripletfit study cuts",
        [summary["verdict"], method],
        figures,
        chosen,
        tuning.engine,
        tables={"check": check, "cuts": table},
        files={"config.toml": config_toml(chosen)},
    )
    return summary | {"trials": len(trials)}


def _verdict(given: Cuts, best: Cuts, summary: dict[str, Any], max_fakes: float) -> str:
    def figures(trial: dict[str, float]) -> str:
        return (
            f"{100 * trial['efficiency']:.2f} % efficiency and {100 * trial['fake_rate']:.2f} % fakes, "
            f"with {trial['candidates']:,.0f} triplet fits an event"
        )

    limit = f"{100 * max_fakes:g} %"
    changes = [f"finder.{key} = {new:g}" for key, old, new in zip(Cuts._fields, given, best, strict=True) if old != new]
    sentences = [
        *([] if summary["met"] else [f"No cuts that were tried find tracks with at most {limit} fakes."]),
        f"Set {', '.join(changes)}." if changes else "The given cuts stay.",
        f"On the half that was not tuned on, they give {figures(summary)}.",
        *([f"The given cuts have {figures(summary['before'])}."] if changes else []),
    ]
    if summary["met"] and (tuning := summary["tuning"])["fake_rate"] > max_fakes:
        sentences.append(
            f"The tuning half has {tuning['fakes']:,} fakes in {tuning['tracks_above_threshold']:,} tracks, "
            f"which is above {limit}, but within its statistical error."
        )
    elif summary["met"] and summary["fake_rate"] > max_fakes:
        sentences.append(f"The limit of {limit} fakes holds on the tuning half only.")
    return " ".join(sentences)
