"""What a fit returns, and its form in a track file."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pyarrow as pa

from tripletfit.model.base.arrays import Columns, Floats, Ints, join_columns
from tripletfit.model.config.detector import Detector
from tripletfit.model.event_data.status import Status
from tripletfit.model.io.atomic import atomic_file
from tripletfit.model.io.csv_writer import csv_writer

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


def track_table(event_id: Ints, track_id: Ints, hit_count: Ints, fit: Estimates, detector: Detector) -> Columns:
    """The columns of a track file. What could not be computed is NaN here, and empty in the file."""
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
        "ndf": np.where(hit_count >= 3, 2.0 * hit_count - 5, np.nan),
        "charge": -np.sign(kappa * detector.field_t),
        "p": momentum,
        "pt": momentum * np.sin(table["theta"]),
        **{name: table.pop(name) for name in PERIGEE},
        "status": fit.status,
        **table,
    }


@contextmanager
def track_file(path: Path) -> Iterator[Callable[[Columns], None]]:
    """Yield a function that appends a track table to `path`, which appears only once it is whole."""
    with atomic_file(path) as scratch, csv_writer(scratch) as append:

        def append_tracks(table: Columns) -> None:
            hit_ids = {"hit_ids": _id_texts(table)} if "hit_ids" in table else {}
            append({**table, "status": _status_texts(table["status"]), **hit_ids})

        yield append_tracks


def write_tracks(path: str | Path, tracks: Columns) -> None:
    """Write a track table as CSV, gzipped if `path` ends in .gz."""
    with track_file(Path(path)) as append:
        append(tracks)


def _status_texts(status: Ints) -> object:
    codes, index = np.unique(status, return_inverse=True)
    return pa.array([Status(int(code)).text for code in codes], pa.string()).take(index)


def _id_texts(table: Columns) -> object:
    """From a row of identifiers for each track, less the one in its missed layer and those of a return not made."""
    from pyarrow.compute import binary_join_element_wise

    missed = table.get("missed_layer", np.full(len(table["hit_ids"]), np.nan))
    places = np.arange(table["hit_ids"].shape[1])[:, None]
    void = missed == places
    if "recurl_hits" in table:
        void |= places >= (table["ndf"] + 5) / 2 + table.get("holes", 0)
    texts = (pa.array(ids, mask=mask).cast(pa.string()) for ids, mask in zip(table["hit_ids"].T, void, strict=True))
    return binary_join_element_wise(*texts, " ", null_handling="skip")
