"""Field maps and recurling tracks from the command line: what works with them, and what refuses them."""

import csv
import pickle

import numpy as np
import pytest

from support.real_detectors import falling, write_map
from tripletfit.flows.finding import find
from tripletfit.luts.window_tables import table_dependencies
from tripletfit.model.config import config_toml, load_config, with_settings
from tripletfit.model.scoring.matching import score
from tripletfit.model.simulation.events import simulate

RETURNS = ("--set", "source.recurl_layers=2")


@pytest.fixture
def mapped(tmp_path):
    """lhc5 as a file that names a map beside it."""
    write_map(tmp_path / "map.csv", falling)
    text = config_toml(load_config("lhc5")).replace("[detector]\n", '[detector]\nfield_map = "map.csv"\n')
    (tmp_path / "detector.toml").write_text(text)
    return tmp_path / "detector.toml"


def scored(cli, folder, *config):
    truth = [argument for name in ("hits", "truth", "particles") for argument in (f"--{name}", folder / f"{name}.csv")]
    return cli("score", folder / "tracks.csv", *truth, "-c", *config, "--json").summary


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_a_configuration_follows_the_content_of_its_map(cli, mapped, tmp_path):
    config = load_config(mapped)
    (tmp_path / "elsewhere").mkdir()
    (printed := tmp_path / "elsewhere/printed.toml").write_text(cli("config", mapped).out)
    header, *rows = (tmp_path / "map.csv").read_text().splitlines()
    (tmp_path / "shuffled.csv").write_text("\n".join([header, *reversed(rows)]))
    copies = [load_config(printed), load_config(mapped, {"detector.field_map": str(tmp_path / "shuffled.csv")})]
    write_map(tmp_path / "map.csv", lambda r, z: 1.01 * falling(r, z))
    for same in (*copies, pickle.loads(pickle.dumps(config)), with_settings(config, {})):
        assert (same, hash(same), table_dependencies(same)) == (config, hash(config), table_dependencies(config))
    assert load_config(mapped) != config
    assert table_dependencies(load_config(mapped)) != table_dependencies(config)
    assert load_config(mapped, {"detector.field_map": ""}) == load_config("lhc5")


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda rows: rows[:5] + rows[6:], ("no grid", "no row for r = 80, z = -1000")),
        (lambda rows: rows[:-1], ("no grid", "no row for r = 400, z = 1000")),
        (lambda rows: rows + rows[1:2], ("no grid", "more than one row for r = 0, z = -1000")),
        (lambda rows: rows[:22], ("no grid", "two values each")),
        (lambda rows: rows[:1], ("no grid",)),
        (lambda rows: ["r,z,b", *rows[1:]], ("bz",)),
        (lambda rows: [*rows, "0,2000,nan"], ("line 443", "bz")),
        (lambda rows: [*rows, "0,2000,20000"], ("line 443", "tesla")),
    ],
)
def test_a_map_that_is_no_grid(cli, mapped, spoil, words):
    path = mapped.with_name("map.csv")
    path.write_text("\n".join(spoil(path.read_text().splitlines())))
    cli("config", mapped).assert_refused("map.csv", *words)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"r": (0, 300)}, ("does not cover", "r from 0 to 300")),
        ({"r": (100, 400)}, ("does not cover", "r from 100 to 400")),
        ({"z": (0, 1000)}, ("does not cover", "z from 0 to 1000")),
        ({"field": lambda r, _: 2 - r / 100}, ("sign of field_t",)),
    ],
)
def test_a_map_that_does_not_suit_the_detector(cli, mapped, keys, words):
    write_map(mapped.with_name("map.csv"), **{"field": falling} | keys)
    cli("config", mapped).assert_refused("map.csv", *words)


def test_a_map_that_is_no_file(cli, mapped):
    mapped.with_name("map.csv").unlink()
    cli("config", mapped).assert_refused("detector.field_map", "map.csv")
    cli("config", "lhc5", "--set", "detector.field_map=3").assert_refused("detector.field_map", "path")


@pytest.mark.parametrize("field_t", [2, 1])
def test_tracks_are_found_in_a_field_map(cli, mapped, tmp_path, field_t):
    config = mapped, "--set", f"detector.field_t={field_t}"
    assert cli("simulate", "-c", *config, "--events", 10, "--tracks", 200, "-o", tmp_path).status == 0
    assert cli("find", tmp_path / "hits.csv", "-c", *config, "-o", tmp_path / "tracks.csv").status == 0
    result = scored(cli, tmp_path, *config)
    assert result["efficiency"] > 0.99
    assert result["fake_rate"] < 0.01


def test_the_resolution_study_leaves_out_the_methods_that_cannot(cli, mapped, tmp_path):
    study = cli("study", "resolution", "-c", mapped, "--p", 1, "--tracks", 200, "-o", tmp_path / "study", "--json")
    assert list(study.summary["sigma_p_rel"]) == ["merged", "global", "gbl", "auto"]


def test_fixed_point_and_hardware_refuse_by_name(cli, mapped, tmp_path):
    assert cli("simulate", "-c", "lhc5", "--tracks", 2, "-o", tmp_path).status == 0
    hits, output = tmp_path / "hits.csv", ("-o", tmp_path / "out")
    for config, key in (((mapped,), "detector.field_map"), (("lhc5", *RETURNS), "source.recurl_layers")):
        for command in (
            ("fit", hits, "--engine", "fixed", *output),
            ("fit", hits, "--engine", "icarus", "--method", "triplet", *output),
            ("find", hits, "--engine", "verilator", *output),
            ("sim", "linker"),
            ("verilog", "finder", *output),
            ("synth", "triplet-fit", *output),
            ("study", "widths", *output),
        ):
            cli(*command, "-c", *config).assert_refused(key, "float engine only")
    assert not (tmp_path / "out").exists()


def test_recurling_tracks_from_simulation_to_score(cli, tmp_path):
    simulation = "--events", 100, "--tracks", 10, "--noise", 0.1, "-o", tmp_path
    assert cli("simulate", "-c", "mu3e", *RETURNS, *simulation).status == 0
    given = tmp_path / "hits.csv", "-c", "mu3e", "-o", tmp_path / "tracks.csv"
    assert cli("fit", *given).status == 0
    six = {(row["event_id"], row["kappa"][:8]) for row in rows_of(tmp_path / "tracks.csv") if row["ndf"] == "7"}

    summary = cli("find", *given, "--recurl", 2, "--plot", tmp_path / "event.png", "--json").summary
    rows = rows_of(tmp_path / "tracks.csv")
    shapes = {(len(row["hit_ids"].split()), row["ndf"], row["recurl_hits"]) for row in rows}
    assert shapes == {(4, "3", "0"), (6, "7", "2")}
    extended = {(row["event_id"], row["kappa"][:8]) for row in rows if row["ndf"] == "7"}
    assert summary["recurled"] == len(extended) > 300
    assert len(extended & six) > 0.98 * len(extended | six)
    result = scored(cli, tmp_path, "mu3e")
    assert result["efficiency"] > 0.99
    assert result["fake_rate"] < 0.01

    cli("fit", *given, "--engine", "fixed").assert_refused("recurling", "float engine only")
    cli("find", *given, "--recurl", 2, "--engine", "fixed").assert_refused("recurling", "float engine only")
    cli("find", *given, "--recurl", 5).assert_refused("recurl is 5", "4 layers")


def test_tracks_with_a_hole_are_extended_too():
    config = load_config("mu3e", {"source.recurl_layers": 2, "source.hit_efficiency": 0.95, "finder.max_holes": 1})
    events = simulate(config, events=100, tracks=5)
    tracks = find(events.hits, config, recurl=2)
    assert ((tracks["hit_ids"] >= 0).sum(axis=1) == 4 - tracks["holes"] + tracks["recurl_hits"]).all()
    assert (tracks["ndf"] == 2 * (tracks["hit_ids"] >= 0).sum(axis=1) - 5).all()
    pure = score(tracks, events.hits, events.truth, events.particles, config).tracks["particle"] >= 0
    both = (tracks["holes"] == 1) & (tracks["recurl_hits"] == 2)
    assert np.count_nonzero(both & pure) >= max(15, 0.9 * both.sum())
