"""A folder of ACTS's CSV output, in its present layout or the older one."""

import re
from collections import defaultdict
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tripletfit.model.base.arrays import Columns, Ints, join_columns
from tripletfit.model.base.errors import InputError
from tripletfit.model.io.columns import Column
from tripletfit.model.io.tables import Source, read_table

_ID = Column(int, required=True)
_INDEX = Column(int, required=True, minimum=0, maximum=2**32 - 2)
_POSITION = dict.fromkeys("xyz", Column(float, required=True))
# The parts of a particle's barcode, with the bits that they have in the one number of older releases.
_BARCODE = {
    f"particle_id_{part}": bits for part, bits in {"pv": 12, "sv": 12, "part": 16, "gen": 8, "subpart": 16}.items()
}
_MIXER = 0x9E3779B97F4A7C15


class _Kind(NamedTuple):
    stems: tuple[str, ...]  # the first that the folder has is read
    writer: str


_SPACE_POINTS = _Kind(("spacepoint", "spacepoints"), "CsvSpacePointWriter")
_LINKS = _Kind(("measurement-simhit-map",), "CsvMeasurementWriter")
_SIM_HITS = _Kind(("hits", "simhits"), "CsvSimHitWriter")
_PARTICLES = _Kind(("particles_simulated", "particles_initial", "particles"), "CsvParticleWriter")


class ActsFolder:
    """Its events are those of which it has any file."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._files: defaultdict[str, dict[int, Path]] = defaultdict(dict)
        for file in sorted(path.iterdir(), reverse=True):
            if match := re.fullmatch(r"event(\d{1,18})-([\w-]+)\.csv(\.gz)?", file.name.lower()):
                self._files[match[2]][int(match[1])] = file
        stems = (stem for kind in (_SPACE_POINTS, _LINKS, _SIM_HITS, _PARTICLES) for stem in kind.stems)
        self._events = sorted({event for stem in stems for event in self._files[stem]})
        if not self._events:
            raise InputError(
                f"{path}: is a folder, but holds none of ACTS's files, such as event000000000-spacepoint.csv from its "
                f"{_SPACE_POINTS.writer}; give the name of a file"
            )

    def hits(self, labelled: bool | None) -> Columns:
        """`track_id` is the particle, or the first of several. By default it is there if the truth is."""
        if labelled is None:
            labelled = all(self._find(kind, event) for kind in (_LINKS, _SIM_HITS) for event in self._events)

        def read(event: int) -> Columns:
            points = self._space_points(event)
            if labelled:
                truth = self._truth(event, points["hit_id"])
                ids, first = np.unique(truth["hit_id"], return_index=True)
                particle = truth["particle_id"][first[np.searchsorted(ids, points["hit_id"])]].view(np.int64)
                points["track_id"] = np.where(particle == 0, -1, particle)
            return points

        return self._joined(read)

    def truth(self) -> Columns:
        def read(event: int) -> Columns:
            known = self._find(_SPACE_POINTS, event)
            return self._truth(event, self._space_points(event)["hit_id"] if known else np.empty(0, np.int64))

        truth = self._joined(read)
        return truth | {"measurement_id": truth["hit_id"]}

    def particles(self, wanted: Mapping[str, Column]) -> Columns:
        return self._joined(lambda event: _unsigned(read_with_particle_id(self._file(_PARTICLES, event), [wanted])))

    def _joined(self, read: Callable[[int], Columns]) -> Columns:
        parts = [read(event) for event in self._events]
        sizes = [len(next(iter(part.values()))) for part in parts]
        columns = {"event_id": np.repeat(self._events, sizes)} | join_columns(parts)
        return {name: _signed_if_possible(values) for name, values in columns.items()}

    def _find(self, kind: _Kind, event: int) -> Path | None:
        return self._files[self._stem(kind)].get(event)

    def _stem(self, kind: _Kind) -> str:
        return next((stem for stem in kind.stems if self._files[stem]), kind.stems[0])

    def _file(self, kind: _Kind, event: int) -> Path:
        if file := self._find(kind, event):
            return file
        name = f"event{event:09}-{self._stem(kind)}.csv"
        raise InputError(f"{self._path}: lacks {name}, which ACTS writes with its {kind.writer}")

    def _space_points(self, event: int) -> Columns:
        """A point made of two strips has the id first + 2³²·(second + 1), as one strip can be in several points."""
        present = {"measurement_id_1": _INDEX, "measurement_id_2": Column(int)} | _POSITION
        points = read_table(self._file(_SPACE_POINTS, event), present, {"measurement_id": _INDEX} | _POSITION)
        first = points.pop("measurement_id" if "measurement_id" in points else "measurement_id_1")
        second = points.pop("measurement_id_2", np.full(len(first), -1)).astype(np.int64)
        return points | {"hit_id": first + (np.where((second >= 0) & (second < 2**31 - 1), second + 1, 0) << 32)}

    def _truth(self, event: int, points: Ints) -> Columns:
        """Of each measurement, and of the `points`. One of two strips belongs to the particles that made both."""
        file, sim_file = self._file(_LINKS, event), self._file(_SIM_HITS, event)
        particle = _unsigned(read_with_particle_id(sim_file, [{}]))["particle_id"]
        row = Column(int, required=True, minimum=0, maximum=len(particle) - 1, remark=f"(a row of {sim_file.name})")
        links = read_table(file, {"measurement_id": _INDEX, "hit_id": row})
        owners: defaultdict[int, set[int]] = defaultdict(set)
        for measurement, owner in zip(
            links["measurement_id"].tolist(), particle[links["hit_id"]].tolist(), strict=True
        ):
            owners[measurement].add(owner)
        for point in points.tolist():
            second, first = divmod(point, 1 << 32)
            owners[point] = owners[first] & owners[second - 1] if second else owners[first]
        pairs = [(hit, owner) for hit, all_owners in owners.items() for owner in sorted(all_owners - {0}) or [0]]
        hit_id, particle_id = np.array(pairs, np.uint64).reshape(-1, 2).T
        return {"hit_id": hit_id.astype(np.int64), "particle_id": particle_id}


def acts_folder(source: Source) -> ActsFolder | None:
    return ActsFolder(Path(source)) if isinstance(source, str | Path) and Path(source).is_dir() else None


def read_with_particle_id(source: Source, choices: list[Mapping[str, Column]], place: str = "") -> Columns:
    """With `particle_id` too, from that column or from the five of ACTS's barcode, packed as older releases did."""
    barcode = dict.fromkeys(_BARCODE, Column(int, required=True, minimum=0))
    keys = ({"particle_id": _ID}, barcode)
    columns = read_table(source, *({**wanted, **key} for key in keys for wanted in choices), place=place)
    if "particle_id" not in columns:
        packed: Ints = np.zeros(len(columns["particle_id_pv"]), np.uint64)
        excess = packed
        for name, bits in _BARCODE.items():
            part = columns.pop(name).astype(np.uint64)
            # Present releases allow more bits. Those are scrambled into the id, which so stays the particle's own.
            packed, excess = packed << bits | part % (1 << bits), (excess + (part >> bits)) * _MIXER
        columns["particle_id"] = _signed_if_possible(packed ^ excess)
    return columns


def _unsigned(columns: Columns) -> Columns:
    """numpy would join int64 and uint64 as floats."""
    return columns | {"particle_id": columns["particle_id"].astype(np.uint64)}


def _signed_if_possible(values: Ints) -> Ints:
    return values.astype(np.int64) if values.dtype == np.uint64 and values.max(initial=0) < 2**63 else values
