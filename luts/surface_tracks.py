"""A grid of ideal tracks through one layer, and how far real tracks can stray from them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tripletfit.model.base.arrays import Bools, Floats
from tripletfit.model.config import Config
from tripletfit.model.finding.sequences import about_the_beam, crossed_arcs
from tripletfit.model.geometry.helix import Step
from tripletfit.model.geometry.passages import Helices, Passages, passages
from tripletfit.model.geometry.surface import Surface
from tripletfit.model.reference.material import scattering_strength

# Tracks that graze a layer more closely are too rare to widen every window for.
MIN_INCIDENCE = 0.1
# So are those that nearly stop.
MAX_LOSS = 0.5
_SLOPES, _BENDINGS = 7, 8


@dataclass(frozen=True)
class GridHits:
    """Where some tracks cross a layer, and their unit direction there in r, φ and z."""

    at: Passages
    heading: Floats
    surface: Surface
    sigmas: tuple[float, float, float]  # of a measured r, r·φ and z

    @property
    def play(self) -> Floats:
        """How far along its track a hit can lie from the nominal surface."""
        return np.asarray(self.surface.spread / incidence(self.surface, self.heading))


class TrackGrid:
    """The tracks have the axes (place in the layer, slope, d0, bending), and all bend the same way."""

    def __init__(self, config: Config, layer: int, places: Floats) -> None:
        self._config, detector, tracks = config, config.detector, config.tracks
        self._scatterers = about_the_beam(Surface.stack(each.surface for each in detector.scatterers), config)
        self._index = detector.layer_scatterers
        r, z = detector.surfaces[layer].point(places[:, None, None, None])
        d0 = np.array([[-1], [1]]) * np.minimum(tracks.d0_max_mm, 0.9 * r)
        sharpest = np.minimum(config.max_transverse_curvature * _most_tightening(config), 1.99 / (r + np.abs(d0)))
        bending = sharpest * np.linspace(1e-6, 1, _BENDINGS)
        arc, cot_max = Step.from_perigee(r, d0, bending).arc, math.sinh(tracks.eta_max)
        least, most = (z - tracks.z0_max_mm) / arc, (z + tracks.z0_max_mm) / arc
        self._within = _dilated(least <= cot_max) & _dilated(most >= -cot_max)
        least, most = (np.clip(end, -cot_max, cot_max) for end in (least, most))
        cot_theta = least + (most - least) * np.linspace(0, 1, _SLOPES)[:, None, None]
        self.helices = Helices(*np.broadcast_arrays(z - arc * cot_theta, cot_theta, bending, d0))
        self.shape = cot_theta.shape
        self._at = passages(self._scatterers, self.helices)
        arcs = crossed_arcs(self._scatterers, self._at)
        arcs[self._index[layer]] = self._at.arc[self._index[layer]]  # the first and the last place lie on the edges
        self._arcs, self._active = arcs, arcs[list(self._index)]
        self._within = self._within & _dilated(np.isfinite(self._active).sum(axis=0) >= config.min_hits)
        self._kinks, self._drifts = self._scattering()

    def crossing(self, layers: list[int], most_before: int = 64, most_between: int = 64) -> Bools:
        """The tracks that cross these layers in this order, and their neighbours. Both bounds count other layers."""
        places = [self._index[layer] for layer in layers]
        arcs = self._at.arc[places]
        chosen = self._within & (np.diff(arcs, axis=0) > 0).all(axis=0)
        for place in places:
            surface, at = self._scatterers[place], self._at[place]
            along = surface.along(at.r, at.z)
            chosen = chosen & _dilated(~(along < surface.low)) & _dilated(along <= surface.high)
        before = (self._active < arcs[0]).sum(axis=0)
        between = ((self._active > arcs[0]) & (self._active < arcs[-1])).sum(axis=0) - (len(layers) - 2)
        return np.asarray(chosen & _dilated(before <= most_before) & _dilated(between <= most_between))

    def hits(self, layer: int, chosen: Bools) -> GridHits:
        place, spec = self._index[layer], self._config.detector.layers[layer]
        at, sigmas = self._at[place][chosen], (spec.sigma_r_mm, spec.sigma_t_mm, spec.sigma_z_mm)
        return GridHits(at, _heading(at, self.helices.cot_theta[chosen]), self._scatterers[place], sigmas)

    def scatter(
        self, chosen: Bools, hits: list[GridHits], *weightings: Sequence[Floats]
    ) -> list[tuple[Floats, Floats]]:
        """For sums of the hits' offsets across the track: the σ from scattering, and the most from changes of κ."""
        arcs = self._arcs[:, chosen]
        inner = np.flatnonzero((arcs < hits[-1].at.arc).any(axis=1))
        kinks, drifts = self._kinks[inner][:, chosen], self._drifts[inner][:, chosen]
        ways = [np.maximum(hit.at.arc - arcs[inner], 0) for hit in hits]
        results = []
        for weights in weightings:
            terms = [weight * way for weight, way in zip(weights, ways, strict=True)]
            bent = sum(term * way for term, way in zip(terms, ways, strict=True)) / 2
            results.append((np.sqrt(((kinks * sum(terms)) ** 2).sum(axis=0)), np.abs(drifts * bent).sum(axis=0)))
        return results

    @np.errstate(invalid="ignore")
    def _scattering(self) -> tuple[Floats, Floats]:
        """At each scatterer: the σ of the offset for each mm of arc behind it, and the largest change of bending."""
        detector, at, helices = self._config.detector, self._at, self.helices
        each = (slice(None), None, None, None, None)
        steepness = incidence(self._scatterers[each], _heading(at, helices.cot_theta))
        sin_theta, field = 1 / np.hypot(1, helices.cot_theta), np.ones(1)
        if detector.field_map is not None:
            field = np.asarray(detector.field_ratio(np.nan_to_num(at.r), np.nan_to_num(at.z)))
        kappa = helices.bending * sin_theta / field
        strength = scattering_strength(detector, detector.per_scatterer("x_over_x0")[each], steepness, kappa)
        inverse_p = kappa / detector.gev_per_mm
        loss = detector.per_scatterer("energy_loss_gev")[each] * inverse_p * np.hypot(1, detector.mass_gev * inverse_p)
        change = loss / steepness
        if detector.field_map is not None:
            order = np.argsort(self._arcs, axis=0)
            onward = np.take_along_axis(np.where(np.isfinite(self._arcs), field, np.nan), order, axis=0)
            steps = np.nan_to_num(np.abs(np.diff(onward, axis=0, append=np.nan) / onward))
            change = change + np.take_along_axis(steps, np.argsort(order, axis=0), axis=0)
        drifts = np.minimum(change, MAX_LOSS) * helices.bending
        return np.nan_to_num(np.sqrt(strength) * kappa / sin_theta), np.nan_to_num(drifts)


def incidence(surface: Surface, heading: Floats) -> Floats:
    """Grazing is judged in each plane apart, since a forward track meets every cylinder at a small angle."""
    least = MIN_INCIDENCE * np.hypot(heading[0], heading[1])
    return np.asarray(np.maximum(np.abs(surface.depth(heading[0], heading[2])), least))


def _heading(at: Passages, cot_theta: Floats) -> Floats:
    return np.asarray(np.broadcast_arrays(np.cos(at.tilt), np.sin(at.tilt), cot_theta) / np.hypot(1, cot_theta))


def _most_tightening(config: Config) -> float:
    """By how much the field map and the loss of energy can raise the bending of the softest track."""
    detector, pt = config.detector, config.tracks.pt_min_gev
    losses = np.sort(detector.per_scatterer("energy_loss_gev"))[-16:].sum() * math.hypot(1, detector.mass_gev / pt)
    r, z = detector.surfaces.point(np.linspace(detector.surfaces.low, detector.surfaces.high, 9))
    return max(float(np.max(detector.field_ratio(r, z))), 1) / (1 - min(losses / pt, MAX_LOSS))


def _dilated(chosen: Bools) -> Bools:
    """With the neighbours in place and in slope, since an edge runs somewhere between two tracks of the grid."""
    for axis in (0, 1):
        chosen, before = chosen.swapaxes(0, axis).copy(), chosen.swapaxes(0, axis)
        chosen[1:] |= before[:-1]
        chosen[:-1] |= before[1:]
        chosen = chosen.swapaxes(0, axis)
    return chosen
