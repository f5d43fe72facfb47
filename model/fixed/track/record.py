"""The triplet record: what a track fit needs of each triplet. It holds nothing of the triplet's own fit.

Two hits that lie close together, as in an overlap, give a triplet no curvature to speak of. Its kinks stay good.
"""

from dataclasses import dataclass

from tripletfit.model.arith.bundles import select_all
from tripletfit.model.arith.cordic import wrap_turns
from tripletfit.model.arith.logarithm import Log
from tripletfit.model.arith.value import Fixed
from tripletfit.model.config import Config
from tripletfit.model.fixed.direction import on_disc
from tripletfit.model.fixed.energy_loss import Losses
from tripletfit.model.fixed.kinks import Kinks, first_reason, segment_lengths
from tripletfit.model.fixed.planes import Planes
from tripletfit.model.fixed.scattering import Scattering, triplet_scattering

# `track_sum` has so many bits more than the logarithms of the running sum have behind their point.
_SUM_EXTRA_BITS = 10


@dataclass(frozen=True)
class Kink:
    """In one plane. At the middle hit the track turns by `at_zero + slope·κ`."""

    at_zero: Fixed  # Φ̃ or Θ̃
    slope: Fixed  # ρΦ or ρΘ
    log_slope: Log
    lengths: tuple[Log, Log]
    sigmas: tuple[Log, ...]  # of the three hits, across the track
    hit_variance: Log
    offsets: tuple[Log, ...] | None  # from each slid hit to where it was measured, across the track


@dataclass(frozen=True)
class Start:
    """The first hit, and the first segment at the half bend around which it is linearised."""

    x: Fixed
    y: Fixed
    z: Fixed
    heading_turns: Fixed
    theta: Fixed
    length: Fixed
    half_bend: Fixed
    bend_excess: Fixed
    polar_gain: Fixed


@dataclass(frozen=True)
class Record:
    kinks: Planes[Kink]
    chords: tuple[Fixed, Fixed]
    sin_theta: Log
    kappa_by_theta: Log  # the share by which κ changes with ϑ, if the hits' azimuths stay
    scattering: Scattering
    thickness: Log
    losses: Losses | None
    start: Start
    fault: Fixed  # a status bit


def sum_precision(config: Config) -> int:
    return max(config.formats.width("track_sum") - _SUM_EXTRA_BITS, 4)


def triplet_record(kinks: Kinks, config: Config) -> Record:
    geometry, hit, precision = kinks.geometry, kinks.hits[0], sum_precision(config)
    first, lengths, errors = geometry.first, segment_lengths(geometry, precision), kinks.hit_errors
    offsets = tuple(
        Log.of(each.slide, precision) * track.across(on_disc(each, config))
        for each, track in zip(kinks.hits, kinks.directions, strict=True)
    )
    slid = not hit.slide.equals(0)
    slopes = -Log.of(-geometry.slope_phi, precision), Log.of(geometry.slope_theta, precision)
    phi = Kink(geometry.kink_phi, geometry.slope_phi, slopes[0], lengths.phi, errors.phi, kinks.hit_variance.phi, None)
    theta = Kink(
        geometry.kink_theta,
        geometry.slope_theta,
        slopes[1],
        lengths.theta,
        errors.theta,
        kinks.hit_variance.theta,
        offsets if slid else None,
    )
    track = kinks.directions[1]
    cot_theta = abs(track.cos_theta / track.sin_theta)
    heading = wrap_turns(first.azimuth_turns - first.half_bend_turns)
    start = Start(
        hit.x, hit.y, hit.z, heading, first.theta, first.length, first.half_bend, first.bend_excess, first.polar_gain
    )
    return Record(
        kinks=Planes(phi, theta),
        chords=(first.chord, geometry.second.chord),
        sin_theta=track.sin_theta,
        kappa_by_theta=select_all(on_disc(kinks.hits[2], config), 1 / cot_theta, cot_theta),
        scattering=triplet_scattering(kinks.material, config),
        thickness=kinks.material.thickness,
        losses=kinks.losses,
        start=start,
        fault=first_reason(kinks.faults),
    )
