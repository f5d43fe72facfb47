"""The third-hit table: a pair's |Δφ| and radii give the window in φ, and the factors that turn its Δz into one in z."""

import numpy as np

from tripletfit.luts.helices import PhaseSpace, arc_and_azimuth, perigee_of
from tripletfit.luts.pair_table import phi_reach
from tripletfit.model.base.arrays import Columns, Floats
from tripletfit.model.finding.plan import Extension
from tripletfit.model.finding.points import PHI_STEP
from tripletfit.model.finding.windows import GAIN_FRACTION_BITS, Axis

_BENDINGS = 128
_LOWER_ENDS = ("phi_low", "gain_low")


def third_words(space: PhaseSpace, extension: Extension, turns: Axis, far_bins: Axis, near_bins: Axis) -> Columns:
    """The fields in steps, not yet rounded, with shape (Δφ bins, far radial bins, near radial bins).

    A word covers the corners of its bin. Where no track gives such a pair, the lower ends are +∞ and the others −∞.
    """
    edges = turns.edges() * PHI_STEP
    edges[-1] = max(edges[-1], phi_reach(space, *sorted((extension.far, extension.near))))
    error = space.phi_error(extension.far, extension.near)
    turn = np.stack([edges[:-1] - error, edges[1:] + error], axis=1)
    # Bins beyond the layer's spread share their radii.
    (far, far_corner), (near, near_corner) = (
        np.unique(space.bin_radii(layer, radial_bins), return_inverse=True)
        for layer, radial_bins in ((extension.far, far_bins), (extension.near, near_bins))
    )
    corners = [
        _corner_words(space, extension, turn.reshape(-1, 1, 1, 1), radius, near[:, None, None]) for radius in far
    ]

    def by_bin(name: str) -> Floats:
        values = np.stack([corner[name] for corner in corners], axis=1).reshape(len(turns), 2, len(far), len(near))
        values = values[:, :, far_corner][..., near_corner]
        return np.asarray((values.min if name in _LOWER_ENDS else values.max)(axis=(1, 3, 5)))

    # A bin around Δφ = 0 can hold the whole phase space between its corners.
    possible = np.logical_or(by_bin("possible"), turn[:, :1, None] <= 0)
    steps = dict.fromkeys(("phi_low", "phi_high"), PHI_STEP) | {"z_margin": space.grid.z_step_mm}
    steps |= dict.fromkeys(("gain_low", "gain_high"), 2.0**-GAIN_FRACTION_BITS)
    return {
        name: np.where(possible, by_bin(name) / step, np.inf if name in _LOWER_ENDS else -np.inf)
        for name, step in steps.items()
    }


def _corner_words(space: PhaseSpace, extension: Extension, turn: Floats, far: Floats, near: Floats) -> Columns:
    """Follow every circle through two points, kinked either way at the near one. The last axes are kink and bending."""
    bending, way = space.bendings(_BENDINGS), 1 if extension.outwards else -1
    chord = way * (near - far * np.exp(-1j * turn))  # outwards, with the near hit on the real axis
    sine = bending * np.abs(chord) / 2
    half_bend = np.arcsin(np.clip(sine, -1, 1))
    pair_arc = 2 * half_bend / bending
    tilt = np.angle(chord) + way * half_bend
    far_tilt = np.angle(chord) - way * half_bend + turn
    kinks = (space.triplet_kink(extension.layers, bending, cot, np.cos(tilt)) for cot in (0.0, space.cot_max))
    kink = np.maximum(*kinks) * np.array([[-1], [0], [1]])
    perigee = perigee_of(bending, near, np.clip(tilt + kink, -np.pi / 2, np.pi / 2))

    # The triplet's inner segment must come from the beam line, to within the spacing of the bendings.
    of_pair = perigee_of(bending, near, tilt)
    inner = np.broadcast_to(of_pair, perigee.shape) if extension.outwards else perigee
    miss = np.abs(inner) - space.perigee_reach(extension.near, bending) - np.abs(np.gradient(inner, axis=-1))
    outgoing = (np.abs(sine) <= 1) & (np.cos(tilt) > 0) & (np.cos(far_tilt) > 0)
    miss = np.where(outgoing & space.gets_through(max(extension.far, extension.near), bending, of_pair), miss, np.inf)
    closest = miss.min(axis=(-2, -1), keepdims=True)
    # A corner beyond the phase space lends its closest track, since the edge then runs through the bin.
    chosen = (miss <= np.maximum(closest, 0)) & np.isfinite(miss)

    samples = (np.broadcast_to(values, chosen.shape)[chosen] for values in (bending, perigee, near, tilt, pair_arc))
    words: Columns = {"possible": closest[..., 0, 0] <= 0}
    for name, values in _windows(space, extension, *samples).items():
        lower = name in _LOWER_ENDS
        spread = np.full(chosen.shape, np.inf if lower else -np.inf)
        spread[chosen] = values.min(axis=0) if lower else values.max(axis=0)
        words[name] = spread.min(axis=(-2, -1)) if lower else spread.max(axis=(-2, -1))
    return words


def _windows(
    space: PhaseSpace,
    extension: Extension,
    bending: Floats,
    perigee: Floats,
    near: Floats,
    tilt: Floats,
    pair_arc: Floats,
) -> Columns:
    """For single tracks, with shape (the two faces of the third layer, tracks)."""
    arc_near, phi_near = arc_and_azimuth(bending, perigee, near)
    arc_third, phi_third = arc_and_azimuth(bending, perigee, space.radii(extension.third)[:, None])
    turn = (phi_third - phi_near + np.pi) % (2 * np.pi) - np.pi
    arc = np.abs(arc_third - arc_near)
    gain = arc / pair_arc

    # The miss in z from a kink in ϑ is convex in cot ϑ, so a straight line between its ends lies above it.
    central, steepest = (
        arc * space.triplet_kink(extension.layers, bending, cot, np.cos(tilt)) * np.hypot(1, cot)
        for cot in (0.0, space.cot_max)
    )
    gain_error = np.maximum(steepest - central, 0) / (space.cot_max * pair_arc)
    sigma_z = space.detector.per_layer("sigma_z_mm")
    hit_variance = (
        sigma_z[extension.third] ** 2
        + ((1 + gain) * sigma_z[extension.near]) ** 2
        + (gain * sigma_z[extension.far]) ** 2
    )
    phi_error = space.phi_error(extension.near, extension.third)
    return {
        "phi_low": turn - phi_error,
        "phi_high": turn + phi_error,
        "gain_low": gain - gain_error,
        "gain_high": gain + gain_error,
        "z_margin": np.sqrt(central**2 + space.sigmas**2 * hit_variance) + (2 + gain) * space.grid.z_step_mm,
    }
