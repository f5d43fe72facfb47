"""What a fit returns, and its columns in a track table."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from tripletfit.model.base.arrays import Columns, Floats, Ints, join_columns
from tripletfit.model.config import Config
from tripletfit.model.event_data.status import Status

PERIGEE = ("phi", "theta", "d0", "z0")


@dataclass(frozen=True)
class Estimates:
    """One entry for each track. `status` holds `Status` bits, and alone says which numbers mean something.

    `perigee` has those of `phi`, `theta`, `d0`, `z0` and their `sigma_…` that the fit gives.
    """

    kappa: Floats
    sigma_kappa: Floats
    chi2: Floats
    status: Ints
    perigee: dict[str, Floats] = field(default_factory=dict)

    def columns(self) -> Columns:
        return {name: values for name, values in vars(self).items() if name != "perigee"} | self.perigee

    @staticmethod
    def from_columns(columns: Columns) -> "Estimates":
        perigee = dict(columns)
        kappa, sigma_kappa, chi2, status = map(perigee.pop, ("kappa", "sigma_kappa", "chi2", "status"))
        return Estimates(kappa, sigma_kappa, chi2, status, perigee)

    @staticmethod
    def join(parts: Sequence["Estimates"]) -> "Estimates":
        return Estimates.from_columns(join_columns([part.columns() for part in parts]))


def track_table(event_id: Ints, track_id: Ints, hit_count: Ints, fit: Estimates, config: Config) -> Columns:
    """The columns of a track file. What could not be computed is NaN here, and empty in the file."""
    detector = config.detector
    fitted = (fit.status & ~int(Status.CHI2_RANGE)) == 0
    all_fitted = fitted.all()

    def kept(values: Floats) -> Floats:
        return values if all_fitted else np.where(fitted, values, np.nan)

    kappa = kept(fit.kappa)
    perigee = {name: np.full(len(kappa), np.nan) for name in PERIGEE if name not in fit.perigee}
    table: Columns = {**perigee, **{name: kept(values) for name, values in fit.perigee.items()}}
    momentum = detector.gev_per_mm / np.where(kappa == 0, np.nan, np.abs(kappa))
    return {
        "event_id": event_id,
        "track_id": track_id,
        "kappa": kappa,
        "sigma_kappa": kept(fit.sigma_kappa),
        "chi2": np.where(fit.status == 0, fit.chi2, np.nan),
        "ndf": np.where(hit_count >= 3, 2.0 * hit_count - 5 + config.beam.constrain, np.nan),
        "charge": -np.sign(kappa * detector.field_t),
        "p": momentum,
        "pt": momentum * np.sin(table["theta"]),
        **{name: table.pop(name) for name in PERIGEE},
        "status": fit.status,
        **table,
    }
