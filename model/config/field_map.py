"""`[detector] field_map`: Bz on a grid in r and z, from a file."""

import hashlib
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from tripletfit.model.base.arrays import Floats
from tripletfit.model.base.errors import InputError

_LEAST_TESLA, _MOST_TESLA = 1e-3, 100
# As factors from field_t: within the first a value may be what field_t means, and beyond the second it is another unit.
_NEAR, _FAR = 1.5, 5


@dataclass(frozen=True)
class FieldMap:
    """Maps with the same numbers are equal, whatever their file."""

    digest: str
    path: Path = field(compare=False)
    r: Floats = field(compare=False, repr=False)
    z: Floats = field(compare=False, repr=False)
    bz: Floats = field(compare=False, repr=False)  # (r, z)

    def at(self, r: Floats, z: Floats) -> Floats:
        """Bz in tesla: bilinear within the grid, and that of its nearest edge beyond."""
        from scipy.interpolate import RegularGridInterpolator

        within = np.clip(r, self.r[0], self.r[-1]), np.clip(z, self.z[0], self.z[-1])
        return np.asarray(RegularGridInterpolator((self.r, self.z), self.bz, bounds_error=False)(within))

    def within(self, radius: float, half_length: float) -> Floats:
        """The values that decide the field in a cylinder."""
        r, z = np.clip(self.r, 0, radius), np.clip(self.z, -half_length, half_length)
        return self.at(r[:, None], z)

    def check_covers(self, radii: tuple[float, float], half_length: float, field_t: float) -> None:
        for name, axis, (low, high) in (("r", self.r, radii), ("z", self.z, (-half_length, half_length))):
            if axis[0] > low or axis[-1] < high:
                raise ValueError(
                    f"field_map {self.path} does not cover the detector: it has {name} from {axis[0]:g} to "
                    f"{axis[-1]:g} mm, and the layers reach from {low:g} to {high:g} mm"
                )
        values = self.within(radii[1], half_length)
        weakest = values.flat[(values * np.sign(field_t)).argmin()]
        if weakest * np.sign(field_t) < _LEAST_TESLA:
            raise ValueError(
                f"field_map {self.path} has bz = {weakest:g} inside the detector, where it must have the sign of "
                f"field_t ({field_t:g}) and at least {_LEAST_TESLA:g} tesla"
            )
        self._check_scale(radii[1], half_length, field_t)

    def _check_scale(self, radius: float, half_length: float, field_t: float) -> None:
        """`field_t` may be the central or the mean field, which differ much where the field falls off."""
        values = self.at(np.linspace(0, radius, 33)[:, None], np.linspace(-half_length, half_length, 33))
        centre, mean = values[0, 16], values.mean()
        factors = [max(value / field_t, field_t / value) for value in (centre, mean)]
        if min(factors) > _NEAR and max(factors) >= _FAR:
            ratio = centre / field_t
            unit = {1: "kilogauss", 3: "millitesla", 4: "gauss"}.get(round(np.log10(ratio)))
            raise ValueError(
                f"field_map {self.path} is {ratio:.5g} times field_t ({field_t:g})"
                f"{f', as a map in {unit} would be' if unit else ''}: bz is {centre:g} at the centre and {mean:g} "
                "on average. Give bz in tesla, and set field_t to about one of these"
            )


def read_field_map(path: Path) -> FieldMap:
    """The rows may come in any order, and the grid's steps may differ."""
    from tripletfit.model.io.columns import Column
    from tripletfit.model.io.tables import read_table

    wanted = {
        "r": Column(float, required=True, minimum=0),
        "z": Column(float, required=True),
        "bz": Column(float, required=True, minimum=-_MOST_TESLA, maximum=_MOST_TESLA, remark="(tesla)"),
    }
    columns = read_table(path, wanted)
    (r, row), (z, column) = (np.unique(columns[name] + 0.0, return_inverse=True) for name in "rz")
    if len(r) < 2 or len(z) < 2:
        raise InputError(f"{path} is no grid: it needs two values each of r and z, and has {len(r)} and {len(z)}")
    points, first_row, count = np.unique(row * len(z) + column, return_index=True, return_counts=True)

    def place(point: int) -> str:
        return f"r = {r[point // len(z)]:.12g}, z = {z[point % len(z)]:.12g}"

    if (count > 1).any():
        raise InputError(f"{path} is no grid: it has more than one row for {place(points[count.argmax()])}")
    if len(points) < len(r) * len(z):
        missing = int(np.count_nonzero(points == np.arange(len(points))))
        raise InputError(
            f"{path} is no grid: it has {len(r):,} values of r and {len(z):,} of z, but no row for {place(missing)}"
        )
    bz = columns["bz"][first_row].reshape(len(r), len(z))
    digest = hashlib.sha256(np.concatenate([bz.shape, r, z, bz.ravel()]).astype("<f8").tobytes()).hexdigest()
    return FieldMap(digest, path.absolute(), r, z, bz)
