"""The triplet fit in fixed point. This one description becomes both the bit-accurate model and the pipeline."""

import math
from functools import lru_cache

from tripletfit.model.arith.functions import any_of, divide, frac_for, limited, saturate
from tripletfit.model.arith.graph import Graph, build_graph
from tripletfit.model.arith.logarithm import Log
from tripletfit.model.arith.value import Fixed, constant, select
from tripletfit.model.arith.words import Format
from tripletfit.model.config import Config
from tripletfit.model.event_data.status import Status
from tripletfit.model.fixed.bounds import CHI2_INTEGER_BITS, UNMEASURED_SIGMAS, physical_bounds
from tripletfit.model.fixed.energy_loss import Slowing, losses_before
from tripletfit.model.fixed.geometry import theta_port_frac
from tripletfit.model.fixed.hit_word import HitPorts
from tripletfit.model.fixed.kinks import Kinks, first_reason, triplet_kinks
from tripletfit.model.fixed.scattering import scattering_factor, triplet_scattering


def triplet_fit(kinks: Kinks, config: Config, *, for_cut: bool = False) -> dict[str, Fixed]:
    """`for_cut` keeps a triplet whose own curvature is unmeasured from being judged as if it were stiff."""
    width, precision = config.formats.width, config.formats.width("weight")
    kappa_bound = physical_bounds(config).kappa
    kappa_frac = frac_for(kappa_bound, width("kappa") - 1)
    geometry, material, losses = kinks.geometry, kinks.material, kinks.losses
    kink_theta, theta_at_zero = geometry.kink_theta, geometry.theta_at_zero
    lever = Log.of(-geometry.slope_phi, precision).named("minus_slope_phi")
    curvature = (Log.of(geometry.kink_phi, precision) / lever).named("circle_kappa")
    slowing, scattering = Slowing.at(curvature, config), triplet_scattering(material, config)
    if losses:  # the kinks as functions of the mean curvature
        kink_theta += slowing.tilt(losses.kink_tilt, kink_theta)
        theta_at_zero += slowing.tilt(losses.first_tilt, kink_theta)
        before, _ = losses_before(material)
        scattering = triplet_scattering(
            material, config, lambda at: slowing.scattering_growth(before[at] - losses.mean)
        )

    # The circle solution, which leaves no kink in the transverse plane.
    circle_frac = frac_for(kappa_bound, width("circle_kappa") - 1)
    divisor = (-geometry.slope_phi).clamp(config.detector.shortest_chord_mm, math.inf)  # a shorter one is degenerate
    quotient = divide(geometry.kink_phi, divisor, width("reciprocal"), circle_frac, "circle_kappa")
    circle_kappa, circle_overflow = limited(quotient, Format(width("circle_kappa"), True, circle_frac))
    short_kappa = circle_kappa.named("circle_kappa").truncated(config.formats.mantissa_bits + 1)
    turned = (geometry.slope_theta * short_kappa).floor(geometry.kink_theta.frac)
    left_over, residual_overflow = _within_reason(kink_theta + turned)
    residual = Log.of(left_over.narrowed(width("residual")).named("residual"), precision)  # δ

    sin_theta = kinks.directions[1].sin_theta
    if for_cut and physical_bounds(config).has_unmeasured_triplets:
        softest = sin_theta * config.as_built.max_transverse_curvature
        blur = scattering.total * scattering_factor(softest, material.thickness, config) / sin_theta.squared()
        unmeasured = (blur + kinks.hit_variance.phi).root() / lever * UNMEASURED_SIGMAS
        least = select(unmeasured.exceeds(softest), softest.exponent, unmeasured.exponent)
        curvature = Log(select(curvature.exponent < least, least, curvature.exponent), precision).floored()
    variance = scattering.total * scattering_factor(curvature, material.thickness, config)
    variance_phi = (variance / sin_theta.squared() + kinks.hit_variance.phi).named("variance_phi")
    variance_theta = (variance + kinks.hit_variance.theta).named("variance_theta")
    coupling = (-Log.of(geometry.slope_theta, precision) / lever).named("coupling")  # r
    residual_variance = (variance_theta + coupling.squared() * variance_phi).named("residual_variance")  # v

    correction = coupling / lever * variance_phi * residual.named("residual") / residual_variance
    shift, shift_overflow = correction.named("kappa_shift").linear(kappa_frac, width("kappa") - 1)
    mean_kappa, kappa_overflow = saturate((circle_kappa + shift).round(kappa_frac), -kappa_bound, kappa_bound)
    mean_sigma = ((variance_phi * variance_theta / residual_variance).root() / lever).named("sigma_kappa")
    kappa, sigma = mean_kappa.named("kappa"), mean_sigma
    if losses:  # back to the first hit, linear around the circle
        restored = slowing.restored(losses.mean)
        change = correction / restored.gain - restored.surplus
        kappa = (circle_kappa + change.linear(kappa_frac, width("kappa") - 1)[0]).round(kappa_frac)
        kappa, sigma = kappa.clamp(-kappa_bound, kappa_bound), mean_sigma / restored.gain
    sigma_frac = frac_for(kappa_bound, width("sigma_kappa"))
    sigma_kappa, sigma_overflow = sigma.linear(sigma_frac, width("sigma_kappa"))
    chi2, chi2_overflow = (
        (residual.squared() / residual_variance).named("chi2").linear(width("chi2") - CHI2_INTEGER_BITS, width("chi2"))
    )
    tilt = geometry.theta_slope * mean_kappa.truncated(config.formats.mantissa_bits + 1)
    theta = theta_at_zero + tilt.floor(theta_at_zero.frac)

    overflow = any_of(circle_overflow, shift_overflow, kappa_overflow, sigma_overflow) | residual_overflow
    reasons = kinks.faults | {
        Status.STOPPED: slowing.stops(losses.whole) if losses else constant(0),
        Status.KAPPA_RANGE: overflow | slowing.too_steep(losses) if losses else overflow,
        Status.CHI2_RANGE: chi2_overflow,
    }
    return {
        "kappa": kappa,
        "sigma_kappa": sigma_kappa.clamp(2.0**-sigma_frac, math.inf),
        "chi2": chi2,
        "theta": theta.round(theta_port_frac(config)).clamp(0, math.pi),
        "flags": first_reason(reasons),
    }


def _within_reason(kink: Fixed) -> tuple[Fixed, Fixed]:
    """No track has a kink beyond π, but a proven range can be far wider. Saturating pays if it saves four bits."""
    return saturate(kink, -math.pi, math.pi) if kink.magnitude > 64 else (kink, constant(0))


@lru_cache(maxsize=16)
def triplet_graph(config: Config) -> Graph:
    """From `layer0`, `x0`, … `z2` to `kappa`, `sigma_kappa`, `chi2`, `theta` and `flags`."""
    hits = [HitPorts.numbered(config, index) for index in range(3)]
    return build_graph([port for hit in hits for port in hit.ports()], triplet_fit(triplet_kinks(hits, config), config))
