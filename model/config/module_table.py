"""`[detector] modules`: each module's position and rotation, from a file."""

import hashlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import numpy as np

from tripletfit.model.base.arrays import Columns, Floats, Ints
from tripletfit.model.base.errors import InputError

MODULE_IDS = ("volume_id", "layer_id", "module_id")
UNKNOWN = -1
_CENTRE = ("cx", "cy", "cz")
_ROTATION = tuple(f"rot_{row}{column}" for row in "xyz" for column in "uvw")
_SIZES = ("module_maxhu", "module_hv")
_ROTATION_TOLERANCE = 1e-3  # four decimals will do


@dataclass(frozen=True)
class ModuleTable:
    """The file's columns, by rising ids. Tables with the same numbers are equal, whatever their file and its order."""

    digest: str
    path: Path = field(compare=False)
    columns: Columns = field(compare=False, repr=False)

    @classmethod
    def of(cls, path: Path, columns: Columns) -> Self:
        content = b"".join(name.encode() + values.tobytes() for name, values in columns.items())
        return cls(hashlib.sha256(content).hexdigest(), path, columns)

    def __len__(self) -> int:
        return len(self.columns["cx"])

    @property
    def id_names(self) -> tuple[str, ...]:
        return tuple(name for name in MODULE_IDS if name in self.columns)

    @property
    def centre(self) -> Floats:
        """Of shape (xyz, modules)."""
        return np.array([self.columns[name] for name in _CENTRE])

    @property
    def rotation(self) -> Floats:
        """Of shape (xyz, uvw, modules)."""
        return _rotation(self.columns)

    @property
    def half_sizes(self) -> Floats:
        """Of shape (uv, modules). NaN where the file has none."""
        return np.array([self.columns.get(name, np.full(len(self), np.nan)) for name in _SIZES])

    def rows_of(self, ids: Columns) -> Ints:
        """The row of each module, or `UNKNOWN`."""
        own, wanted, known = np.zeros(len(self), np.int64), np.zeros(ids["module_id"].shape, np.int64), np.True_
        for name in self.id_names:
            # As one type, since numpy would compare int64 with uint64 by way of floats.
            values, codes = np.unique(self.columns[name].astype(np.uint64), return_inverse=True)
            nearest = np.searchsorted(values[:-1], given := ids[name].astype(np.uint64))
            own, wanted = own * len(values) + codes, wanted * len(values) + nearest
            known = known & (values[nearest] == given)
        rows = np.searchsorted(own[:-1], wanted)
        return np.where(known & (own[rows] == wanted), rows, UNKNOWN)

    def describe(self, row: int) -> str:
        return _described(self.columns, row)


def read_module_table(path: Path) -> ModuleTable:
    from tripletfit.model.io.columns import Column
    from tripletfit.model.io.tables import read_table

    wanted = {
        **{name: Column(int, required=name == "module_id", minimum=0) for name in MODULE_IDS},
        **dict.fromkeys(_CENTRE, Column(float, required=True, minimum=-1e5, maximum=1e5, remark="(mm)")),
        **dict.fromkeys(_ROTATION, Column(float, required=True)),
        **dict.fromkeys(_SIZES, Column(float, minimum=0, maximum=1e5, remark="(mm)")),
        "layer": Column(int, minimum=-1),
        "masked": Column(int, minimum=0, maximum=1),
    }
    columns = read_table(path, wanted)
    if not len(columns["cx"]):
        raise InputError(f"{path}: has no modules")
    _check_rotations(path, columns)
    ids = [columns[name] for name in MODULE_IDS if name in columns]
    order = np.lexsort(ids[::-1])
    if (same := np.all([values[order[1:]] == values[order[:-1]] for values in ids], axis=0)).any():
        first, again = order[same.argmax() :][:2]
        raise InputError(f"{path}, row {again + 1}: {_described(columns, again)} is repeated from row {first + 1}")
    return ModuleTable.of(path.absolute(), {name: columns[name][order] + 0 for name in wanted if name in columns})


def _rotation(columns: Columns) -> Floats:
    return np.array([columns[name] for name in _ROTATION]).reshape(3, 3, -1)


def _check_rotations(path: Path, columns: Columns) -> None:
    matrices = _rotation(columns).transpose(2, 0, 1).clip(-1e3, 1e3)
    error = np.abs(matrices.mT @ matrices - np.eye(3)).max(axis=(1, 2))
    if (bad := (error > _ROTATION_TOLERANCE) | (np.linalg.det(matrices) < 0)).any():
        row = int(bad.argmax())
        reason = (
            f"its axes are off by {error[row]:.2g} from unit vectors at right angles"
            if error[row] > _ROTATION_TOLERANCE
            else "it is a reflection; reverse w"
        )
        raise InputError(
            f"{path}, row {row + 1} ({_described(columns, row)}): rot_xu to rot_zw is no rotation: {reason}"
        )


def _described(columns: Columns, row: int) -> str:
    return ", ".join(f"{name} {columns[name][row]}" for name in MODULE_IDS if name in columns)
