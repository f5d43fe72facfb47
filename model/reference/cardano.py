"""Real roots of cubic equations, by Cardano's formula."""

import numpy as np

from tripletfit.model.base.arrays import Floats


def nearest_real_root(coefficients: tuple[Floats, Floats, Floats, Floats], guess: Floats) -> Floats:
    """The real root of a3·x³ + a2·x² + a1·x + a0 that is nearest to `guess`, which should be of order 1.

    Where |a0| > |a3| the equation is solved for 1/x. The other two roots are then never so large that they swamp the
    wanted one, and a3 may be 0.
    """
    inverted = np.abs(coefficients[3]) > np.abs(coefficients[0])
    a3, a2, a1, a0 = np.where(inverted, coefficients[::-1], coefficients)
    with np.errstate(all="ignore"):
        roots = _real_roots(a2 / a3, a1 / a3, a0 / a3)
        roots = np.where(inverted, 1 / roots, roots)
    nearest = np.nan_to_num(np.abs(roots - guess), nan=np.inf).argmin(axis=0)
    root: Floats = np.take_along_axis(roots, nearest[None], axis=0)[0]
    return root


def _real_roots(b: Floats, c: Floats, d: Floats) -> Floats:
    """Of x³ + b·x² + c·x + d, in three rows. A single real root stands in all three."""
    shift = b / 3
    p, q = c / 3 - shift * shift, shift * (shift * shift - c / 2) + d / 2  # t³ + 3p·t + 2q, with t = x + shift
    discriminant = q * q + p * p * p
    # Of the two cube roots, take the one whose terms add up, and get the other from their product.
    larger = np.cbrt(-q - np.copysign(np.sqrt(discriminant), q))
    roots = np.stack([np.where(larger == 0, 0, larger - p / larger)] * 3)
    three = discriminant < 0
    size = np.sqrt(-p[three])
    angle = np.arccos(np.clip(-q[three] / size**3, -1, 1))
    roots[:, three] = 2 * size * np.cos((angle + 2 * np.pi * np.arange(3)[:, None]) / 3)
    return np.asarray(roots - shift)
