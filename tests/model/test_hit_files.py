"""Hit files in other coordinates and formats, and those that cannot belong to the detector."""

import os
import sys

import awkward
import numpy as np
import pyarrow as pa
import pyarrow.parquet
import pytest
import uproot
from hypothesis import given
from hypothesis import strategies as st

from tripletfit.api import InputError, ToolError, load_config, read_hits, read_tracks, read_truth, simulate
from tripletfit.model.io import binary_reader
from tripletfit.model.io.columns import Column
from tripletfit.model.io.csv_writer import write_csv
from tripletfit.model.io.tables import read_table

CONFIG = load_config("lhc5")
HITS = simulate(CONFIG, events=3, tracks=4).hits.columns()


def parquet(path, columns):
    pyarrow.parquet.write_table(pa.table(columns), path, row_group_size=7, write_page_checksum=True)


def ttree(path, columns):
    with uproot.recreate(path) as file:
        file.mktree("hits", {name: awkward.Array(values) for name, values in columns.items()})


def rntuple(path, columns):
    with uproot.recreate(path) as file:
        file.mkrntuple("hits", awkward.Array(columns))


FORMATS = pytest.mark.parametrize("write", [parquet, ttree, rntuple])


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("tables") / "my hits"


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(binary_reader, "_PARQUET_BATCH_ROWS", 2)
    monkeypatch.setattr(binary_reader, "_ROOT_BATCH_SIZE", "1 kB")


def without(*names, columns=HITS):
    return {name: values for name, values in columns.items() if name not in names}


@pytest.mark.parametrize("write", [write_csv, parquet])
def test_cylindrical_coordinates(path, write):
    polar = {"R": np.hypot(HITS["x"], HITS["y"]), "Phi": np.arctan2(HITS["y"], HITS["x"]) % (2 * np.pi)}
    write(path, without("x", "y") | polar)
    hits = read_hits(path, CONFIG)
    np.testing.assert_allclose([hits.x, hits.y, hits.z], [HITS[name] for name in "xyz"], rtol=0, atol=1e-12)

    in_degrees = polar | {"Phi": np.degrees(polar["Phi"])}
    write(path, HITS | in_degrees)
    np.testing.assert_equal(read_hits(path, CONFIG).columns(), HITS)
    for columns, message in ((in_degrees, "phi is .*radians"), ({"R": polar["R"]}, "missing column phi;")):
        write(path, without("x", "y") | columns)
        with pytest.raises(InputError, match=message):
            read_hits(path, CONFIG)


@FORMATS
def test_a_row_for_each_hit_gives_the_tracks_of_the_csv_file(cli, tmp_path, write):
    write_csv(tmp_path / "text", HITS)
    write(tmp_path / "binary", {name.upper(): values for name, values in HITS.items()} | {"other": HITS["x"] > 0})
    for name in ("text", "binary"):
        assert cli("fit", tmp_path / name, "-c", "lhc5", "-o", tmp_path / f"{name}.csv").status == 0
    assert (tmp_path / "text.csv").read_bytes() == (tmp_path / "binary.csv").read_bytes()


@FORMATS
def test_an_entry_for_each_event(path, write):
    lists = {
        name: [values[HITS["event_id"] == event].tolist() for event in (0, 1, 9, 2)]
        for name, values in without("event_id").items()
    }
    write(path, lists | {"event_id": [0, 1, 9, 2]})
    np.testing.assert_equal(read_hits(path, CONFIG).columns(), HITS)
    write(path, lists)
    assert read_hits(path, CONFIG).event_id.tolist() == [0] * 20 + [1] * 20 + [3] * 20
    lists["z"][3].pop()
    write(path, lists)
    with pytest.raises(InputError, match="entry 3: x and z differ in length"):
        read_hits(path, CONFIG)


@given(data=st.data(), kind=st.sampled_from([np.int8, np.uint16, np.int32, np.int64, np.uint64]))
@pytest.mark.parametrize("write", [parquet, ttree])
def test_numbers_of_any_type_stay_exact(path, write, data, kind):
    ids = data.draw(st.lists(st.integers(np.iinfo(kind).min, np.iinfo(kind).max), min_size=1, max_size=9))
    floats = st.floats(width=32, allow_nan=False, allow_infinity=False)
    x = data.draw(st.lists(floats, min_size=len(ids), max_size=len(ids)))
    write(path, {"id": np.array(ids, kind), "x": np.array(x, np.float32)})
    table = read_table(path, {"id": Column(int, required=True), "x": Column(float)})
    assert (table["id"].tolist(), table["x"].tolist(), table["x"].dtype) == (ids, x, float)


@pytest.mark.parametrize("hit_ids", [[[5, 6], [7], [2**62 + 1]], ["5 6", " 7", str(2**62 + 1)]])
def test_tracks_list_their_hits_as_numbers_or_as_text(path, hit_ids):
    parquet(path, {"hit_ids": hit_ids, "pt": [1.5, None, 2]})
    expected = {"hit_ids": [5, 6, 7, 2**62 + 1], "hit_count": [2, 1, 1], "pt": [1.5, np.nan, 2]}
    np.testing.assert_equal(read_tracks(path), expected)


@pytest.mark.parametrize(
    ("particle_id", "message"),
    [
        ([1, 2, None], "entry 2: particle_id is empty"),
        ([1, 2, 2.5], "entry 2: particle_id is 2.5, not a whole number"),
        ([1, 2, np.nan], "entry 2: particle_id is nan"),
        ([1.0, 2.0, 2.0**53], "entry 2: .* float64 may have rounded"),
        (np.array([1, 2, 2**24], np.float32), "entry 2: .* float32 may have rounded"),
        (["1", "two", "3"], "entry 1: particle_id is 'two'"),
        ([True, False, True], "particle_id holds bool"),
    ],
)
def test_bad_cells_are_named(path, particle_id, message):
    parquet(path, {"hit_id": [1, 2, 3], "particle_id": particle_id})
    with pytest.raises(InputError, match=f"my hits.*{message}"):
        read_truth(path)


@FORMATS
def test_files_that_lack_a_column_or_are_cut_short_or_too_long(path, write, monkeypatch):
    write(path, without("z"))
    with pytest.raises(InputError, match="missing column z; it has 'x, y"):
        read_hits(path, CONFIG)
    write(path, HITS)
    with monkeypatch.context() as patch, pytest.raises(InputError, match="more than 59 rows"):
        patch.setattr("tripletfit.model.io.columns.MAX_ROWS", 59)
        read_hits(path, CONFIG)
    os.truncate(path, path.stat().st_size // 10)
    with pytest.raises(InputError, match=r"cannot read .* cut short"):
        read_hits(path, CONFIG)


def test_the_tree_is_chosen_by_its_columns_or_by_name(tmp_path):
    path = tmp_path / "run.root"
    with uproot.recreate(path) as file:
        file["barrel/hits"], file["shifted"] = HITS, HITS | {"z": HITS["z"] + 1}
        file["truth"] = {"hit_id": np.array([1]), "particle_id": np.array([4])}
    path = path.rename(tmp_path / "12:30 run.root")
    assert read_truth(path)["particle_id"].tolist() == [4]
    np.testing.assert_equal(read_hits(f"{path}:barrel/hits", CONFIG).columns(), HITS)
    for name, message in ((path, "all have the columns; name one"), (f"{path}:shiftd", "did you mean shifted")):
        with pytest.raises(InputError, match=message):
            read_hits(name, CONFIG)


def test_without_uproot_the_message_names_the_extra(path, monkeypatch):
    ttree(path, HITS)
    monkeypatch.setitem(sys.modules, "uproot", None)
    with pytest.raises(ToolError, match=r"pip install '\.\[root\]'"):
        read_hits(path, CONFIG)


def test_output_is_never_csv_under_the_name_of_another_format(cli, path, tmp_path):
    write_csv(path, HITS)
    cli("fit", path, "-c", "lhc5", "-o", tmp_path / "tracks.root").assert_refused("tracks.root", ".parquet")


@pytest.mark.parametrize("dropped", ["layer", ""])
@pytest.mark.parametrize("command", ["fit", "find"])
@pytest.mark.parametrize(
    ("made_in", "scale", "read_in", "cause"),
    [
        ("mu3e", 0.1, "mu3e", "in cm"),
        ("mu3e", 0.001, "mu3e", "in m,"),
        ("mu3e", 1000, "mu3e", "in µm"),
        ("trackml", 1, "mu3e", "preset trackml"),
        ("mu3e", 1, "trackml", "preset mu3e"),
        ("mu3e", 1e200, "mu3e", "check the unit"),
    ],
)
def test_hits_nowhere_near_their_layers(cli, path, tmp_path, made_in, scale, read_in, cause, command, dropped):
    hits = without(dropped, columns=simulate(load_config(made_in), tracks=50).hits.columns())
    write_csv(path, hits | {name: scale * hits[name] for name in "xyz"})
    cli(command, path, "-c", read_in, "-o", tmp_path / "out.csv").assert_refused("my hits", "nowhere near", cause)
    assert not (tmp_path / "out.csv").exists()


def test_layers_that_are_numbered_from_outside(path):
    write_csv(path, HITS | {"layer": 4 - HITS["layer"]})
    with pytest.raises(InputError, match="the column layer does not"):
        read_hits(path, CONFIG)


def test_a_whole_tracker_is_taken_for_its_barrel_but_not_in_cm_or_for_another(shared_data, path):
    source, trackml = shared_data / "trackml" / "event000021000-hits.csv.gz", load_config("trackml")
    hits = read_hits(source, trackml)
    write_csv(path, {name: getattr(hits, name) / 10 for name in "xyz"})
    for file, config, cause in ((path, trackml, "in cm"), (source, CONFIG, "preset trackml")):
        with pytest.raises(InputError, match=cause):
            read_hits(file, config)
