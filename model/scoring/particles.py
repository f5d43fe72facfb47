"""The true parameters of particles, and which of them a finder must find."""

from collections.abc import Mapping

import numpy as np

from tripletfit.model.base.arrays import Columns, Ints
from tripletfit.model.base.constants import GEV_PER_TESLA_MM
from tripletfit.model.base.progress import log
from tripletfit.model.config import Config
from tripletfit.model.event_data.estimates import PERIGEE
from tripletfit.model.event_data.hits import Hits
from tripletfit.model.event_data.truth_files import PARTICLE_NUMBERS

PARAMETERS = ("kappa", *PERIGEE)
REASONS = {
    "pt": "below tracks.pt_min_gev",
    "eta": "beyond tracks.eta_max",
    "layers": "with hits in fewer than finder.min_hits layers",
    "vertex": "starting beyond the first layer",
    "d0": "beyond tracks.d0_max_mm",
    "z0": "beyond tracks.z0_max_mm",
}
"""Why a particle does not count. It is given the first that applies."""

# A particle that was made exactly at a limit of [tracks] stays inside it when its momentum is rounded.
_ROUNDING = 1e-9
# Decays and conversions displace some particles. More than this share is a beam that lies elsewhere.
_DISPLACED_SHARE = 0.25
_SAMPLE_HITS = 100_000
_MISREADINGS = {
    "the momenta seem to be in MeV, and must be in GeV: the hits bend 1,000 times as much as they should": 1000,
    "the hits bend the other way than their particles should; check the signs of q and of detector.field_t": -1,
}


# A particle without pT gets NaN, which passes no limit.
@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def true_parameters(particles: Columns, config: Config) -> Columns:
    """`pt`, `eta`, and a track's five parameters, for the helix on which each particle leaves its vertex."""
    vx, vy, vz, px, py, pz, charge = (particles[name].astype(float, copy=False) for name in PARTICLE_NUMBERS)
    pt = np.hypot(px, py)
    turning = -charge * GEV_PER_TESLA_MM * config.detector.field_t
    bending = turning * config.detector.field_ratio(np.hypot(vx, vy), vz) / pt
    x, y = vx - config.beam.x_mm, vy - config.beam.y_mm
    along, across = (x * px + y * py) / pt, (y * px - x * py) / pt
    sine, cosine = bending * along, 1 + bending * across
    turn = np.arctan2(sine, cosine)
    return {
        "pt": pt,
        "eta": np.arcsinh(pz / pt),
        "kappa": turning / np.hypot(pt, pz),
        "phi": (np.arctan2(py, px) - turn + np.pi) % (2 * np.pi) - np.pi,
        "theta": np.arctan2(pt, pz),
        "d0": (2 * across + bending * (x * x + y * y)) / (1 + np.hypot(sine, cosine)),
        "z0": vz - np.where(bending == 0, along, turn / bending) * pz / pt,
    }


def judge_particles(particles: Columns, layers: Ints, config: Config, source: str) -> Columns:
    """Their true parameters, `counted`, and in `left_out` a key of `REASONS` or nothing. Each has hits in `layers`."""
    true, limits, slack = true_parameters(particles, config), config.tracks, 1 + _ROUNDING
    first_radius = min(float(layer.surface.ends()[0].min()) for layer in config.detector.layers)
    passes = {
        "pt": true["pt"] * slack >= limits.pt_min_gev,
        "eta": np.abs(true["eta"]) <= limits.eta_max * slack,
        "layers": layers >= config.min_hits,
        "vertex": np.hypot(particles["vx"], particles["vy"]) < first_radius,
        "d0": np.abs(true["d0"]) <= limits.d0_max_mm + _ROUNDING,
        "z0": np.abs(true["z0"]) <= limits.z0_max_mm + _ROUNDING,
    }
    left_out = np.full(len(layers), "", object)
    for reason in reversed(REASONS):
        left_out[~passes[reason]] = reason
    counted, displaced = left_out == "", (left_out == "d0") | (left_out == "z0")
    if displaced.sum() > _DISPLACED_SHARE * (either := counted | displaced).sum():
        log.warning(
            "%s: %d of the %d particles that would count miss tracks.d0_max_mm or z0_max_mm, and are left out. "
            "Their median vertex is at x = %.3g, y = %.3g and z = %.3g mm; check [beam] and [tracks]",
            *(source, displaced.sum(), either.sum()),
            *(np.median(particles[name][either]) for name in ("vx", "vy", "vz")),
        )
    any_pt = np.logical_and.reduce([passed for reason, passed in passes.items() if reason != "pt"])
    return true | {"counted": counted, "counted_at_any_pt": any_pt, "left_out": left_out}


def left_out_lines(counts: Mapping[str, int]) -> list[str]:
    return [f"{count:,} particle{'s' * (count > 1)} {REASONS[reason]}" for reason, count in counts.items() if count]


@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def check_momenta(hits: Hits, hit: Ints, particle: Ints, particles: Columns, config: Config, source: str) -> None:
    """Warn if the circles from the vertices through most hits are not those of the momenta, in some telling way."""
    stride = 1 + len(hit) // _SAMPLE_HITS
    hit, particle = hit[::stride], particle[::stride]
    vx, vy, _, px, py, _, charge = (particles[name][particle].astype(float) for name in PARTICLE_NUMBERS)
    dx, dy = hits.x[hit] - vx, hits.y[hit] - vy
    # The bending that the hit shows over the momentum's. pT cancels.
    ratio = 2 * (dy * px - dx * py) / (dx * dx + dy * dy) / (-charge * GEV_PER_TESLA_MM * config.detector.field_t)
    for misreading, factor in _MISREADINGS.items():
        if 2 * np.count_nonzero(np.abs(np.log2(ratio / factor)) < 1) > len(ratio):
            log.warning("%s: %s", source, misreading)
