"""The triplet record: what a track fit needs of each triplet, computed beside the triplet fit."""

import math

from tripletfit.model.arith.cordic import rotated, wrap_turns
from tripletfit.model.arith.graph import Graph, build_graph
from tripletfit.model.arith.logarithm import Log
from tripletfit.model.arith.value import Fixed
from tripletfit.model.config import Config
from tripletfit.model.fixed.bounds import physical_bounds
from tripletfit.model.fixed.kink_errors import hit_variance, slowed
from tripletfit.model.fixed.track.scaling import LOG_OCTAVES, bounded
from tripletfit.model.fixed.track.slowing import put_losses
from tripletfit.model.fixed.track.wiring import PLANES, Wiring
from tripletfit.model.fixed.triplet import TripletRecord, triplet_record

SOURCES = ("hit", "radial")
SEGMENTS = ("first", "second")
# As a share of the least momentum.
_NEGLIGIBLE_MASS = 0.1
# The weights of the reference curvature need few digits.
_SIGMA_LOG_BITS = 5


def record_graph(config: Config, method: str) -> Graph:
    """From three hit words to the record, which starts with the triplet fit's `kappa`, `chi2` and `flags`.

    If energy is lost, that `kappa` is the triplet's mean curvature.
    """
    record, wires = triplet_record(config), Wiring({}, config.formats.width("weight"))
    wires["kappa"], wires["chi2"], wires["flags"] = record.mean_kappa, record.results["chi2"], record.results["flags"]
    wires["log_sigma_kappa"] = bounded(record.mean_sigma_kappa).exponent.floor(_SIGMA_LOG_BITS)
    errors = record.errors
    scattering = errors.fast_scattering if _velocity_matters(config) else errors.scattering
    wires.put_log("scattering_phi", bounded(scattering / errors.sin_theta.squared()))
    wires.put_log("scattering_theta", bounded(scattering))
    for segment, share in zip(SEGMENTS, errors.shared, strict=False):
        wires.put_log(f"shared_{segment}", bounded(share))
    (_kinks if method == "global" else _weights)(wires, record, config)
    _first_segment(wires, record, config)
    if record.losses:
        put_losses(wires, record.losses, config)
    return build_graph(record.ports(), wires.outputs)


def scattering_factor(curvature: Log, config: Config) -> Log:
    """What turns a record's scattering into the variance of a kink."""
    return slowed(config, curvature.squared(), curvature) if _velocity_matters(config) else curvature.squared()


def _velocity_matters(config: Config) -> bool:
    """If not, each triplet's own velocity will do for the track's, which saves five clocks."""
    return config.detector.mass_mm * physical_bounds(config).kappa > _NEGLIGIBLE_MASS


def offset_octave(config: Config, plane: str) -> int:
    """One σ of a hit moves a track by less than 2 to this power, in mm. On a steep track σr counts manifold in z."""
    own, radial = (
        config.detector.per_layer(key).max() for key in (f"sigma_{'t' if plane == 'phi' else 'z'}_mm", "sigma_r_mm")
    )
    reach = radial * (1 if plane == "phi" else 2 * math.cosh(config.tracks.eta_max))
    return math.ceil(math.log2(1.1 * max(own, reach, 1e-6)))


def _kinks(wires: Wiring, record: TripletRecord, config: Config) -> None:
    geometry, errors, precision = record.geometry, record.errors, config.formats.width("weight")
    wires["kink_phi"], wires["lever"] = geometry.kink_phi, -geometry.slope_phi
    wires["kink_theta"], wires["slope_theta"] = geometry.kink_theta, geometry.slope_theta
    # The first hit's offset for each radian that it adds to the kink.
    arms = Log.of(geometry.first.chord, precision), -Log.of(geometry.first.arc, precision) / errors.sin_theta.squared()
    planes = zip(PLANES, (errors.hits_phi, errors.hits_theta), (errors.aim_phi, errors.aim_theta), arms, strict=True)
    for plane, sources, aims, arm in planes:
        for source, coefficients, aim in zip(SOURCES, sources, aims, strict=False):
            for index, coefficient in enumerate(coefficients):
                wires.put_log(f"{source}{index}_{plane}", bounded(coefficient))
            wires.put_log(f"{source}_aim_{plane}", bounded(aim))
            wires.put_log(f"{source}_offset_{plane}", bounded(coefficients[0] * arm))


def _weights(wires: Wiring, record: TripletRecord, config: Config) -> None:
    geometry, errors, precision = record.geometry, record.errors, config.formats.width("weight")
    planes = zip(PLANES, (-geometry.slope_phi, geometry.slope_theta), (errors.hits_phi, errors.hits_theta), strict=True)
    for plane, slope, sources in planes:
        wires.put_log(f"slope_{plane}", bounded(abs(Log.of(slope, precision))))
        wires.put_log(f"hit_variance_{plane}", bounded(hit_variance(sources), 2 * LOG_OCTAVES))


def _first_segment(wires: Wiring, record: TripletRecord, config: Config) -> None:
    """Where the circle through the three hits leaves the first of them, and how that changes with κ."""
    first, hit, width = record.geometry.first, record.hits[0], config.formats.width
    heading = wrap_turns(first.azimuth_turns - first.half_bend_turns)
    reach = config.detector.envelope_radius_mm
    # A hit beyond this is flagged as outside.
    ahead, left = (
        part.clamp(-reach, reach) for part in rotated(hit.x, hit.y, heading, width("track_perigee") - 2, "start")
    )
    wires["start_ahead"], wires["start_left"], wires["start_z"] = ahead, left, hit.z
    wires["start_heading"] = wrap_turns(heading.round(width("track_perigee") + 1))
    wires["start_theta"] = first.theta.round(width("theta") - 1).clamp(0, math.pi)
    wires["start_length"] = _stretched(first.length, record.losses.start_stretch) if record.losses else first.length
    wires["start_bend"] = first.half_bend.round(width("theta") - 1)
    wires["start_bend_excess"], wires["start_polar_gain"] = first.bend_excess, first.polar_gain


def _stretched(length: Fixed, share: Log) -> Fixed:
    extra, _ = (Log.of(length, share.precision) * share).linear(length.frac, length.format.bits)
    return (length + extra).narrowed(length.format.bits)
