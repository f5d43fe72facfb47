"""What a layer does to a track that crosses it: scattering, and the mean loss of energy."""

import numpy as np

from tripletfit.model.base.arrays import Floats
from tripletfit.model.base.constants import HIGHLAND_GEV, HIGHLAND_LOG_SLOPE
from tripletfit.model.config.detector import Detector

# A layer is not endlessly thick along its surface.
MIN_INCIDENCE = 1e-3
LEAST_LOGGED = 1e-9


def traversed(detector: Detector, amount: Floats, incidence: Floats) -> Floats:
    """Of a layer's material or loss, at `incidence`, the cosine of the angle to its normal."""
    return amount / np.maximum(np.abs(incidence), MIN_INCIDENCE) if detector.path_length else amount


def scattering_strength(
    detector: Detector, x_over_x0: Floats, incidence: Floats, kappa: Floats | float, local_kappa: Floats | None = None
) -> Floats:
    """Highland's b².

    A caller may rescale it to another curvature, but not its logarithm. That takes the velocity of `local_kappa`.
    """
    material = traversed(detector, x_over_x0, incidence)
    inverse_velocity2 = 1 + (detector.mass_mm * kappa) ** 2
    strength: Floats = (HIGHLAND_GEV / detector.gev_per_mm) ** 2 * inverse_velocity2 * material
    if detector.highland_log:
        if local_kappa is not None:
            inverse_velocity2 = 1 + (detector.mass_mm * local_kappa) ** 2
        strength = (
            strength * (1 + HIGHLAND_LOG_SLOPE * np.log(np.maximum(material * inverse_velocity2, LEAST_LOGGED))) ** 2
        )
    return strength


def slowing(detector: Detector, kappa: Floats, lost: Floats) -> tuple[Floats, Floats]:
    """The factor by which κ grows when `lost` GeV of energy go, and the new κ's derivative by the old.

    Both are NaN for a particle that stops.
    """
    inverse_p = np.abs(kappa) / detector.gev_per_mm
    energy, loss = np.sqrt(1 + (detector.mass_gev * inverse_p) ** 2), lost * inverse_p  # both over p
    remaining = 1 - loss * (2 * energy - loss)
    factor = 1 / np.sqrt(np.where((loss < energy) & (remaining > 0), remaining, np.nan))
    return factor, factor**3 * (1 - loss / energy)
