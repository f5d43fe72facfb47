import csv
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tripletfit.api import load_config, simulate


def truth_options(folder):
    return [part for name in ("hits", "truth", "particles") for part in (f"--{name}", folder / f"{name}.csv")]


@pytest.fixture
def files(cli, tmp_path):
    """Two simulated events of 20 particles, and the arguments that score 30 true tracks and one fake."""
    assert cli("simulate", "-c", "lhc5", "--events", 2, "--tracks", 20, "-o", tmp_path).status == 0
    hits = simulate(load_config("lhc5"), events=2, tracks=20).hits
    lines = [
        f"{(track - 1) // 20},{'' if track == 1 else 2.5},{' '.join(map(str, hits.hit_id[hits.track_id == track]))}"
        for track in range(1, 31)
    ]
    (tmp_path / "tracks.csv").write_text("\n".join(["event_id,pt,hit_ids", *lines, "0,3,0 1 2 8 9"]))
    return ["score", tmp_path / "tracks.csv", *truth_options(tmp_path), "-c", "lhc5"]


def test_tracks_with_no_more_than_pt_and_hits(cli, files, tmp_path):
    summary = cli(*files, "--json", "-o", tmp_path / "out").summary
    assert (summary["efficiency"], summary["fake_rate"], summary["duplicate_rate"]) == (30 / 40, 1 / 30, 0)
    assert (tmp_path / "out" / "score.png").read_bytes().startswith(b"\x89PNG")
    rows = list(csv.DictReader((tmp_path / "out" / "score.csv").read_text().splitlines()))
    for rate, expected in {"efficiency": [30, 40], "fake_rate": [1, 30], "duplicate_rate": [0, 30]}.items():
        for variable in ("pt", "eta", "phi"):
            bins = [row for row in rows if (row["rate"], row["variable"]) == (rate, variable)]
            assert [sum(int(row[key]) for row in bins) for key in ("count", "total")] == expected
    assert "75.00" in cli(*files).out
    assert cli(*files, "--purity", 0.6, "--json").summary["duplicates"] == 1


def test_no_tracks(cli, files, tmp_path):
    (tmp_path / "tracks.csv").write_text("event_id,pt,hit_ids\n")
    assert cli(*files, "--json", "-o", tmp_path / "out").summary["efficiency"] == 0


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("event_id,pt\n0,1", ["tracks.csv", "missing column hit_ids"]),
        ("event_id,pt,hit_ids\n0,1,0 1 2\n0,1,", ["tracks.csv", "line 3", "hit_ids"]),
        ("event_id,pt,hit_ids\n1,1,0 1 2", ["tracks.csv", "hit_id 0 of event 1", "hits.csv"]),
        ("event_id,pt,track_id\n0,1,77", ["tracks.csv", "track_id 77 of event 0", "hits.csv"]),
    ],
)
def test_refusals(cli, files, tmp_path, text, words):
    (tmp_path / "tracks.csv").write_text(text)
    cli(*files, "-o", tmp_path / "out").assert_refused(*words)
    assert not (tmp_path / "out").exists()


def test_a_beam_that_lies_elsewhere_is_told(cli, files):
    outcome = cli(*files, "--set", "beam.x_mm=2")
    assert re.search(r"left out: \d+ particles beyond tracks.d0_max_mm", outcome.out)
    assert "check [beam]" in outcome.err


def half_width(values):
    return np.diff(np.quantile(values, [0.158655254, 0.841344746]))[0] / 2


def test_the_report_on_two_fits_against_a_direct_calculation(cli, tmp_path):
    setup = ["-c", "lhc5", "--set", "source.d0_mm=0"]
    cli("simulate", *setup, "--tracks", 3000, "--p", "0.4:4", "-o", tmp_path)
    names = {"float": tmp_path / "float.csv", "fixed": tmp_path / "=<b>$a,b$.parquet"}
    for engine, name in names.items():
        assert cli("fit", tmp_path / "hits.csv", *setup, "--engine", engine, "-o", name).status == 0
    out = tmp_path / "out"
    summary = cli("score", *names.values(), *truth_options(tmp_path), *setup, "-o", out, "--json").summary
    assert [one["efficiency"] for one in summary["files"].values()] == [1, 1]

    config, true, fit = load_config("lhc5"), pd.read_csv(tmp_path / "particles.csv"), pd.read_csv(names["float"])
    pt = np.hypot(true.px, true.py)
    counted = (pt >= config.tracks.pt_min_gev) & (np.abs(np.arcsinh(true.pz / pt)) <= config.tracks.eta_max)
    differences = {
        "kappa": fit.kappa + true.q * 0.299792458e-3 * config.detector.field_t / np.hypot(pt, true.pz),
        "phi": pd.Series(np.angle(np.exp(1j * fit.phi) / (true.px + 1j * true.py))),
        "theta": fit.theta - np.arctan2(pt, true.pz),
        "d0": fit.d0,
        "z0": fit.z0 - true.vz,
    }
    table = pd.read_csv(out / "residuals.csv")
    assert table.tracks.unique().tolist() == ["float.csv", "b_a_b_.parquet"]
    for name, difference in differences.items():
        rows = table[(table.tracks == "float.csv") & (table.parameter == name)]
        overall, one_bin = rows[rows.variable == "all"].iloc[0], rows[rows.variable == "pt"].iloc[5]
        for row, chosen in ((overall, counted), (one_bin, counted & (pt >= one_bin.low) & (pt < one_bin.high))):
            residual, pull = difference[chosen], (difference / fit[f"sigma_{name}"])[chosen]
            expected = [chosen.sum(), residual.median(), half_width(residual), pull.mean(), half_width(pull)]
            got = row[["count", "bias", "resolution", "pull_mean", "pull_width"]].to_numpy(float)
            np.testing.assert_allclose(got, expected, rtol=1e-5)
        assert overall.pull_width == pytest.approx(1, abs=0.07)
        assert summary["resolution"][name] == pytest.approx(overall.resolution)

    rates = pd.read_csv(out / "score.csv").query("rate == 'turn_on' and tracks == 'float.csv' and total > 0")
    above = (pt >= rates.low.iloc[0]) & (pt < rates.high.iloc[-1]) & (fit.pt > config.tracks.pt_min_gev)
    assert (rates.value.iloc[0], rates.value.iloc[-1], rates["count"].sum()) == (0, 1, above.sum())

    page, pictures = (out / "report.html").read_text(), [path.read_text() for path in out.glob("*.svg")]
    assert page.count('src="data:') == page.count("src=") == len(pictures) == 7
    assert "<b>" not in page
    assert all(re.search(r"Detector: lhc5, 5 layers.*Engine: float \(float.csv\), fixed", text) for text in pictures)


@pytest.mark.parametrize(
    ("case", "settings", "counts", "warning"),
    [
        ("acts-measurement-id", [], (1, 1), ""),
        ("particle-zero", [], (2, 2), ""),
        ("merged-cluster", [], (2, 1), ""),  # both count, and the finder gives a hit to one track only
        ("momenta-in-mev", [], (2, 1), "MeV"),
        ("beam-offset", [], (1, 1), "1 of the 2 particles"),
        ("beam-offset", ["--set", "beam.x_mm=2"], (2, 2), ""),
    ],
)
def test_truth_as_simulations_write_it(cli, tmp_path, case, settings, counts, warning):
    folder, setup = Path(__file__).parents[1] / "cases" / case, ["-c", "lhc5", *settings]
    assert cli("find", folder / "hits.csv", *setup, "-o", tmp_path / "tracks.csv").status == 0
    outcome = cli("score", tmp_path / "tracks.csv", *truth_options(folder), *setup, "--json")
    assert [outcome.summary[key] for key in ("particles", "found", "fakes")] == [*counts, 0]
    assert warning in outcome.err if warning else not outcome.err


def test_hits_in_no_layer_are_counted_once(cli, tmp_path):
    cli("simulate", "-c", "lhc5", "--tracks", 10, "-o", tmp_path)
    hits = pd.read_csv(tmp_path / "hits.csv").drop(columns="layer")
    hits.loc[0, "z"] = 5000
    hits.to_csv(tmp_path / "hits.csv", index=False)
    cli("fit", tmp_path / "hits.csv", "-c", "lhc5", "-o", tmp_path / "tracks.csv")
    outcome = cli("score", tmp_path / "tracks.csv", *truth_options(tmp_path), "-c", "lhc5")
    assert outcome.err.count("lie in no layer") == 1
    assert "left out: 1 particle with hits in fewer than finder.min_hits layers" in outcome.out
