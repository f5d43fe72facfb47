"""ACTS beside the engines, on the same hits: its Kalman fit against `fit`, and its seeding against all of `find`."""

from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from tripletfit.flows.benchmarks import Measurement, least_seconds
from tripletfit.flows.benchmarks._samples import TRACKML_HITS
from tripletfit.flows.finding import find
from tripletfit.flows.fitting import fit
from tripletfit.model.base.errors import ToolError
from tripletfit.model.base.progress import log
from tripletfit.model.config import load_config, with_settings
from tripletfit.model.event_data.hits import Hits, layers_of, read_hits

_EVENTS, _MUONS, _REPEATS = 50, 1000, 3
_MUON_GEV = 0.10566


def measure() -> Iterator[Measurement]:
    if find_spec("acts") is None:
        log.warning("ACTS is not measured; for that, pip install '.[acts]'")
        return
    with TemporaryDirectory() as scratch:
        yield from _fits(Path(scratch), _EVENTS)
        if not TRACKML_HITS.is_file():
            log.warning("%s is missing, so the TrackML event is not measured", TRACKML_HITS)
            return
        for preset in ("trackml", "trackml-pixels"):
            yield from _finding(Path(scratch), preset)


def _fits(folder: Path, events: int) -> Iterator[Measurement]:
    """The generic detector's pixel barrel is TrackML's."""
    from tripletfit.flows.benchmarks._acts_runs import SMEARING_MM, kalman_fit

    config = load_config("trackml", {"detector.mass_gev": _MUON_GEV, "detector.path_length": True})
    errors = dict.fromkeys(("sigma_t_mm", "sigma_z_mm"), SMEARING_MM)
    config = with_settings(config, {"detector.layers": [each.model_dump() | errors for each in config.detector.layers]})
    theirs = kalman_fit(folder, config.detector.field_t, events, _MUONS)
    hits = _with_four(read_hits(folder, config, labelled=True))
    if (fitted := sum(theirs.results)) < 0.99 * (tracks := len(hits) // 4):
        raise ToolError(f"ACTS fitted only {fitted} of {tracks} muons")
    ours = partial(fit, hits, config)
    yield from _compared("Fit a muon of four hits", sum(theirs.seconds) / fitted, ours, tracks)


def _with_four(hits: Hits) -> Hits:
    assert hits.event_id is not None
    assert hits.track_id is not None
    _, track, count = np.unique([hits.event_id, hits.track_id], axis=1, return_inverse=True, return_counts=True)
    return hits[count[track.ravel()] == 4]


def _finding(folder: Path, preset: str) -> Iterator[Measurement]:
    from tripletfit.flows.benchmarks._acts_runs import triplet_seeding

    config = load_config(preset)
    hits = read_hits(TRACKML_HITS, config)
    hits = hits[layers_of(hits, config.detector) >= 0]
    theirs = triplet_seeding(folder, hits, config, _REPEATS)
    if not min(theirs.results):
        raise ToolError(f"ACTS found no seed in {preset}")
    yield from _compared(f"Find, `{preset}`", min(theirs.seconds), partial(find, hits, config), 1)


def _compared(subject: str, theirs: float, work: Callable[..., object], items: int) -> Iterator[Measurement]:
    yield Measurement(subject, 1e6 * theirs, "ACTS, µs")
    for engine in ("float", "fixed"):
        ours = least_seconds(partial(work, engine=engine)) / items
        yield Measurement(subject, 1e6 * ours, f"{engine}, µs")
        yield Measurement(subject, theirs / ours, f"{engine}, times as fast")
