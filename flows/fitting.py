"""Fitting labelled hits with any method on any engine."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from tripletfit.flows.engines import engine_named
from tripletfit.flows.engines.interface import Fitter
from tripletfit.flows.recommendation import MomentumWatch, warn_of_other_use
from tripletfit.model.base.arrays import Columns, blocks, join_columns
from tripletfit.model.base.clock import computing_seconds
from tripletfit.model.base.names import DEFAULT_METHOD
from tripletfit.model.base.progress import log, progress_bar
from tripletfit.model.config import Config, load_config
from tripletfit.model.event_data.estimates import Estimates, track_table
from tripletfit.model.event_data.grouping import TrackGroups, group_tracks
from tripletfit.model.event_data.hits import Hits, as_hits
from tripletfit.model.event_data.status import Status
from tripletfit.model.event_data.tracks import Tracks
from tripletfit.model.io.tables import Source

ABSURD_CHI2_PER_NDF = 100
_SUSPICIOUS_SHARE = 0.01
_CHUNK_TRACKS = 1 << 16


class FitRun:
    """One method on one engine, with a tally of what it has fitted."""

    def __init__(self, config: Config, method: str, engine: str) -> None:
        self._config, self._method, self._engine = config, method, engine_named(engine)
        self._engine.check(config, method)
        if engine != "float":
            warn_of_other_use(config, method)
        self.summary: dict[str, Any] = {"rows": 0, "ok": 0, "absurd_chi2": 0, "seconds": 0.0}

    def tables(self, hits: Hits) -> Iterator[Columns]:
        """The track table in pieces, at least one. Building the engine and the caller's own work are not timed."""
        started = computing_seconds()
        tracks = group_tracks(self._engine.usable(hits, self._config), self._config.detector)
        self.summary["seconds"] += computing_seconds() - started
        fitter = self._engine.fitter(self._engine.config_for(tracks, self._config), self._method)
        started, statuses = computing_seconds(), Counter[int]()
        momenta = MomentumWatch(self._config, self._engine.name)
        for table in _in_chunks(tracks, fitter, self._config, per_triplet=self._method == "triplet"):
            self.summary["seconds"] += computing_seconds() - started
            self.summary["rows"] += len(table["status"])
            self.summary["ok"] += int((table["status"] == 0).sum())
            self.summary |= fitter.timing
            self.summary["absurd_chi2"] += int((table["chi2"] > ABSURD_CHI2_PER_NDF * table["ndf"]).sum())
            codes, counts = np.unique(table["status"], return_counts=True)
            statuses.update(dict(zip(codes.tolist(), counts.tolist(), strict=True)))
            momenta.add(table)
            yield table
            started = computing_seconds()
        momenta.warn()
        self._warn(hits, statuses)

    def _warn(self, hits: Hits, statuses: Counter[int]) -> None:
        rows = statuses.total()
        if not rows:
            log.warning("there is no track to fit: %s", "every track_id is -1" if len(hits) else "there are no hits")
        elif not statuses[Status.OK]:
            reasons = ", ".join(f"{count} {Status(code).text}" for code, count in statuses.most_common())
            log.warning("no fit is ok: %s", reasons)
        # In fixed point, what is absurd enough is beyond the range of a word.
        absurd = self.summary["absurd_chi2"] + statuses[Status.CHI2_RANGE] + statuses[Status.SUM_RANGE]
        if absurd > _SUSPICIOUS_SHARE * rows:
            causes = _likely_causes(hits, self._method)
            log.warning("%d of %d fits have an absurd chi2. Likely causes: %s", absurd, rows, causes)


def _likely_causes(hits: Hits, method: str) -> str:
    causes = {
        "the tracks are soft, and helix does not allow for scattering": method == "helix",
        "the tracks are stiff, and this method does not allow for hit errors": method == "scattering",
        "several events share a track_id, and the column event_id is missing": hits.event_id is None,
        "tracks curl back, and the column step is missing to order their hits": hits.step is None,
        "step is not the order along the track": hits.step is not None,
        "track_id joins hits of several particles, or noise is not marked -1": True,
        "the configuration's hit errors or material are too small, or its field is another": True,
    }
    return "; ".join(cause for cause, possible in causes.items() if possible)


def _in_chunks(groups: TrackGroups, fitter: Fitter, config: Config, *, per_triplet: bool) -> Iterator[Columns]:
    with progress_bar("fitting", len(groups), "tracks") as bar:
        for chunk in blocks(len(groups), _CHUNK_TRACKS):
            tracks = groups[chunk].triplets() if per_triplet else groups[chunk]
            fit = Estimates.from_columns(tracks.per_track(lambda batch: fitter(batch).columns()))
            table = track_table(tracks.event_id, tracks.track_id, tracks.count, fit, config)
            yield table | {"layer": tracks.first_layer()} if per_triplet else table
            bar.update(chunk.stop - chunk.start)


def fit(hits: Hits | Source, config: Config, *, method: str = DEFAULT_METHOD, engine: str = "float") -> Tracks:
    """Fit the tracks that `hits.track_id` labels, and return the columns of a track file."""
    config = load_config(config)
    return Tracks(join_columns(list(FitRun(config, method, engine).tables(as_hits(hits, config, labelled=True)))))
