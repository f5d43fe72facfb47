"""The triplet fit in fixed point. This one description becomes both the golden model and the pipeline."""

import math
from dataclasses import dataclass
from functools import lru_cache

from tripletfit.model.arith.functions import GUARD_BITS, any_of, divide, frac_for, saturate
from tripletfit.model.arith.graph import Graph, build_graph
from tripletfit.model.arith.logarithm import Log
from tripletfit.model.arith.value import Fixed, constant, select
from tripletfit.model.config import Config
from tripletfit.model.event_data.status import Status
from tripletfit.model.fixed.bounds import CHI2_INTEGER_BITS, physical_bounds
from tripletfit.model.fixed.energy_loss import Losses, triplet_losses
from tripletfit.model.fixed.geometry import Geometry, triplet_geometry
from tripletfit.model.fixed.hit_word import HitPorts
from tripletfit.model.fixed.kink_errors import KinkErrors, hit_variance, kink_errors
from tripletfit.model.fixed.material import has_material, loses_energy, triplet_material


@dataclass(frozen=True)
class TripletRecord:
    """The results, and all that a track fit needs. A graph keeps only what its outputs are made from."""

    hits: tuple[HitPorts, ...]
    geometry: Geometry
    errors: KinkErrors
    losses: Losses | None
    mean_kappa: Fixed  # as if no energy were lost
    mean_sigma_kappa: Log
    results: dict[str, Fixed]

    def ports(self) -> list[Fixed]:
        return [port for hit in self.hits for port in hit.ports()]


def triplet_record(config: Config) -> TripletRecord:
    width, precision = config.formats.width, config.formats.width("weight")
    kappa_bound = physical_bounds(config).kappa
    kappa_frac = frac_for(kappa_bound, width("kappa") - 1)
    hits = tuple(HitPorts.numbered(config, index) for index in range(3))
    geometry = triplet_geometry(hits, config)
    material = triplet_material(hits, geometry, config) if has_material(config) else None
    losses = triplet_losses(material, geometry, config) if material and loses_energy(config) else None
    geometry = losses.geometry if losses else geometry

    # The circle solution, which leaves no kink in the transverse plane.
    circle_frac = frac_for(kappa_bound, width("circle_kappa") - 1)
    divisor = (-geometry.slope_phi).clamp(config.detector.shortest_chord_mm, math.inf)  # a shorter one is degenerate
    quotient = divide(geometry.kink_phi, divisor, width("reciprocal"), circle_frac, "circle_kappa")
    circle_kappa, circle_overflow = saturate(quotient, -kappa_bound, kappa_bound)
    short_kappa = circle_kappa.named("circle_kappa").narrowed(config.formats.mantissa_bits + 1)
    turned = (geometry.slope_theta * short_kappa).floor(geometry.kink_theta.frac + GUARD_BITS)
    left_over, residual_overflow = _within_reason(geometry.kink_theta + turned)
    residual = Log.of(left_over.narrowed(width("residual")).named("residual"), precision)  # δ

    lever = Log.of(-geometry.slope_phi, precision).named("lever")
    curvature = (Log.of(geometry.kink_phi, precision) / lever).named("circle_kappa")
    errors = kink_errors(hits, geometry, curvature, material, losses, config)
    scattering = errors.scattering * curvature.squared()
    variance_phi = (scattering / errors.sin_theta.squared() + hit_variance(errors.hits_phi)).named("variance_phi")
    variance_theta = (scattering + hit_variance(errors.hits_theta)).named("variance_theta")
    coupling = (-Log.of(geometry.slope_theta, precision) / lever).named("coupling")  # r
    residual_variance = (variance_theta + coupling.squared() * variance_phi).named("residual_variance")  # v

    correction = coupling / lever * variance_phi * residual.named("residual") / residual_variance
    shift, shift_overflow = correction.named("kappa_shift").linear(kappa_frac, width("kappa") - 1)
    mean_kappa, kappa_overflow = saturate((circle_kappa + shift).round(kappa_frac), -kappa_bound, kappa_bound)
    mean_sigma = ((variance_phi * variance_theta / residual_variance).root() / lever).named("sigma_kappa")
    kappa, sigma = mean_kappa.named("kappa"), mean_sigma
    if losses:  # back to the first hit, linear around the circle
        change = correction / losses.restored.gain - losses.restored.surplus
        kappa = (circle_kappa + change.linear(kappa_frac, width("kappa") - 1)[0]).round(kappa_frac)
        kappa, sigma = kappa.clamp(-kappa_bound, kappa_bound), mean_sigma / losses.restored.gain
    sigma_frac = frac_for(kappa_bound, width("sigma_kappa"))
    sigma_kappa, sigma_overflow = sigma.linear(sigma_frac, width("sigma_kappa"))
    chi2, chi2_overflow = (
        (residual.squared() / residual_variance).named("chi2").linear(width("chi2") - CHI2_INTEGER_BITS, width("chi2"))
    )
    tilt = geometry.theta_slope * mean_kappa.narrowed(config.formats.mantissa_bits + 1)
    theta = geometry.theta_at_zero + tilt.floor(geometry.theta_at_zero.frac)

    overflow = any_of(circle_overflow, shift_overflow, kappa_overflow, sigma_overflow) | residual_overflow
    reasons = {
        Status.OUTSIDE: geometry.outside,
        Status.DEGENERATE: geometry.degenerate,
        Status.TOO_MANY_HOLES: material.too_many_holes if material else constant(0),
        Status.BEND_RANGE: geometry.overbent,
        Status.GRAZING: errors.grazing,
        Status.STOPPED: losses.stopped if losses else constant(0),
        Status.KAPPA_RANGE: overflow | losses.too_steep if losses else overflow,
        Status.CHI2_RANGE: chi2_overflow,
    }
    results = {
        "kappa": kappa,
        "sigma_kappa": sigma_kappa.clamp(2.0**-sigma_frac, math.inf),
        "chi2": chi2,
        "theta": theta.round(width("theta") - 2).clamp(0, math.pi),
        "flags": first_reason(reasons),
    }
    return TripletRecord(hits, geometry, errors, losses, mean_kappa, mean_sigma, results)


def _within_reason(kink: Fixed) -> tuple[Fixed, Fixed]:
    """No track has a kink beyond π, but a proven range can be far wider. Saturating pays if it saves four bits."""
    return saturate(kink, -math.pi, math.pi) if kink.magnitude > 64 else (kink, constant(0))


def first_reason(reasons: dict[Status, Fixed]) -> Fixed:
    """The status bit of the first reason that holds: it spoils the later ones."""
    status = constant(Status.OK)
    for reason, holds in reversed(reasons.items()):
        status = select(holds, constant(reason), status)
    return status


@lru_cache(maxsize=16)
def triplet_graph(config: Config) -> Graph:
    """From `layer0`, `x0`, … `z2` to `kappa`, `sigma_kappa`, `chi2`, `theta` and `flags`."""
    record = triplet_record(config)
    return build_graph(record.ports(), record.results)
