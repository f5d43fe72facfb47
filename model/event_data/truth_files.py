"""The files that a score needs beside the hits: found tracks, truth and particles."""

from pathlib import Path

from tripletfit.model.base.arrays import Columns
from tripletfit.model.io.columns import Column
from tripletfit.model.io.tables import read_table

PARTICLE_NUMBERS = ("vx", "vy", "vz", "px", "py", "pz", "q")
_ID = Column(int, required=True)


def read_tracks(path: str | Path) -> Columns:
    """What a score needs of a track file. `hit_ids` has all tracks' hits end to end, `hit_count` for each track."""
    wanted = {
        "event_id": Column(int),
        "hit_ids": Column(int, required=True, counted_in="hit_count"),
        "pt": Column(float, required=True, minimum=0, may_be_empty=True),
        "theta": Column(float, minimum=0, maximum=3.1416, remark="(radians)", may_be_empty=True),
    }
    return read_table(Path(path), wanted)


def read_truth(path: str | Path) -> Columns:
    """`hit_id`, `particle_id`, and `event_id` if the file has it."""
    return read_table(Path(path), {"event_id": Column(int), "hit_id": _ID, "particle_id": _ID})


def read_particles(path: str | Path) -> Columns:
    """`particle_id`, the vertex, the momentum, `q`, and `event_id` if the file has it."""
    numbers = dict.fromkeys(PARTICLE_NUMBERS, Column(float, required=True))
    return read_table(Path(path), {"event_id": Column(int), "particle_id": _ID, **numbers})
