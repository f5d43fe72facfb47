"""A track's hits as the floating-point fits take them: points with axes and errors. The fits know no shapes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tripletfit.model.base.arrays import Bools, Floats, Ints, map_arrays
from tripletfit.model.config.detector import Detector
from tripletfit.model.config.layer import STRIP_RATIO, STRIP_SIGMA_MM
from tripletfit.model.config.module_table import UNKNOWN
from tripletfit.model.event_data.track_hits import HitsOnModules, TrackHits
from tripletfit.model.geometry.surface import Surface
from tripletfit.model.geometry.vector import Points, Vector, nothing


@dataclass(frozen=True)
class Axis(Vector):
    """A unit vector along which a hit has an error of its own."""

    sigma: Floats
    offset: Floats  # where the hit was measured, if its point has been moved away from there


@dataclass(frozen=True)
class Measurements:
    """Arrays of shape (hits, tracks), in order along the track. Indexing applies to all of them."""

    x: Floats
    y: Floats
    z: Floats
    scatterer: Ints  # the layer's place in `detector.scatterers`
    inside: Bools  # the detector's envelope
    fine: Axis
    coarse: Axis  # along which a strip runs
    normal: Axis

    @staticmethod
    def of(hits: TrackHits, detector: Detector) -> "Measurements":
        if detector.is_barrel:
            surface, sigmas = detector.surfaces[0], (hits.sigma_t, hits.sigma_z, hits.sigma_r)
        else:
            surface, errors = detector.surfaces[hits.layer], (hits.sigma_r, hits.sigma_z)
            sigmas = hits.sigma_t, surface.along(*errors), np.abs(surface.depth(*errors))
        all_active = len(detector.layers) == len(detector.scatterers)
        scatterer = hits.layer if all_active else np.array(detector.layer_scatterers)[hits.layer]
        inside = detector.encloses(hits.x, hits.y, hits.z)
        axes = _axes(surface, hits.x, hits.y, sigmas)
        if isinstance(hits, HitsOnModules) and (modules := detector.placed_modules):
            known, own = hits.module != UNKNOWN, modules.axes[..., hits.module]
            axes = [
                replace(
                    axis, **{name: np.where(known, parts[at], getattr(axis, name)) for at, name in enumerate("xyz")}
                )
                for axis, parts in zip(axes, own, strict=True)
            ]
        return Measurements(hits.x, hits.y, hits.z, scatterer, inside, *axes)

    @staticmethod
    def unmeasured(position: Points, z: Floats, scatterer: Ints, detector: Detector) -> "Measurements":
        """Points at which a track only scatters."""
        x, y, surface = position.real, position.imag, detector.scatterer_surfaces[scatterer]
        axes = _axes(surface, x, y, (np.zeros_like(z),) * 3)
        return Measurements(x, y, z, scatterer, np.ones(z.shape, bool), *axes)

    def __getitem__(self, index: Any) -> "Measurements":
        return self.map(lambda values: values[index])

    def map(self, function: Callable[..., Any], *others: "Measurements") -> "Measurements":
        return map_arrays(function, self, *others)

    @property
    def position(self) -> Points:
        return self.x + 1j * self.y

    @property
    def is_strip(self) -> Bools:
        if self.coarse.sigma.max(initial=0) < STRIP_SIGMA_MM:
            return np.zeros(self.x.shape, bool)
        return self.coarse.sigma >= np.maximum(STRIP_SIGMA_MM, STRIP_RATIO * self.fine.sigma)

    @property
    def hits_per_track(self) -> int:
        return int(self.x.shape[0])

    @property
    def tracks(self) -> int:
        return int(self.x.shape[1])


def _axes(surface: Surface, x: Floats, y: Floats, sigmas: tuple[Floats, ...]) -> list[Axis]:
    unmoved = nothing(x.shape)
    return [
        Axis(axis.x, axis.y, axis.z, sigma, unmoved) for axis, sigma in zip(surface.axes(x, y), sigmas, strict=True)
    ]
