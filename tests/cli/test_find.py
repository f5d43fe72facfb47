import csv
import shutil

import pytest

from tripletfit.flows.tables import write_luts
from tripletfit.model.config import load_config


@pytest.fixture
def sample(cli, tmp_path):
    assert cli("simulate", "-c", "mu3e", "--events", 20, "--tracks", 6, "-o", tmp_path).status == 0
    return tmp_path


@pytest.fixture(scope="module")
def tables(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tables")
    write_luts(load_config("mu3e"), folder)
    return folder


def test_found_tracks_can_be_scored(cli, sample):
    tracks = sample / "tracks.csv"
    summary = cli("find", sample / "hits.csv", "-c", "mu3e", "-o", tracks, "--json").summary
    rows = list(csv.DictReader(tracks.read_text().splitlines()))
    assert (summary["events"], summary["hits"], summary["tracks"], summary["overflows"]) == (20, 480, len(rows), 0)
    assert summary["candidates"] > summary["triplets"] > summary["links"] >= summary["accepted"] >= len(rows)
    assert {(row["status"], len(row["hit_ids"].split(" "))) for row in rows} == {("ok", 4)}
    truth = [argument for name in ("hits", "truth", "particles") for argument in (f"--{name}", sample / f"{name}.csv")]
    assert cli("score", tracks, *truth, "-c", "mu3e", "--json").summary["efficiency"] > 0.97


def test_plot_draws_the_chosen_event(cli, sample):
    def draw(name, *options):
        return cli("find", sample / "hits.csv", "-c", "mu3e", "-o", sample / "t.csv", "--plot", sample / name, *options)

    assert "tracks after arbitration" in draw("first.png").out
    assert draw("last.png", "--plot-event", 19).status == 0
    assert (sample / "first.png").read_bytes() != (sample / "last.png").read_bytes()
    draw("none.png", "--plot-event", 20).assert_refused("no event 20")
    draw("event.txt").assert_refused("event.txt", ".png")


def test_a_file_without_hits_gives_a_header(cli, tmp_path):
    (tmp_path / "hits.csv").write_text("x,y,z\n")
    output = tmp_path / "tracks.csv"
    outcome = cli("find", tmp_path / "hits.csv", "-c", "mu3e", "-o", output, "--plot", tmp_path / "e.png", "--json")
    assert outcome.summary["tracks"] == 0
    assert output.read_text().endswith(",hit_ids\n")


def test_space_points_of_acts_give_one_track_for_each_muon(cli, shared_data, tmp_path):
    folder = shared_data / "acts"
    outcome = cli(
        "find", folder / "event-spacepoint.csv", "-c", folder / "detector.toml", "-o", tmp_path / "t.csv", "--json"
    )
    assert 38 <= outcome.summary["tracks"] <= 40


def test_a_folder_of_tables_gives_what_the_cache_gives(cli, sample, tables):
    arguments = ("find", sample / "hits.csv", "-c", "mu3e", "--set", "formats.bits=14", "-o")
    assert cli(*arguments, sample / "a.csv").status == cli(*arguments, sample / "b.csv", "--luts", tables).status == 0
    assert (sample / "a.csv").read_bytes() == (sample / "b.csv").read_bytes()


def test_foreign_or_damaged_tables_are_refused(cli, sample, tables):
    arguments = ("find", sample / "hits.csv", "-c", "mu3e", "-o", sample / "tracks.csv", "--luts")
    cli(*arguments, tables, "--set", "tracks.pt_min_gev=0.02").assert_refused("another", "tracks.pt_min_gev")
    copy = shutil.copytree(tables, sample / "copy")
    (copy / "third_1_2_to_3.mem").write_text("0\n")
    cli(*arguments, copy).assert_refused("third_1_2_to_3.mem")
    cli(*arguments, sample / "absent").assert_refused("absent")
    assert not (sample / "tracks.csv").exists()
