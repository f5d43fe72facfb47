"""Detectors with discs, strips and stacked sensors: some by name, and any number at random."""

from functools import cache

import numpy as np

from tripletfit.model.config import load_config

PIXEL, SHORT_STRIP, LONG_STRIP = (0.0144, 0.0144), (0.023, 0.35), (0.026, 14.5)
STACK_MM = 1.6


def cylinder(radius, half_length, errors=PIXEL, **keys):
    sizes = {"radius_mm": float(radius), "half_length_mm": float(half_length)}
    return sizes | {"x_over_x0": 0.01, "sigma_t_mm": errors[0], "sigma_z_mm": errors[1]} | keys


def disc(z, r_min, r_max, errors=PIXEL, **keys):
    sizes = {"shape": "disc", "z_mm": float(z), "r_min_mm": float(r_min), "r_max_mm": float(r_max)}
    return sizes | {"x_over_x0": 0.01, "sigma_t_mm": errors[0], "sigma_r_mm": errors[1]} | keys


def end_caps(distances, *sizes, **keys):
    return [disc(side * z, *sizes, **keys) for side in (-1, 1) for z in distances]


def stacked(*places):
    return [place + gap for place in places for gap in (0, STACK_MM)]


_PIXEL_BARREL = [cylinder(radius, 490, spread_mm=2.5) for radius in (32, 72, 116, 172)]
_STRIP_DISCS = (1220, 1500, 1800, 2150, 2550, 2950)

# Each has its field, its layers, and its largest |η|.
_NAMED = {
    "pixel-discs": (2.0, _PIXEL_BARREL + end_caps((600, 700, 820, 960, 1100, 1300, 1500), 30, 176, spread_mm=2.5), 4.0),
    "strip-barrel": (
        3.8,
        [cylinder(radius, 1150, (0.029, 0.43)) for radius in (230, 357, 511)]
        + [cylinder(radius, 1150, LONG_STRIP) for radius in (686, 886, 1080)],
        0.8,
    ),
    "strip-discs": (
        2.0,
        end_caps(_STRIP_DISCS, 240, 700, SHORT_STRIP) + end_caps(_STRIP_DISCS, 700, 1020, (0.035, 3.1)),
        2.6,
    ),
    "pixel-pairs": (2.0, [cylinder(radius, 600) for radius in stacked(40, 120, 220, 340)], 1.2),
    "strip-pairs": (
        3.8,
        [
            cylinder(radius + gap, 1150, (0.029, sigma), spread_mm=15.0)
            for radius in (230, 357, 511)
            for gap, sigma in ((0, 0.43), (STACK_MM, 6.9))
        ]
        + [cylinder(radius, 1150, LONG_STRIP, spread_mm=15.0) for radius in stacked(686, 886, 1080)],
        0.8,
    ),
    "pixel-disc-pairs": (2.0, end_caps(stacked(600, 820, 1100, 1500), 30, 300), 3.5),
    "strip-disc-pairs": (
        3.8,
        [
            layer
            for z in (1310, 1550, 1850, 2210, 2650)
            for layer in end_caps([z], 230, 1100, (0.029, 0.43)) + end_caps([z + STACK_MM], 230, 1100, (0.029, 6.9))
        ],
        2.4,
    ),
}
DETECTORS = tuple(_NAMED)


def detector_of(layers, settings=None, *, field=2.0, **tracks):
    """A configuration with every other key at its default."""
    sections = {"detector": {"field_t": field, "layers": [dict(layer) for layer in layers]}, "tracks": tracks}
    blank = {name: {} for name in ("source", "formats", "finder", "hardware", "bank")}
    return load_config("lhc5", blank | sections | (settings or {}))


def named_detector(name, settings=None):
    field, layers, eta_max = _NAMED[name]
    return detector_of(layers, settings, field=field, pt_min_gev=1.5, z0_max_mm=100.0, eta_max=eta_max)


@cache
def random_detector(seed):
    """A pixel barrel, and by chance strips around it, end caps, stacks, passive layers, energy loss and a beam."""
    rng = np.random.default_rng([seed, 15])

    def chance(share):
        return bool(rng.random() < share)

    def between(low, high):
        return float(f"{low * (high / low) ** rng.random():.3g}")

    def rising(first, count, least, most):
        return np.round(first * np.cumprod([1, *rng.uniform(least, most, count - 1)]), 1)

    def sensors(along):
        return {
            "errors": (between(0.008, 0.03), along),
            "x_over_x0": between(0.003, 0.03),
            "energy_loss_gev": loss,
            "spread_mm": float(rng.choice([0.1, 0.5, 2])),
        }

    def places(values, share):
        return stacked(*values) if chance(share) else list(values)

    loss = between(1e-4, 5e-4) if chance(0.3) else 0.0
    radii = rising(between(25, 50), rng.integers(3, 5), 1.5, 1.9)
    length, pixels = round(between(2, 3) * radii[-1]), sensors(between(0.01, 0.03))
    layers = [cylinder(radii[0], length, **pixels)]
    layers += [cylinder(radius, length, **pixels) for radius in places(radii[1:], 0.2)]
    outer, end, has_caps = radii[-1], length, chance(0.6)
    if has_caps:
        distances = rising(1.15 * length, rng.integers(3, 5), 1.2, 1.35)
        layers += end_caps(distances, radii[0], outer + 3, **pixels)
        end = distances[-1]
    if chance(0.6):
        strips, radii = sensors(between(0.3, 15)), rising(1.5 * outer, rng.integers(2, 4), 1.3, 1.5)
        length = max(round(1.5 * radii[-1]), length)
        layers += [cylinder(radius, length, **strips) for radius in places(radii, 0.4)]
        if has_caps:
            distances = rising(1.1 * max(length, end), 2, 1.2, 1.3)
            layers += end_caps(places(distances, 0.3), 1.2 * outer, radii[-1], **strips)
        outer = radii[-1]
    if chance(0.4):
        layers.insert(0, cylinder(0.7 * layers[0]["radius_mm"], 3000, x_over_x0=0.002, active=False))
    if has_caps and chance(0.4):
        pixel_end = layers[1]["half_length_mm"]
        layers += end_caps([1.07 * pixel_end], 40, 1.2 * layers[2]["radius_mm"], x_over_x0=0.03, active=False)
    field = float(rng.choice([-1, 1])) * between(1.5, 4)
    settings = {"detector.highland_log": chance(0.3), "beam.constrain": chance(0.25)}
    if chance(0.4):
        settings |= {f"beam.{axis}_mm": round(float(rng.uniform(-2, 2)), 2) for axis in "xy"}
    pt_min = float(f"{max(0.5, 0.3e-3 * abs(field) * outer * between(1.5, 3)):.2g}")
    eta_max = 3.2 if has_caps else 1.1
    return detector_of(layers, settings, field=field, pt_min_gev=pt_min, z0_max_mm=between(20, 60), eta_max=eta_max)
