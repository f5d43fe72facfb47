"""The hit-pair table: a hit's |z| and radius give its window in a layer further out."""

from dataclasses import dataclass

import numpy as np

from tripletfit.luts.helices import PhaseSpace, arc_and_azimuth
from tripletfit.luts.surface_tracks import MIN_INCIDENCE
from tripletfit.model.base.arrays import Columns, Floats
from tripletfit.model.finding.points import PHI_STEP
from tripletfit.model.finding.windows import Axis

_BENDINGS, _PERIGEES = 32, 9


@dataclass(frozen=True)
class _AtRadius:
    """Unscattered tracks at some radius."""

    radius: Floats
    arc: Floats
    phi: Floats
    tilt: Floats

    @property
    def incidence(self) -> Floats:
        return np.maximum(np.cos(self.tilt), MIN_INCIDENCE)


class _Pairs:
    """Tracks from all over the transverse phase space, by (radial bin, its end, face of the outer layer, track)."""

    def __init__(self, space: PhaseSpace, inner: int, outer: int, bin_radii: Floats) -> None:
        self._space = space
        self.bending, perigee = space.unscattered(outer, _BENDINGS, _PERIGEES)

        def crossing(radius: Floats) -> _AtRadius:
            arc, phi = arc_and_azimuth(self.bending, perigee, radius)
            return _AtRadius(radius, arc, phi, self.bending * arc - phi)

        self.inner, self.outer = crossing(bin_radii[:, :, None, None]), crossing(space.radii(outer)[:, None])
        self._scatterers = {
            scatterer: crossing(np.array(scatterer.radius_mm + scatterer.spread_mm))
            for scatterer in space.scatterers_before(outer)
        } | {space.detector.layers[inner]: self.inner}
        # A track that curls a long way cannot be steep, or it would leave the barrel.
        length = space.detector.layers[-1].half_length_mm + space.tracks.z0_max_mm
        self.cot_max = np.minimum(space.cot_max, length / crossing(space.radii(-1)[0]).arc)
        blur = np.maximum(self._phi_blur(np.zeros(1)), self._phi_blur(self.cot_max))
        self.phi_reach = np.abs(self.outer.phi - self.inner.phi) + blur + space.phi_error(inner, outer)

    def _shifts(self, start: _AtRadius, end: _AtRadius, cot_theta: Floats) -> Floats:
        """How far along its layer the crossing `end` moves for a kink at `start`: in φ, and in ϑ, which changes pT."""
        turn, cos_theta = self.bending * np.maximum(end.arc - start.arc, 0), cot_theta / np.hypot(1, cot_theta)
        sideways = np.broadcast_arrays(np.sin(turn), (1 - np.cos(turn)) * cos_theta)
        return np.asarray(np.array(sideways) / (self.bending * end.incidence))

    def _phi_blur(self, cot_theta: Floats) -> Floats:
        variance = np.zeros(1)
        for scatterer, start in self._scatterers.items():
            outer, inner = (self._shifts(start, end, cot_theta) / end.radius for end in (self.outer, self.inner))
            kink = self._space.kink(scatterer, self.bending, cot_theta, start.incidence)
            variance = variance + kink**2 * ((outer[0] - inner[0]) ** 2 + (outer[1] - inner[1]) ** 2)
        return np.sqrt(variance)

    def rise(self, cot_theta: Floats, side: int) -> Floats:
        """The least or the greatest Δz of a pair whose inner hit is seen from the origin at `cot_theta`."""
        ratio, variance = self.outer.arc / self.inner.arc, np.zeros(1)
        steepness = np.minimum(np.abs(cot_theta), self.cot_max)
        for scatterer, start in self._scatterers.items():
            outer, inner = (self._shifts(start, end, steepness) * np.sin(end.tilt) for end in (self.outer, self.inner))
            by_phi, by_bending = (steepness * np.abs(outer[plane] - ratio * inner[plane]) for plane in (0, 1))
            lever = np.where(start.arc > self.inner.arc, self.outer.arc - start.arc, (ratio - 1) * start.arc)
            by_theta = np.hypot(1, steepness) * lever
            kink = self._space.kink(scatterer, self.bending, steepness, start.incidence)
            variance = variance + kink**2 * (by_phi**2 + (by_theta + by_bending) ** 2)
        return np.asarray(cot_theta * (self.outer.arc - self.inner.arc) + side * np.sqrt(variance))


def phi_reach(space: PhaseSpace, inner: int, outer: int) -> float:
    """The largest |Δφ| of a pair."""
    return float(_Pairs(space, inner, outer, space.radii(inner)[None]).phi_reach.max())


def pair_words(space: PhaseSpace, inner: int, outer: int, z_axis: Axis, radial_bins: Axis) -> Columns:
    """The fields in steps, not yet rounded, with shape (z bins, radial bins)."""
    layers, z_step = space.detector.layers, space.grid.z_step_mm
    pairs = _Pairs(space, inner, outer, space.bin_radii(inner, radial_bins))
    z_error = space.sigmas * np.hypot(layers[inner].sigma_z_mm, layers[outer].sigma_z_mm) + 2 * z_step
    edges = (z_axis.edges() * z_step).reshape(-1, 1, 1, 1, 1)
    z_least, z_most = edges[:-1] - z_error, edges[1:] + z_error
    way_on = pairs.outer.arc - pairs.inner.arc

    # cot ϑ is bounded by the origin, by η, and by the ends of all the layers still to cross.
    steepest = pairs.cot_max + space.total_kink(pairs.bending) * np.hypot(1, pairs.cot_max)
    low = pairs.rise(np.maximum((z_least - space.tracks.z0_max_mm) / pairs.inner.arc, -steepest), -1)
    high = pairs.rise(np.minimum((z_most + space.tracks.z0_max_mm) / pairs.inner.arc, steepest), 1)
    slack = (steepest - pairs.cot_max) * way_on
    for ahead in range(outer, len(layers)):
        share = np.minimum(way_on / (space.radii(ahead)[0] - space.radii(inner)[1]), 1)
        low = np.maximum(low, -(layers[ahead].half_length_mm + z_most) * share - slack)
        high = np.minimum(high, np.maximum(layers[ahead].half_length_mm - z_least, 0) * share + slack)

    possible, samples = low <= high, (2, 3, 4)
    return {
        "phi_reach": np.where(possible, pairs.phi_reach, 0).max(samples) / PHI_STEP,
        "z_low": (np.where(possible, low, np.inf).min(samples) - z_error) / z_step,
        "z_high": (np.where(possible, high, -np.inf).max(samples) + z_error) / z_step,
    }
