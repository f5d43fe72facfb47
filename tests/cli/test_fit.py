import csv
import gzip
import random

import pytest

HEADER = "event_id,track_id,kappa,sigma_kappa,chi2,ndf,charge,p,pt,phi,theta,d0,z0,status"


@pytest.fixture
def lines(cli, tmp_path):
    """A hit file of two events with three lhc5 tracks each."""
    cli("simulate", "-c", "lhc5", "--events", 2, "--tracks", 3, "--p", 2, "-o", tmp_path / "events")
    return (tmp_path / "events" / "hits.csv").read_text().splitlines()


@pytest.fixture
def fit(cli, tmp_path):
    def run(lines, *options):
        (tmp_path / "hits.csv").write_text("\n".join(lines) + "\n")
        outcome = cli(
            "fit", tmp_path / "hits.csv", "-c", "lhc5", "--method", "triplet", "-o", tmp_path / "out.csv", *options
        )
        rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines())) if outcome.status == 0 else None
        return outcome, rows

    return run


def without(column, lines):
    index = lines[0].split(",").index(column)
    return [",".join(cell for place, cell in enumerate(line.split(",")) if place != index) for line in lines]


@pytest.mark.parametrize("engine", ["float", "fixed"])
def test_a_row_for_every_three_hits(fit, lines, tmp_path, engine):
    outcome, rows = fit(lines, "--engine", engine, "--json")
    assert outcome.summary["rows"] == outcome.summary["ok"] == 18
    assert ",".join(rows[0]).startswith(HEADER)
    assert [(row["track_id"], row["layer"], row["ndf"]) for row in rows[2:4]] == [("1", "2", "1"), ("2", "0", "1")]
    particles = list(csv.DictReader((tmp_path / "events" / "particles.csv").read_text().splitlines()))
    assert [row["charge"] for row in rows[::3]] == [particle["q"] for particle in particles]
    assert [float(row["p"]) for row in rows] == pytest.approx([2] * 18, rel=0.25)


def test_neither_row_order_nor_the_layer_column_matters(fit, lines):
    expected = fit(lines)[1]
    shuffled = [lines[0], *random.Random(1).sample(lines[1:], len(lines) - 1)]
    assert fit(shuffled)[1] == fit(without("layer", shuffled))[1] == expected


def test_step_orders_the_hits(fit, lines):
    backwards = [f"{lines[0]},step", *(f"{line},{-number}" for number, line in enumerate(lines[1:]))]
    assert float(fit(backwards)[1][2]["kappa"]) == pytest.approx(-float(fit(lines)[1][0]["kappa"]), rel=1e-3)


@pytest.mark.parametrize("engine", ["float", "fixed"])
def test_short_tracks_keep_their_row_and_hits_in_no_layer_are_counted(fit, engine):
    outcome, rows = fit(
        ["track_id,x,y,z", "7,40,0,0", "7,115,0,0", "7,150,0,0", "9,1e200,0,0", "-1,40,0,0"], "--engine", engine
    )
    assert [(row["track_id"], row["status"], row["kappa"]) for row in rows] == [
        ("7", "too_few_hits", ""),
        ("9", "too_few_hits", ""),
    ]
    assert "2 of 5 hits lie in no layer" in outcome.err


@pytest.mark.parametrize("engine", ["float", "fixed"])
def test_no_hits_give_a_header(fit, tmp_path, engine):
    assert fit(["track_id,x,y,z"], "--engine", engine)[1] == []
    assert (tmp_path / "out.csv").read_text().startswith(HEADER)


def test_own_hit_errors_count_in_float_and_the_fixed_engine_says_that_they_do_not(fit, lines):
    coarse = [f"{lines[0]},sigma_t", *(f"{line},2" for line in lines[1:])]
    assert float(fit(coarse)[1][0]["sigma_kappa"]) > 10 * float(fit(lines)[1][0]["sigma_kappa"])
    outcome, rows = fit(coarse, "--engine", "fixed")
    assert "each layer's hit errors" in outcome.err
    assert rows == fit(lines, "--engine", "fixed")[1]


def test_chunks_join_up(fit, lines, monkeypatch):
    expected = fit(lines)[1]
    monkeypatch.setattr("tripletfit.flows.fitting._CHUNK_TRACKS", 4)
    assert fit(lines)[1] == expected


def test_gzip_in_and_out(cli, fit, lines, tmp_path):
    fit(lines)
    (tmp_path / "in.csv.gz").write_bytes(gzip.compress("\n".join(lines).encode()))
    cli("fit", tmp_path / "in.csv.gz", "-c", "lhc5", "--method", "triplet", "-o", tmp_path / "out.csv.gz")
    assert gzip.decompress((tmp_path / "out.csv.gz").read_bytes()) == (tmp_path / "out.csv").read_bytes()


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (["track_id,x,y", "1,2,3"], ["missing column z"]),
        (["x,y,z", "1,2,3"], ["missing column track_id"]),
        (["track_id,x,y,z", "1,40,0,0", "1,nan,0,0"], ["line 3", "x", "finite"]),
        (["track_id,x,y,z", "1,40,0,"], ["line 2", "z"]),
        (["track_id,layer,x,y,z", "1,5,40,0,0"], ["line 2", "layer", "5 layers"]),
    ],
)
def test_bad_hits_are_refused_and_the_earlier_output_stays(fit, tmp_path, content, words):
    (tmp_path / "out.csv").write_text("earlier")
    fit(content)[0].assert_refused("hits.csv", *words)
    assert (tmp_path / "out.csv").read_text() == "earlier"


def test_bad_arguments(cli, fit, lines, tmp_path):
    fit(lines, "--method", "gbl", "--engine", "fixed")[0].assert_refused("gbl", "float engine only")
    fit(lines, "-o", tmp_path / "hits.csv")[0].assert_refused("is an input")
    fit(lines, "-o", tmp_path)[0].assert_refused("is a folder")
    cli("fit", tmp_path / "none.csv", "-c", "lhc5", "-o", tmp_path / "x.csv").assert_refused("none.csv")
