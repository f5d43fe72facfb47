"""How a loss of energy and a field map change the curvature along a track, and with it the segments' angles."""

from dataclasses import dataclass

import numpy as np

from tripletfit.model.base.arrays import Bools, Floats, Ints
from tripletfit.model.config.detector import Detector
from tripletfit.model.event_data.measurements import Measurements
from tripletfit.model.reference.crossings import Crossings
from tripletfit.model.reference.material import slowing, traversed
from tripletfit.model.reference.segment import Segment

_GAUSS_POINTS = 4


@dataclass(frozen=True)
class Profile:
    """κ is that of the particle as it arrives at its first hit, in the field `field_t`.

    The crossings cut each segment into pieces, of shape (slots + 1, segments, tracks), of constant momentum.
    """

    offset: Floats  # (3, segments, tracks): the angles are `offset + slope·κ` more than those of a helix of κ
    slope: Floats
    scattering: Floats  # for each piece: σMS² at its end, over that of a particle that has lost nothing
    kappa: Floats  # for each piece: what its momentum gives in the field `field_t`
    stopped: Bools

    def turns(self, kappa: Floats) -> Floats:
        return self.offset + self.slope * kappa


def curvature_profile(
    hits: Measurements, path: Segment, crossings: Crossings, detector: Detector, *, backwards: bool = False
) -> Profile:
    """For hits that are listed `backwards`, κ is that of the first segment, and the particle gains energy."""
    start = hits.x[:-1] + 1j * hits.y[:-1]
    edges = np.concatenate(
        [
            np.zeros((1, *start.shape)),
            crossings.in_slots(crossings.fraction, 1, start.shape),
            np.ones((1, *start.shape)),
        ]
    )
    widths = np.diff(edges, axis=0)

    def field_at(fraction: Floats | float) -> Floats | float:
        if detector.field_map is None:
            return 1.0
        radius = np.abs(start + path.way_to(fraction)[0])
        return detector.field_ratio(radius, hits.z[:-1] + fraction * np.diff(hits.z, axis=0))

    lost = _losses(hits.scatterer[:-1], hits.normal[:-1].dot(path.direction(path.leaving)), crossings, detector)
    if backwards:
        lost = lost[0, 0] - lost
    central_field = field_at(0.5)
    shown = 2 * path.half_bend / (path.length * central_field)
    weight = path.length**2 / (path.length**2).sum(axis=0)
    reference = (weight * shown * slowing(detector, shown, -(lost * widths).sum(axis=0))[0]).sum(axis=0)
    factor, derivative = slowing(detector, reference, lost)
    survives = slowing(detector, (weight * shown).sum(axis=0), np.abs(lost[-1, -1]))[0] + factor[-1, -1]

    # Each piece's curvature as a linear function of κ. One value for each segment needs no integral.
    linear = np.stack([(factor - derivative) * reference, derivative])
    uniform = linear[:, 0] * central_field
    turns = (uniform - np.array([0, 1])[:, None, None])[:, None] * path.by_curvature()
    nodes, shares = np.polynomial.legendre.leggauss(_GAUSS_POINTS)
    for piece in range(detector.field_map is None, len(widths)):
        for node, share in zip((nodes + 1) / 2, shares / 2, strict=True):
            fraction = edges[piece] + node * widths[piece]
            kink = (linear[:, piece] * field_at(fraction) - uniform) * (share * widths[piece] * path.length)
            turns -= kink[:, None] * path.by_azimuthal_kink(fraction)

    mass2 = (detector.mass_mm * reference) ** 2
    scattering = factor**2 * (1 + mass2 * factor**2) / (1 + mass2)
    stopped = np.isnan(survives) & np.isfinite(shown).all(axis=0)
    return Profile(turns[0], turns[1], scattering, factor * reference, stopped)


def _losses(scatterer: Ints, incidence: Floats, crossings: Crossings, detector: Detector) -> Floats:
    """The energy lost before each piece, from the first hit's layer on."""
    loss = detector.per_scatterer("energy_loss_gev")
    at_hits = traversed(detector, loss[scatterer], incidence)
    between = crossings.in_slots(traversed(detector, loss[crossings.scatterer], crossings.incidence), 0, at_hits.shape)
    within = np.cumsum(np.concatenate([at_hits[None], between]), axis=0)
    return np.asarray(within + np.cumsum(within[-1], axis=0) - within[-1])
