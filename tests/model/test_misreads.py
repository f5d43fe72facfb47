"""Files that could be taken for something else: they are read as meant, or the user is told."""

import csv
import io
import logging

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest
import uproot
from hypothesis import given
from hypothesis import strategies as st

from support.real_detectors import write_map
from tripletfit.api import InputError, load_config, read_hits, read_particles, read_tracks, read_truth, simulate
from tripletfit.model.io import binary_reader, csv_reader
from tripletfit.model.io.columns import Column
from tripletfit.model.io.csv_writer import write_csv
from tripletfit.model.io.tables import read_table

CONFIG = load_config("lhc5")
HITS = simulate(CONFIG, events=2, tracks=2).hits.columns()
XY = dict.fromkeys("xy", Column(float, required=True))
BLOCKS = pytest.mark.parametrize("block", [1, 1 << 20])


def parquet(path, columns):
    pyarrow.parquet.write_table(pa.table(columns), path)


def root(path, columns):
    with uproot.recreate(path) as file:
        file["hits"] = columns


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("misreads") / "table"


@pytest.fixture
def said(caplog):
    """The messages of one level so far."""
    caplog.set_level(logging.INFO, "tripletfit")
    return lambda level="WARNING": [record.getMessage() for record in caplog.records if record.levelname == level]


def x_of(path, text, block=1 << 20):
    path.write_text(text)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(csv_reader, "_BLOCK_CHARACTERS", block)
        return read_table(path, XY)["x"].tolist()


def renamed(name, spelling):
    return {spelling if key == name else key: values for key, values in HITS.items()}


@given(
    notes=st.lists(st.text('#"\n ,;1', max_size=7), max_size=8),
    remark=st.sampled_from(["", '# a 5" pipe\n', '# see,"this;"that\n']),
    delimiter=st.sampled_from(",;"),
    first=st.booleans(),
    block=st.integers(1, 60),
)
def test_a_hash_in_a_quoted_cell_is_text(path, notes, remark, delimiter, first, block):
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    for x, y, note in [("x", "y", "note"), *((row, 0, note) for row, note in enumerate(notes))]:
        writer.writerow((note, x, y) if first else (x, y, note))
        text.write(remark)
    assert x_of(path, text.getvalue(), block) == list(range(len(notes)))


@BLOCKS
@pytest.mark.parametrize("delimiter", ",; \t")
def test_labels_that_start_with_a_hash(path, said, delimiter, block):
    text = "label,x,y\n#0,1,2\n#remark\n#1,3,4\n"
    assert x_of(path, text.replace(",", delimiter), block) == [1, 3]
    assert not said()
    for row in ("#2,oops,5", "#2,5"):
        with pytest.raises(InputError, match="line 5: "):
            x_of(path, (text + row).replace(",", delimiter), block)


@BLOCKS
@pytest.mark.parametrize(
    ("text", "x", "count", "line"),
    [
        ("x,y\n1,2\n#3,4\n# 5,6\n# x,y\n", [1], 2, 3),
        ("x y\n1 2\n# 3 4\n", [1], 1, 3),
        ("x,y\n#1,2\n", [], 1, 2),
        ("label,x,y\n#a,nan,2\nb,3,4\n#c,5,6\n", [3], 2, 2),
    ],
)
def test_rows_that_are_commented_out_are_counted(path, said, text, x, count, line, block):
    assert x_of(path, text, block) == x
    (warning,) = said()
    assert f"{count} lines that start with #" in warning
    assert f"line {line} " in warning


def test_the_limit_on_lines_above_the_header(path):
    assert x_of(path, "# x marks it\n" * 99 + "x,y\n1,2\n") == [1]
    for title, lines in (("# x marks it\n", 100), ("\n", 150), ("a title\n", 5000)):
        with pytest.raises(InputError, match="at most 99 lines") as error:
            x_of(path, title * lines + "x,y\n1,2\n")
        assert "missing" not in str(error.value)
    with pytest.raises(InputError, match="missing column y; line 1 has 'x, z'"):
        x_of(path, "x,z\n" + "1,2\n" * 200)


@pytest.mark.parametrize("write", [write_csv, parquet, root])
@pytest.mark.parametrize(
    ("name", "spelling"),
    [
        *(("event_id", spelling) for spelling in ("EventID", "eventId", "event", "evt", "event_nr")),
        *(("track_id", spelling) for spelling in ("TrackID", "trk")),
        ("hit_id", "hitId"),
        ("layer", "layerIndex"),
    ],
)
def test_sure_spellings_are_taken_with_a_note(path, said, write, name, spelling):
    write(path, renamed(name, spelling))
    np.testing.assert_equal(read_hits(path, CONFIG).columns(), HITS)
    (note,) = said("INFO")
    assert f"'{spelling}' is read as {name}" in note
    assert not said()


@pytest.mark.parametrize(
    ("name", "spelling"), [("event_id", "frame"), ("hit_id", "id"), ("layer", "layer_id"), ("sigma_t", "sigmaT")]
)
def test_doubtful_spellings_get_a_warning(path, said, name, spelling):
    write_csv(path, {spelling: np.ones(20)} | renamed(name, spelling))
    assert getattr(read_hits(path, CONFIG), name) is None
    (warning,) = said()
    assert f"no column {name}. If '{spelling}'" in warning


@pytest.mark.parametrize("write", [write_csv, parquet])
def test_synonyms_that_cannot_be_meant(path, said, write):
    words = pa.array(["ttbar"] * 20)
    write(path, HITS | {"event": words, "EventID": HITS["hit_id"]})
    np.testing.assert_equal(read_hits(path, CONFIG).columns(), HITS)
    assert not said()
    for columns in ({"event": words}, {"evt": HITS["hit_id"]}):
        write(path, renamed("event_id", "event") | columns)
        assert read_hits(path, CONFIG).event_id is None
    assert ["'event'" in warning for warning in said()] == [True, True]
    write(path, renamed("event_id", "EventID") | {"EventID": words})
    with pytest.raises(InputError, match="event_id is 'ttbar'"):
        read_hits(path, CONFIG)


def test_our_own_spelling_decides_the_header_and_the_tree(path):
    path.write_text("# HitID ParticleID\nhit_id,particle_id\n1,2\n")
    assert read_truth(path)["particle_id"].tolist() == [2]
    with uproot.recreate(path) as file:
        file["other"] = {"HitID": np.array([1]), "ParticleID": np.array([3])}
        file["truth"] = {"hit_id": np.array([1]), "particle_id": np.array([2])}
    assert read_truth(path)["particle_id"].tolist() == [2]
    assert read_truth(f"{path}:other")["particle_id"].tolist() == [3]


def test_trackml_and_acts_need_no_remark(shared_data, said):
    assert read_hits(shared_data / "trackml/thin/hits.csv.gz", load_config("trackml")).layer is None
    read_truth(shared_data / "trackml/thin/truth.csv.gz")
    read_particles(shared_data / "trackml/thin/particles.csv.gz")
    for name in ("event-spacepoint.csv", "native/event000000000-spacepoint.csv"):
        read_hits(shared_data / "acts" / name, load_config(shared_data / "acts/detector.toml"))
    assert said() + said("INFO") == []


@pytest.mark.parametrize("ids", [range(5), range(1, 6), range(10, 25, 3), range(4, -1, -1), [7, 1, 9, 3, 4]])
@pytest.mark.parametrize("index", [["hit_id"], ["event_id", "hit_id"], ["hit_id", "particle_id", "event_id"]])
@pytest.mark.parametrize("drop", [True, False])
def test_a_named_pandas_index_is_a_column(path, monkeypatch, said, ids, index, drop):
    monkeypatch.setattr(binary_reader, "_PARQUET_BATCH_ROWS", 2)
    truth = {"event_id": [3, 4, 5, 6, 7], "hit_id": list(ids), "particle_id": [2, 4, 6, 8, 10]}
    pd.DataFrame(truth).set_index(index, drop=drop).to_parquet(path)
    assert {name: values.tolist() for name, values in read_truth(path).items()} == truth
    assert not said()


def test_an_index_of_hits_that_is_only_in_the_metadata(path, said):
    frame = pd.DataFrame(HITS).drop(columns="hit_id")
    frame.set_axis(pd.RangeIndex(1, 21, name="HitID")).to_parquet(path)
    assert "HitID" not in pyarrow.parquet.read_schema(path).names
    assert read_hits(path, CONFIG).hit_id.tolist() == list(range(1, 21))
    pyarrow.parquet.write_table(pyarrow.parquet.read_table(path).slice(5), path)
    with pytest.raises(InputError, match="index HitID has 20 values, but the file has 15 rows"):
        read_hits(path, CONFIG)
    for warnings, part in enumerate((frame, frame[5:], frame.iloc[[0, 1, 3, 4, 7]])):
        part.to_parquet(path)
        assert read_hits(path, CONFIG).hit_id is None
        assert sum("unnamed index" in warning for warning in said()) == warnings


@pytest.mark.parametrize("view", [pa.list_view, pa.large_list_view])
def test_arrow_views(path, view):
    event = pa.array(["4", "5"], pa.string_view())
    hits = pa.array([[1, 2], [3]], view(pa.int64()))
    parquet(path, {"event_id": event, "hit_id": hits, "particle_id": pa.array([["7", "8"], ["9"]], view(event.type))})
    np.testing.assert_equal(read_truth(path), {"event_id": [4, 4, 5], "hit_id": [1, 2, 3], "particle_id": [7, 8, 9]})
    for hit_ids in (hits, pa.array(["1 2", "3"], pa.string_view())):
        parquet(path, {"hit_ids": hit_ids, "pt": event})
        np.testing.assert_equal(read_tracks(path), {"hit_ids": [1, 2, 3], "hit_count": [2, 1], "pt": [4, 5]})


def short_solenoid(_r, z):
    """2 T at the centre, and about 0.5 T on average over lhc5."""
    return 2 / (1 + (z / 250) ** 2) ** 1.5


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("shape", "field_t"), [(lambda r, z: 2, 2), (short_solenoid, 2), (short_solenoid, 0.5)])
def test_a_field_map_in_another_unit_or_of_the_other_sign(path, shape, field_t, sign):
    def load(factor):
        settings = write_map(path, lambda r, z: sign * factor * shape(r, z))
        return load_config("lhc5", settings | {"detector.field_t": sign * field_t})

    assert load(1).detector.field_map.at(0, 0) == 2 * sign
    for factor, words in ((10, "times field_t"), (0.1, "times field_t"), (1e4, "tesla"), (-1, "sign of field_t")):
        with pytest.raises(InputError, match=words):
            load(factor)
