"""The one sample of events on which each preset's finder is measured."""

from pathlib import Path

from tripletfit.model.base.progress import log
from tripletfit.model.config import load_config
from tripletfit.model.event_data.hits import read_hits
from tripletfit.model.event_data.truth_files import read_particles, read_truth
from tripletfit.model.simulation.events import Events, simulate

_TRACKML = "../shared/data/trackml/event000021000-{}.csv.gz"
TRACKML_HITS = Path(_TRACKML.format("hits"))
_SIMULATED = {"mu3e": (10_000, 6, 0.0), "lhc5": (100, 500, 0.1)}  # events, tracks in each, noise


def sample_for(preset: str) -> Events | None:
    """None if it is outside data that are not here."""
    if preset in _SIMULATED:
        events, tracks, noise = _SIMULATED[preset]
        return simulate(load_config(preset, {"source.noise_fraction": noise}), events=events, tracks=tracks)
    hits, truth, particles = (Path(_TRACKML.format(kind)) for kind in ("hits", "truth", "particles"))
    if not hits.is_file():
        log.warning("%s is missing, so %s is not measured", hits, preset)
        return None
    return Events(read_hits(hits, load_config(preset)), read_truth(truth), read_particles(particles))
