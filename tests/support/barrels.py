"""Detectors and samples for the tests of the track fits."""

from functools import cache

import numpy as np

from tripletfit.flows.studies.truth import deviations, true_parameters
from tripletfit.model.config import load_config
from tripletfit.model.event_data.hits import Hits
from tripletfit.model.scoring.particles import PARAMETERS
from tripletfit.model.simulation.events import sample_tracks


def barrel(layers, settings=None):
    """lhc5 with any number of equidistant layers."""
    layer = load_config("lhc5").detector.layers[0].model_dump()
    nested = [layer | {"radius_mm": float(radius)} for radius in np.linspace(40, 340, layers)]
    return load_config("lhc5", {"detector.layers": nested, **(settings or {})})


@cache
def sample(config, p=None, theta_deg=None, tracks=10_000):
    return sample_tracks(config, tracks, np.random.default_rng(3), p=p, theta_deg=theta_deg)


def errors(fit, simulated):
    assert not fit.status.any()
    return deviations(fit.columns(), true_parameters(simulated))


def pull_widths(fit, simulated):
    return {name: (error / fit.columns()[f"sigma_{name}"]).std() for name, error in errors(fit, simulated).items()}


def rms_apart(fit, reference):
    """The largest rms difference of a parameter, in units of the reference's σ."""
    apart = deviations(fit.columns(), reference.columns())
    return max(np.sqrt(np.mean((apart[name] / reference.columns()[f"sigma_{name}"]) ** 2)) for name in PARAMETERS)


def labelled(*tracks):
    """Hits of tracks that are each a list of (layer, x, y, z), in order."""
    layer, x, y, z = np.concatenate([np.array(track, float) for track in tracks]).T
    track_id = np.repeat(np.arange(len(tracks)), [len(track) for track in tracks])
    return Hits(x=x, y=y, z=z, layer=layer.astype(int), track_id=track_id, step=np.arange(len(x)))


def points(hits, track):
    return list(zip(*(values[:, track] for values in (hits.layer, hits.x, hits.y, hits.z)), strict=True))
