"""What `fit` says of hits that it may have taken wrongly."""

from pathlib import Path

import pytest

from tripletfit.api import fit, load_config, read_hits

CASES = Path(__file__).parents[1] / "cases"


@pytest.fixture
def run(cli, tmp_path):
    return lambda hits, *options: cli("fit", hits, "-c", "lhc5", "-o", tmp_path / "tracks.csv", *options)


@pytest.mark.parametrize(("case", "tracks"), [("hash-in-note", 3), ("hash-in-label", 3), ("event-column", 2)])
def test_every_track_is_read(run, case, tracks):
    outcome = run(CASES / case / "hits.csv", "--json")
    assert [outcome.summary[key] for key in ("rows", "ok", "absurd_chi2")] == [tracks, tracks, 0]
    assert "warning" not in outcome.err


def test_a_map_in_kilogauss(run):
    folder = CASES / "field-map-kgauss"
    outcome = run(folder / "hits.csv", "--set", f"detector.field_map={folder / 'map.csv'}")
    outcome.assert_refused("map.csv", "10 times field_t", "kilogauss")


def test_an_absurd_chi2_stays_ok_but_is_counted(run, caplog):
    hits, config = CASES / "looper-unordered/hits.csv", load_config("lhc5")
    assert fit(read_hits(hits, config), config)["status"].tolist() == [0]
    assert "column step is missing" in caplog.text
    assert run(hits, "--json").summary["absurd_chi2"] == 1
    assert "1 ok (1 of them with chi2/ndf above 100)" in run(hits).out


@pytest.mark.parametrize("engine", ["float", "fixed"])
def test_a_hit_that_is_not_the_tracks_own(run, tmp_path, engine):
    text = (CASES / "event-column/hits.csv").read_text().replace("80.872,81.875", "77.600,84.980")
    (tmp_path / "hits.csv").write_text(text)
    warning = run(tmp_path / "hits.csv", "--engine", engine).err
    assert "1 of 2 fits have an absurd chi2" in warning
    assert "event_id is missing" not in warning


@pytest.mark.parametrize(
    ("labels", "words"),
    [([1, 1, 2, 2, 3], "no fit is ok: 3 too_few_hits"), ([-1] * 5, "every track_id is -1"), ([], "there are no hits")],
)
def test_the_reasons_when_no_track_is_ok(run, tmp_path, labels, words):
    header, *rows = (CASES / "field-map-kgauss/hits.csv").read_text().splitlines()
    rows = [f"{label}{row[1:]}" for label, row in zip(labels, rows, strict=False)]
    (tmp_path / "hits.csv").write_text("\n".join([header, *rows]))
    outcome = run(tmp_path / "hits.csv")
    assert outcome.status == 0
    assert words in outcome.err
