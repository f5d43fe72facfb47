"""The tracks on which word lengths are judged, and the judgement: a fixed-point fit against the float one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.stats import chi2

from tripletfit.model.arrays import Columns, Floats
from tripletfit.model.config import Config
from tripletfit.model.errors import InputError
from tripletfit.model.estimates import Estimates
from tripletfit.model.reference.methods import FLOAT_METHODS
from tripletfit.model.simulation.events import Span, sample_tracks
from tripletfit.model.track_hits import TrackHits
from tripletfit.sim.studies.truth import true_parameters

MAX_TRACKS = 200_000
# In units of pt_min_gev: from where scattering rules to where the tracks are as good as straight.
_MOMENTUM_STEPS = (1.5, 10 / 3, 10, 100 / 3, 1000 / 3)
_CUT_PROBABILITY = 0.01
_TAIL_SIGMAS = 0.25


@dataclass(frozen=True)
class Sample:
    """The tracks of one momentum that the float fit can fit, as the method takes them, and its result."""

    p: float
    hits: TrackHits
    exact: Estimates
    truth: Columns


def default_momenta(config: Config) -> list[float]:
    detector = config.detector
    lowest = max(config.tracks.pt_min_gev, detector.gev_per_mm * detector.layers[-1].radius_mm / 2)
    return [float(f"{lowest * step:.2g}") for step in _MOMENTUM_STEPS]


def simulated_samples(
    config: Config, method: str, momenta: Sequence[float], tracks: int, theta_deg: Span, seed: int
) -> list[Sample]:
    """Without `theta_deg`, the tracks cover all angles at which they are inside `[tracks]`."""
    if not 100 <= tracks <= MAX_TRACKS:
        raise InputError(f"tracks must be 100 to {MAX_TRACKS:,}, not {tracks}")
    samples = []
    for p in momenta:
        if theta_deg is None and not p >= config.tracks.pt_min_gev:
            raise InputError(f"p = {p:g} is below tracks.pt_min_gev = {config.tracks.pt_min_gev:g}")
        steepest = max(2 * math.atan(math.exp(-config.tracks.eta_max)), math.asin(min(1, config.tracks.pt_min_gev / p)))
        angles = theta_deg or (math.degrees(steepest), 180 - math.degrees(steepest))
        drawn = sample_tracks(config, tracks, np.random.default_rng(seed), p=p, theta_deg=angles)
        hits, truth = drawn.hits, true_parameters(drawn)
        if method == "triplet":
            hits, truth = hits.triplets(), {"kappa": np.repeat(truth["kappa"], hits.hits_per_track - 2)}
        samples.append(_fitted(p, hits, truth, method, config))
    return samples


def _fitted(p: float, hits: TrackHits, truth: Columns, method: str, config: Config) -> Sample:
    exact = FLOAT_METHODS[method](hits, config.detector)
    good = exact.status == 0
    kept = Estimates.from_columns({name: values[good] for name, values in exact.columns().items()})
    return Sample(p, hits[:, good], kept, {name: values[good] for name, values in truth.items()})


def judge(sample: Sample, fixed: Estimates) -> dict[str, float]:
    """The figures of one point. Rows that the fixed-point fit flags count as saturated, and in nothing else."""
    exact, good = sample.exact, fixed.status == 0
    errors = ((fixed.kappa - exact.kappa) / exact.sigma_kappa)[good]
    cut = chi2.isf(_CUT_PROBABILITY, 2 * sample.hits.hits_per_track - 5)
    return {
        "error_sigma": _rms(errors),
        "sigma_p_rel": _rms((fixed.kappa / sample.truth["kappa"] - 1)[good]),
        "sigma_p_rel_float": _rms(exact.kappa / sample.truth["kappa"] - 1),
        "bias_sigma": _mean(errors),
        "tail_share": _mean(np.abs(errors) > _TAIL_SIGMAS),
        "chi2_error": _rms(((fixed.chi2 - exact.chi2) / (0.05 + 0.03 * exact.chi2))[good]),
        "chi2_flip_share": _mean(((fixed.chi2 < cut) != (exact.chi2 < cut))[good]),
        "saturated_share": _mean(~good),
    }


def _mean(values: np.ndarray) -> float:
    return float(values.mean()) if len(values) else math.nan


def _rms(values: Floats) -> float:
    return math.sqrt(_mean(values * values))
