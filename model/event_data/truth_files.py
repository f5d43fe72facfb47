"""The tables that a score needs beside the hits: tracks, truth and particles."""

from tripletfit.model.base.arrays import Columns
from tripletfit.model.event_data.acts import acts_folder, read_with_particle_id
from tripletfit.model.io.columns import Column
from tripletfit.model.io.tables import Source, read_table

PARTICLE_NUMBERS = ("vx", "vy", "vz", "px", "py", "pz", "q")
_FITTED = ("kappa", "phi", "theta", "d0", "z0")
TRACK_NUMBERS = ("pt", "chi2", "ndf", *_FITTED, *(f"sigma_{name}" for name in _FITTED))
_ID, _EVENT = Column(int, required=True), {"event_id": Column(int)}


def read_tracks(path: Source) -> Columns:
    """What a score needs of a track file. `hit_ids` has all tracks' hits end to end, `hit_count` for each track.

    The tracks of `fit` have `track_id` in their place.
    """
    wanted = dict.fromkeys(TRACK_NUMBERS, Column(float, may_be_empty=True)) | {
        "pt": Column(float, required=True, minimum=0, may_be_empty=True),
        "theta": Column(float, minimum=0, maximum=3.1416, remark="(radians)", may_be_empty=True),
    }
    found = {"hit_ids": Column(int, required=True, counted_in="hit_count")}
    return read_table(path, _EVENT | found | wanted, _EVENT | {"track_id": _ID} | wanted, place="tracks")


def read_truth(path: Source) -> Columns:
    """`hit_id` or `measurement_id` or both, `particle_id`, and `event_id` if the file has it."""
    if folder := acts_folder(path):
        return folder.truth()
    keys = {"hit_id": _ID, "measurement_id": Column(int)}, {"measurement_id": _ID}
    return read_with_particle_id(path, [_EVENT | key for key in keys], "truth")


def read_particles(path: Source) -> Columns:
    """`particle_id`, the vertex, the momentum, `q`, and `event_id` if the file has it."""
    numbers = dict.fromkeys(PARTICLE_NUMBERS, Column(float, required=True))
    if folder := acts_folder(path):
        return folder.particles(numbers)
    return read_with_particle_id(path, [_EVENT | numbers], "particles")
