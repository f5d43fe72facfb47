"""A quick triplet fit in floating point, for plans in which only the best chains go on.

It measures how far the middle hit lies from the line between the other two, in each plane. To first order that is the
reference's fit of the two kinks, but it needs no search for the material between the hits, and it stays linear where
two hits are closer than their errors. The track fit has the last word.
"""

from functools import lru_cache

import numpy as np

from tripletfit.model.base.arrays import Floats, Ints
from tripletfit.model.config import Config
from tripletfit.model.event_data.estimates import Estimates
from tripletfit.model.event_data.status import Status
from tripletfit.model.event_data.track_hits import TrackHits
from tripletfit.model.finding.sequences import example_tracks
from tripletfit.model.fixed.bounds import UNMEASURED_SIGMAS
from tripletfit.model.geometry.surface import Surface
from tripletfit.model.reference.material import scattering_strength

_MOST_BETWEEN = 3  # active layers between two hits of a triplet: the halves of two stacks, and a hole
_LEAST_INCIDENCE = 0.02


class SagittaFit:
    def __init__(self, hits: TrackHits, config: Config) -> None:
        """`hits` has all of a batch, on one axis."""
        self._config, self._layer, detector = config, hits.layer, config.detector
        self._x, self._y, self._z = hits.x - config.beam.x_mm, hits.y - config.beam.y_mm, hits.z
        self._r = np.hypot(self._x, self._y)
        self._variances = np.stack([hits.sigma_t, hits.sigma_r, hits.sigma_z]).astype(np.float32) ** 2
        self._field = np.broadcast_to(detector.field_ratio(self._r, self._z), self._r.shape)
        self._x_over_x0, self._is_disc = detector.per_layer("x_over_x0").astype(np.float32), detector.surfaces.is_disc
        self._before, self._after = material_between(config)

    @np.errstate(all="ignore")
    def __call__(self, rows: Ints) -> Estimates:
        config, detector, layer = self._config, self._config.detector, self._layer[rows]
        x, y, z = self._x[rows], self._y[rows], self._z[rows]
        # From the first hit, single precision is good to a tenth of a micrometre.
        (x1, x2), (y1, y2), (z1, z2) = ((values[1:] - values[0]).astype(np.float32) for values in (x, y, z))
        chord, r = np.sqrt(x2 * x2 + y2 * y2), self._r[rows].astype(np.float32)
        ahead, left = (x1 * x2 + y1 * y2) / chord, (y1 * x2 - x1 * y2) / chord
        sides = np.copysign(np.sqrt((ahead**2 + left**2) * ((chord - ahead) ** 2 + left**2)), ahead * (chord - ahead))
        bending = -2 * left / sides

        # The circle from the beam through the outer hits is known even where that of the triplet is not.
        prompt = 2 * (x[0] * y2 - y[0] * x2).astype(np.float32) / (r[0] * r[2] * chord)
        tilt2 = np.minimum((r * prompt / 2) ** 2, 1)  # sin² of the track's angle to the radial direction
        variance_t, variance_r, variance_z = self._variances[:, rows]
        turned = tilt2 * (variance_r - variance_t)
        share = np.clip((ahead * chord + z1 * z2) / (chord * chord + z2 * z2), 0, 1)
        weights = (1 - share) ** 2, share**2

        def summed(variance: Floats) -> Floats:
            return np.asarray(weights[0] * variance[0] + variance[1] + weights[1] * variance[2])

        from_hits = summed(variance_t + turned)
        blur2 = from_hits * (2 / sides) ** 2
        known = prompt + (bending - prompt) / (1 + blur2 * np.float32(config.max_transverse_curvature**-2))
        half_bend = np.arcsin(np.clip(known * chord / 2, -1, 1))
        arc = chord / np.sinc(half_bend / np.float32(np.pi))
        from_centre = ahead - chord / 2
        first_arc = arc / 2 + from_centre / np.sinc(np.arcsin(np.clip(known * from_centre, -1, 1)) / np.float32(np.pi))
        length = np.sqrt(arc * arc + z2 * z2)
        sin_theta, cos_theta = arc / length, z2 / length
        residual = z1 * sin_theta - first_arc * cos_theta

        incidence = np.where(self._is_disc[layer[1]], cos_theta, sin_theta * np.sqrt(1 - tilt2[1]))
        material = self._x_over_x0[layer[1]]
        if detector.path_length:
            material = material / np.maximum(np.abs(incidence), _LEAST_INCIDENCE)
        material = material + self._before[layer[0], layer[1]] + self._after[layer[1], layer[2]]
        per_bending, lever = sin_theta / self._field[rows[1]].astype(np.float32), share * (1 - share) * length

        def scattering(bending: Floats | float) -> Floats:
            """The variance of the middle hit's offset."""
            kappa = bending * per_bending
            strength = scattering_strength(detector, material, np.ones(1, np.float32), kappa)
            return np.asarray(strength * (kappa * lever) ** 2)

        softest = config.max_transverse_curvature
        unmeasured = UNMEASURED_SIGMAS * np.sqrt(blur2 + scattering(softest) * (2 / sides) ** 2)
        scattered = scattering(np.maximum(np.abs(known), np.minimum(unmeasured, softest)))
        # A kink in the transverse plane moves the middle hit along the track's circle too.
        across = (scattered + from_hits) * (cos_theta * half_bend * (1 - 2 * share) * 2 / 3) ** 2
        along = variance_z * sin_theta**2 + (variance_r - turned) * cos_theta**2
        chi2 = residual**2 / (scattered + summed(along) + across)
        # Strips leave ϑ in doubt, and with it the κ that goes with a bending.
        by_theta = (known / length * z2 / arc) ** 2 * (along[0] + along[2])
        sigma_kappa = np.sqrt(blur2 + scattered * (2 / sides) ** 2 + by_theta) * per_bending
        status = Status.DEGENERATE.where(~np.isfinite(chi2 + sigma_kappa) | (chord < detector.shortest_chord_mm))
        return Estimates(bending * per_bending, sigma_kappa, chi2, status)


@lru_cache(maxsize=16)
def material_between(config: Config) -> Floats:
    """For each two layers, the most X/X0 between them that acts like a kink at the outer one, and at the inner one."""
    detector = config.detector
    surfaces, x_over_x0 = (
        Surface.stack(each.surface for each in detector.scatterers),
        detector.per_scatterer("x_over_x0"),
    )
    layer_of = {scatterer: layer for layer, scatterer in enumerate(detector.layer_scatterers)}
    most = np.zeros((2, len(layer_of), len(layer_of)), np.float32)
    for arcs, cot_theta in zip(*example_tracks(config, surfaces), strict=True):
        crossed = np.argsort(arcs)[: np.isfinite(arcs).sum()]
        incidence = np.abs(surfaces.depth(1.0, cot_theta)) / np.hypot(1, cot_theta) if detector.path_length else 1
        material, arc = (x_over_x0 / np.maximum(incidence, _LEAST_INCIDENCE))[crossed], arcs[crossed]
        active = [(place, layer_of[each]) for place, each in enumerate(crossed.tolist()) if each in layer_of]
        for number, (start, inner) in enumerate(active):
            for end, outer in active[number + 1 : number + 2 + _MOST_BETWEEN]:
                if end > start + 1:
                    share = (arc[start + 1 : end] - arc[start]) / (arc[end] - arc[start])
                    sums = np.array([share, 1 - share]) ** 2 @ material[start + 1 : end]
                    most[:, inner, outer] = np.maximum(most[:, inner, outer], sums)
    return most
