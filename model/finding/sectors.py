"""Sectors in φ. The finder block takes one at a time, with margins, and sends only the tracks that it owns.

A track belongs to the sector in which it passes a reference radius. That follows from its fit and not from any one
hit, so two sectors that make slightly different tracks of a particle still agree on whose it is.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np

from tripletfit.model.arith.graph import Graph, build_graph
from tripletfit.model.arith.integer_backend import Evaluator
from tripletfit.model.arith.value import Fixed, constant, port, table
from tripletfit.model.arith.words import Format, Layout
from tripletfit.model.base.arrays import Bools, Ints
from tripletfit.model.base.errors import InputError
from tripletfit.model.config import Config
from tripletfit.model.event_data.estimates import Estimates
from tripletfit.model.finding.cuts import fit_words
from tripletfit.model.finding.planning import plan_of
from tripletfit.model.finding.points import PHI_BITS, PHI_MASK, PHI_STEP
from tripletfit.model.reference.material import scattering_strength

TURN = 1 << PHI_BITS
# The block's 1/sin ϑ comes from a table, and a fitted κ has its errors.
_SPARE_BEND = 1.08
# How far, in units of all its scattering, a track strays in azimuth from its own fit: at about 3.5 σ.
_STRAY, _INCIDENCE = 1.2, 0.5
_THETA_FRACTION_BITS, _THETA_BINS, _LEVER_BITS, _FACTOR_BITS = 8, 1024, 16, 17


@dataclass(frozen=True, eq=False)
class Sectors:
    """Azimuths are about the beam, in the steps of `Points.phi`.

    Sector k owns those from `starts[k]` up to `starts[k + 1]`, and takes a layer's hits up to its margin beyond.
    """

    count: int
    starts: Ints
    margins: Ints
    radius_mm: float

    @classmethod
    @lru_cache(maxsize=16)
    def of(cls, config: Config) -> Self:
        count = config.hardware.sectors
        margins = _margins(config.widest) if count > 1 else np.zeros(len(config.detector.layers), int)
        if count > 1 and count > (most := most_sectors(config)):
            raise InputError(
                f"hardware.sectors: {count} sectors are narrower than the {margins.max() * PHI_STEP:.3g} rad by which "
                f"a track within [tracks] can turn; the largest number that works is {most}"
            )
        return cls(count, np.arange(count + 1) * TURN // count, margins, _reference_radius(config))

    @property
    def span_bits(self) -> int:
        """Of the azimuths that one sector's hits can have."""
        return min(int(np.diff(self.starts).max() + 2 * self.margins.max() - 1).bit_length(), PHI_BITS)

    def owner(self, phi: Ints) -> Ints:
        return np.searchsorted(self.starts, phi & PHI_MASK, side="right") - 1

    def holds(self, sector: Ints, layer: Ints, phi: Ints) -> Bools:
        """Whether a sector takes a hit. A number past the last sector takes none."""
        known, margin = np.minimum(sector, self.count - 1), self.margins[layer]
        start, stop = self.starts[known] - margin, self.starts[known + 1] + margin
        return np.asarray((sector < self.count) & ((phi - start) & PHI_MASK < stop - start))

    def holds_signal(self, sector: Fixed, layer: Fixed, phi: Fixed) -> Fixed:
        """`holds`, for a graph. A layer past the last counts as the last."""
        margin = table(layer.clamp(0, len(self.margins) - 1), self.margins.tolist(), 0)
        return (sector < self.count) & self._within(sector, phi, margin)

    def owning_graph(self, config: Config, fit: Layout) -> Graph:
        """Whether a `sector` `owns` a track, by its azimuth at the reference radius to first order."""
        kappa, theta, phi, d0 = ports = [port(name, fit[name]) for name in ("kappa", "theta", "phi", "d0")]
        sines = np.sin(np.ldexp(np.arange(_THETA_BINS) + 0.5, -_THETA_FRACTION_BITS)).clip(2.0**-6)
        levers = self.radius_mm / 2 / math.tau / sines
        frac = _LEVER_BITS - int(np.abs(levers).max()).bit_length()
        row = theta.scaled(_THETA_FRACTION_BITS).floor(0).clamp(0, _THETA_BINS - 1)
        lever = table(row, np.rint(np.ldexp(levers, frac)).astype(int).tolist(), frac)
        most = 2 * config.widest.max_transverse_curvature
        bend = kappa.clamp(-most, most).truncated(_FACTOR_BITS) * lever
        offset = d0.truncated(_FACTOR_BITS) * constant(1 / math.tau / self.radius_mm, 40).truncated(_LEVER_BITS)
        turns = phi.floor(PHI_BITS) + bend.floor(PHI_BITS) + offset.floor(PHI_BITS)
        sector = port("sector", Format.holding(0, self.count - 1))
        return build_graph([*ports, sector], {"owns": self._within(sector, turns.scaled(PHI_BITS), constant(0))})

    def _within(self, sector: Fixed, phi: Fixed, margin: Fixed) -> Fixed:
        known = sector.clamp(0, self.count - 1)
        start, width = (table(known, values.tolist(), 0) for values in (self.starts[:-1], np.diff(self.starts)))
        return (phi.floor(0) - start + margin).wrap(PHI_BITS, signed=False) < width + margin.scaled(1).floor(0)


class Ownership:
    """Whether sectors own tracks, whose fits have words of that `layout`."""

    def __init__(self, config: Config, layout: Layout) -> None:
        self._layout = {name: layout[name] for name in ("kappa", "theta", "phi", "d0")}
        self._owning = Evaluator(Sectors.of(config).owning_graph(config, layout))

    def __call__(self, fit: Estimates, sector: Ints) -> Bools:
        turns = np.rint(fit.perigee["phi"] / math.tau / self._layout["phi"].step).astype(np.int64)
        return self._owning(fit_words(fit, self._layout) | {"phi": turns, "sector": sector})["owns"] > 0


def most_sectors(config: Config) -> int:
    """No hit may go further than to its sector's neighbours."""
    return max(TURN // int(_margins(config.widest).max()), 1)


def _reference_radius(config: Config) -> float:
    """That of the middle layer, which makes the margins about the least."""
    radii = np.sort(config.detector.surfaces.ends()[0].mean(axis=0))
    return float(radii[(len(radii) - 1) // 2])


def _margins(config: Config) -> Ints:
    """For each layer, how far in azimuth a track within `[tracks]` can be from where `owning_graph` puts it."""
    detector, kappa, d0 = config.detector, config.max_transverse_curvature, config.tracks.d0_max_mm
    corners, offset, radius_mm = detector.extents.corners()[0], config.beam.offset_mm, _reference_radius(config)
    radii = np.linspace(np.maximum(corners.min(axis=0) - offset, 1e-3), corners.max(axis=0) + offset, 9)
    turns = [
        np.arcsin(np.clip(bend * radii / 2 + side / radii, -1, 1)) - (bend * radius_mm / 2 + side / radius_mm)
        for bend in _SPARE_BEND * kappa * np.linspace(0, 1, 9)
        for side in (-d0, d0)
    ]
    strengths = scattering_strength(detector, detector.per_scatterer("x_over_x0"), np.array(_INCIDENCE), kappa)
    crossed = plan_of(config).max_hits + len(strengths) - len(detector.layers)
    stray = _STRAY * kappa * math.sqrt(np.sort(strengths)[-crossed:].sum())
    return np.asarray(np.ceil((np.abs(turns).max(axis=(0, 1)) + stray) / PHI_STEP) + 4, int)
