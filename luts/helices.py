"""The tracks that a window must hold: the phase space of `[tracks]`, widened by the material and hit errors.

In the transverse plane a track is a circle of curvature `bending`, which passes the beam line at the distance
`perigee`. Both are positive for a track that turns counter-clockwise around the beam line.
"""

import math

import numpy as np

from tripletfit.luts.surface_tracks import MAX_LOSS, MIN_INCIDENCE
from tripletfit.model.base.arrays import Bools, Floats
from tripletfit.model.config import Config
from tripletfit.model.config.layer import Layer
from tripletfit.model.finding.points import PHI_STEP, Grid
from tripletfit.model.finding.sequences import about_the_beam, reaching_bending
from tripletfit.model.finding.windows import Axis
from tripletfit.model.reference.material import scattering_strength


class PhaseSpace:
    """Limits that hold to `sigmas` standard deviations."""

    def __init__(self, config: Config, sigmas: float) -> None:
        self.detector, self.tracks, self.sigmas = config.detector, config.tracks, sigmas
        self.grid, self._surfaces = Grid.of(config.detector), about_the_beam(config.detector.surfaces, config)
        self.cot_max = math.sinh(config.tracks.eta_max)
        self._weakest_field, strongest, self._field_changes = _field_along_tracks(config)
        self._bending_limit = config.max_transverse_curvature * strongest
        bending = np.array(reaching_bending(config) * strongest)
        # A kink in ϑ changes pT.
        self.bending_max = float(bending * (1 + self.total_kink(bending) + self._tightening(-1, bending)))

    def scatterers_before(self, layer: int) -> list[Layer]:
        """All the material, active or not, that a track has crossed when it reaches `layer`."""
        return [
            scatterer
            for scatterer in self.detector.scatterers
            if scatterer.radius_mm < self.detector.layers[layer].radius_mm
        ]

    def kink(
        self, scatterer: Layer, bending: Floats, cot_theta: Floats | float, incidence: Floats | float = 1.0
    ) -> Floats:
        """The largest kink in the transverse plane. That in ϑ is smaller by sin ϑ."""
        sin_theta = 1 / np.sqrt(1 + np.square(cot_theta))
        steepness = sin_theta * np.maximum(incidence, MIN_INCIDENCE)
        kappa = bending * sin_theta / self._weakest_field
        strength = scattering_strength(self.detector, np.array(scatterer.x_over_x0), steepness, kappa)
        strength = strength / self._weakest_field**2
        # A change of curvature bends a track no further aside than a kink of half the angle that it adds on the way.
        drift = self._loss(scatterer, bending, incidence) * self.detector.layers[-1].radius_mm / 2
        return np.asarray((self.sigmas * np.sqrt(strength) + drift) * np.abs(bending))

    def _loss(self, scatterer: Layer, bending: Floats, incidence: Floats | float = 1.0) -> Floats | float:
        """The largest share by which the bending changes, through a loss or in the field behind the layer.

        With no `sigmas` both count for nothing.
        """
        if not (self.detector.varies_curvature and self.sigmas):
            return 0.0
        inverse_pt = np.abs(bending) / (self.detector.gev_per_mm * self._weakest_field)
        share = scatterer.energy_loss_gev * inverse_pt * np.hypot(1, self.detector.mass_gev * inverse_pt)
        return np.minimum(share / np.maximum(incidence, MIN_INCIDENCE) + self._field_changes[scatterer], MAX_LOSS)

    def _tightening(self, layer: int, bending: Floats) -> Floats | float:
        """By what share energy loss has raised the bending of a track that reaches `layer`."""
        lost = np.minimum(sum(self._loss(scatterer, bending) for scatterer in self.scatterers_before(layer)), MAX_LOSS)
        return np.asarray(lost / (1 - lost))

    def widest_kink(self, scatterer: Layer, bending: Floats, incidence: Floats | float = 1.0) -> Floats:
        """At any ϑ: a steep track crosses the most material, and a central one is the slowest."""
        return np.maximum(*(self.kink(scatterer, bending, cot, incidence) for cot in (0.0, self.cot_max)))

    def triplet_kink(
        self, layers: list[int], bending: Floats, cot_theta: Floats | float, incidence: Floats | float
    ) -> Floats:
        """At the middle of three layers. Material between them counts the more, the nearer to the middle it lies."""
        radii = self.detector.per_layer("radius_mm")[layers]
        shares = {scatterer: np.interp(scatterer.radius_mm, radii, (0, 1, 0)) for scatterer in self.detector.scatterers}
        kinks = (
            share * self.kink(scatterer, bending, cot_theta, incidence) for scatterer, share in shares.items() if share
        )
        return np.asarray(np.sqrt(sum(kink**2 for kink in kinks)))

    def total_kink(self, bending: Floats) -> Floats:
        return np.asarray(
            np.sqrt(sum(self.widest_kink(scatterer, bending) ** 2 for scatterer in self.scatterers_before(-1)))
        )

    def perigee_reach(self, layer: int, bending: Floats) -> Floats:
        """The largest |d0| of a track that reaches `layer`: scattering moves its point of origin."""
        blurs = (
            scatterer.radius_mm * self.widest_kink(scatterer, bending) for scatterer in self.scatterers_before(layer)
        )
        return np.asarray(self.tracks.d0_max_mm + np.sqrt(sum(blur**2 for blur in blurs)))

    def gets_through(self, layer: int, bending: Floats, perigee: Floats) -> Bools:
        """Which circles cross `layer` and, with the help of scattering, the last."""
        farthest = 2 / np.abs(bending) - np.sign(bending) * perigee
        last = self.radii(-1)[0] * (1 - self.total_kink(bending))
        return np.asarray((farthest >= np.maximum(last, self.radii(layer)[0])) & (bending * perigee < 1))

    def unscattered(self, layer: int, bendings: int, perigees: int) -> tuple[Floats, Floats]:
        """The bending and the perigee of a grid of tracks that reach `layer`. Those that turn clockwise mirror them."""
        perigee = np.linspace(-1, 1, perigees)[:, None] * self.tracks.d0_max_mm
        limit = self._bending_limit * (1 + self._tightening(layer, np.array(self._bending_limit)))
        sharpest = np.minimum(limit, 2 / (self.radii(-1)[0] + perigee))
        bending = sharpest * np.linspace(1e-6, 1, bendings)
        return bending.ravel(), np.broadcast_to(perigee, bending.shape).ravel()

    def bendings(self, count: int) -> Floats:
        """An even `count` of them over the whole range, so that none is zero."""
        return np.linspace(-self.bending_max, self.bending_max, count)

    def phi_error(self, *layers: int) -> float:
        """Of a difference in φ between hits, rounding included."""
        errors = (self.detector.layers[at].sigma_t_mm / self.detector.layers[at].radius_mm for at in layers)
        return self.sigmas * math.hypot(*errors) + 2 * PHI_STEP

    def radii(self, layer: int) -> Floats:
        """The least and the greatest of a crossing."""
        surface = self._surfaces[layer]
        return np.array([surface.position - surface.spread, surface.position + surface.spread])

    def bin_radii(self, layer: int, radial_bins: Axis) -> Floats:
        """The same for hits measured in each radial bin, with shape (bins, 2)."""
        edges = radial_bins.edges() * self.grid.r_step_mm
        edges[0], edges[-1] = 0, np.inf
        slack = self.sigmas * self.detector.layers[layer].sigma_r_mm + self.grid.r_step_mm
        least, most = self.radii(layer)
        return np.asarray(np.stack([edges[:-1] - slack, edges[1:] + slack], axis=1).clip(least, most))


def _field_along_tracks(config: Config) -> tuple[float, float, dict[Layer, float]]:
    """On straight tracks: the least and the greatest field over `field_t`, and its change behind each layer."""
    detector = config.detector
    if detector.field_map is None:
        return 1.0, 1.0, dict.fromkeys(detector.scatterers, 0.0)
    last, spread = detector.layers[-1], np.linspace(-1, 1, 33)
    radius = np.append(0, np.minimum(detector.per_scatterer("radius_mm"), last.radius_mm))[:, None, None]
    z0, z_last = config.tracks.z0_max_mm * spread[::8, None], last.half_length_mm * spread
    field = np.asarray(detector.field_ratio(radius, z0 + (z_last - z0) * radius / last.radius_mm))
    changes = np.abs(field[2:] / field[1:-1] - 1).max(axis=(1, 2))
    return float(field.min()), float(field.max()), dict(zip(detector.scatterers, [*changes, 0.0], strict=True))


def perigee_of(bending: Floats, radius: Floats, tilt: Floats) -> Floats:
    """Of a circle that crosses `radius` at the angle `tilt` to the normal."""
    moment = radius * np.sin(tilt) - bending * radius * radius / 2  # the same at every radius
    return np.asarray(2 * moment / (1 + np.sqrt(np.maximum(1 - 2 * bending * moment, 0))))


def arc_and_azimuth(bending: Floats, perigee: Floats, radius: Floats) -> tuple[Floats, Floats]:
    """From the perigee to `radius`. A circle that does not get there gives its nearest point.

    `Step.from_perigee` gives NaN for that, but a window must also hold the tracks that scattering helps to get there.
    """
    chord2 = np.maximum(radius * radius - perigee * perigee, 0) / np.maximum(1 - bending * perigee, 1e-6)
    half_bend = np.arcsin(np.clip(np.sqrt(chord2) * bending / 2, -1, 1))
    chord = 2 * np.sin(half_bend) / bending
    return 2 * half_bend / bending, np.arctan2(chord * np.sin(half_bend) - perigee, chord * np.cos(half_bend))
