"""All that both the triplet fit and the track fit take from three hits."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from tripletfit.model.arith.logarithm import Log
from tripletfit.model.arith.value import Fixed, constant, select
from tripletfit.model.config import Config
from tripletfit.model.event_data.status import Status
from tripletfit.model.fixed.bounds import MIN_INCIDENCE
from tripletfit.model.fixed.direction import Direction, directions, hit_errors, kink_variance, on_disc
from tripletfit.model.fixed.energy_loss import Losses, triplet_losses
from tripletfit.model.fixed.geometry import Geometry, triplet_geometry
from tripletfit.model.fixed.hit_word import HitPorts
from tripletfit.model.fixed.material import Material, loses_energy, triplet_material
from tripletfit.model.fixed.planes import Planes, in_both


@dataclass(frozen=True)
class Kinks:
    """A graph keeps only what its outputs are made from."""

    hits: Sequence[HitPorts]
    geometry: Geometry
    directions: tuple[Direction, ...]
    hit_errors: Planes[tuple[Log, ...]]
    hit_variance: Planes[Log]
    material: Material
    losses: Losses | None
    faults: dict[Status, Fixed]  # in the order in which one spoils the next


def triplet_kinks(hits: Sequence[HitPorts], config: Config) -> Kinks:
    geometry = triplet_geometry(hits, config)
    at = directions(hits, geometry, config)
    errors, material = hit_errors(hits, at, config), triplet_material(hits, at, config)
    grazing = (at[1].cos_tilt.exponent < math.log2(MIN_INCIDENCE)) & ~on_disc(hits[1], config)
    faults = {
        Status.OUTSIDE: geometry.outside,
        Status.DEGENERATE: geometry.degenerate,
        Status.TOO_MANY_HOLES: material.too_many_holes,
        Status.BEND_RANGE: geometry.overbent,
        Status.GRAZING: grazing.named("grazing") if config.detector.path_length else constant(0),
    }
    variance = in_both(kink_variance, errors, segment_lengths(geometry, config.formats.width("weight")))
    losses = triplet_losses(material, geometry, config) if loses_energy(config) else None
    return Kinks(hits, geometry, at, errors, variance, material, losses, faults)


def segment_lengths(geometry: Geometry, precision: int) -> Planes[tuple[Log, Log]]:
    """The lever from one hit to the next: the chords d in the transverse plane, and the paths L in the other."""
    first, second = geometry.first, geometry.second
    return Planes(
        (Log.of(first.chord, precision).named("first_chord"), Log.of(second.chord, precision).named("second_chord")),
        (
            Log.of(first.length, precision).named("first_length"),
            Log.of(second.length, precision).named("second_length"),
        ),
    )


def first_reason(reasons: dict[Status, Fixed]) -> Fixed:
    """The status bit of the first reason that holds: it spoils the later ones."""
    status = constant(Status.OK)
    for reason, holds in reversed(reasons.items()):
        status = select(holds, constant(reason), status)
    return status
