"""What a Python user passes without a thought."""

from copy import deepcopy

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from tripletfit.api import (
    Hits,
    InputError,
    find,
    fit,
    fitted_positions,
    load_config,
    quantise_hits,
    read_tracks,
    score,
    simulate,
    write_tracks,
)

MU3E = load_config("mu3e")


def test_settings_may_come_from_numpy():
    assert load_config("mu3e", {"formats.bits": np.int64(18)}) == load_config("mu3e", {"formats.bits": 18})


def test_hits_to_quantise_may_be_lists():
    columns = ([0], [23.3], [0.0], [1.0])
    np.testing.assert_equal(quantise_hits(MU3E, *columns), quantise_hits(MU3E, *map(np.array, columns)))


def test_a_count_must_be_an_integer():
    with pytest.raises(InputError, match="tracks must be an integer"):
        simulate(MU3E, tracks=1e3)


EVENTS = simulate(load_config("mu3e", {"source.hit_efficiency": 0.9}), events=6, tracks=3)
FORMS = {
    "dictionary": dict,
    "lists": lambda table: {name: values.tolist() for name, values in table.items()},
    "pandas": lambda table: pd.DataFrame(table).assign(note=object()).set_index("event_id"),
    "arrow": pa.table,
    "records": lambda table: pd.DataFrame(table).to_records(),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_tables_in_every_form(form):
    hits, truth, particles = map(form, (EVENTS.hits.columns(), EVENTS.truth, EVENTS.particles))
    np.testing.assert_equal(fitted_positions(hits, MU3E), fitted_positions(EVENTS.hits, MU3E))
    for run in (fit, find):
        tracks = run(EVENTS.hits, MU3E)
        np.testing.assert_equal(dict(run(hits, "mu3e")), dict(tracks))
        expected = score(tracks, EVENTS.hits, EVENTS.truth, EVENTS.particles, MU3E).summary()
        assert expected["found"] > 5
        for converted in (tracks.to_pandas(), tracks.to_arrow()):
            assert score(converted, hits, truth, particles, MU3E).summary() == expected


@pytest.mark.parametrize(
    ("hits", "message"),
    [
        ({"x": [1.0], "y": [1.0]}, "hits: missing column z"),
        ({"x": [1.0], "y": [1.0, 2.0], "z": [0.0]}, "hits: the columns differ in length: y"),
        ({"x": [1.0], "y": 1.0, "z": [0.0]}, "hits: y must be a one-dimensional array"),
        ({"x": np.ones((2, 2)), "y": [1, 2], "z": [1, 2]}, "hits: x must be a one-dimensional array"),
        (pd.DataFrame({"x": [1.0, None], "y": 1.0, "z": 1.0}), "hits, entry 1: x is empty"),
        ({name: getattr(EVENTS.hits, name) / 10 for name in "xyz"}, "seem to be in cm"),
        (np.zeros((4, 3)), "hits: must be a DataFrame, an Arrow table or a dictionary of arrays, not ndarray"),
        (EVENTS, "not Events"),
    ],
)
def test_a_table_that_is_none(hits, message):
    with pytest.raises(InputError, match=message):
        find(hits, MU3E)


def test_a_configuration_from_a_dictionary():
    document = MU3E.model_dump()
    document["formats"]["bits"] = np.int64(MU3E.formats.bits)
    before = deepcopy(document)
    assert load_config(document) == MU3E
    assert load_config(document, {"detector.layers.0.x_over_x0": 0.5}).detector.layers[0].x_over_x0 == 0.5
    assert document == before
    with pytest.raises(InputError, match=r"unknown key finder\.max_hole; did you mean max_holes"):
        load_config(document | {"finder": {"max_hole": 1}})


def test_hits_keep_their_ids_through_a_slice_or_a_mask():
    hits = Hits(x=np.arange(5.0), y=np.zeros(5), z=np.zeros(5))
    part = hits[1:][hits.x[1:] != 2]
    assert (part.x.tolist(), part.hit_id.tolist(), hits[-1].hit_id.tolist()) == ([1, 3, 4], [1, 3, 4], [4])


def test_tracks_with_holes_in_every_form(tmp_path):
    tracks = find(EVENTS.hits, load_config("mu3e", {"finder.max_holes": 1}))
    assert isinstance(tracks, dict)
    assert tracks["holes"].any()
    listed = [[hit for hit in row if hit >= 0] for row in tracks["hit_ids"].tolist()]
    assert tracks.to_arrow()["hit_ids"].to_pylist() == [*map(list, tracks.to_pandas().hit_ids)] == listed
    for name in ("a.csv", "a.parquet"):
        write_tracks(tmp_path / name, tracks)
    write_tracks(tmp_path / "b.csv", tracks.to_pandas())
    write_tracks(tmp_path / "c.csv", pd.read_parquet(tmp_path / "a.parquet"))
    assert len({(tmp_path / f"{name}.csv").read_text() for name in "abc"}) == 1
    np.testing.assert_equal(read_tracks(tmp_path / "a.parquet"), read_tracks(tmp_path / "a.csv"))


def test_no_tracks_convert_too(tmp_path):
    tracks = find(EVENTS.hits[:0], MU3E)
    write_tracks(tmp_path / "none.parquet", tracks)
    assert list(tracks.to_pandas()) == list(pd.read_parquet(tmp_path / "none.parquet")) == list(tracks)


def test_config_takes_its_option_too(cli):
    assert cli("config", "-c", "lhc5").out == cli("config", "lhc5").out != ""
    cli("config").assert_refused("-c")
    cli("config", "mu3e", "-c", "lhc5").assert_refused("-c")
