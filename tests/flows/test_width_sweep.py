import csv
import json
import re

import numpy as np
import pytest

from tripletfit.api import load_config
from tripletfit.flows.studies.widths.points import Trial, Workbench
from tripletfit.model.config.signals import SIGNALS

SWEEP = ("study", "widths", "-c", "lhc5", "--method", "triplet", "--tracks", 300, "--jobs", 1)


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.fixture
def no_budget(monkeypatch, blank_plots):
    """Most of a short sweep's time goes into its plots and its budget: cut that down to two signals."""
    monkeypatch.setattr("tripletfit.flows.studies.widths.budget.independent_knobs", lambda _: ["hit_xy", "kappa"])


def test_the_default_range_of_bits(cli, tmp_path):
    summary = cli(*SWEEP, "-o", tmp_path, "--json").summary
    table = {
        name: np.array(values, float).reshape(13, 5)
        for name, values in summary.items()
        if name not in ("recommended_bits", "verdict")
    }
    assert list(rows(tmp_path / "widths.csv")[0])[:4] == ["bits", "p", "error_sigma", "sigma_p_rel"]
    assert table["bits"][:, 0].tolist() == list(range(12, 25))

    error = table["error_sigma"]
    np.testing.assert_allclose(error[:9, -1] / error[1:10, -1], 2, rtol=0.15)
    assert error[-2, 0] / error[-1, 0] < 1.3, "at low momentum the mantissas take over"
    assert np.all((table["error_sigma_err"] > 0) & (table["error_sigma_err"] < 0.2 * error))
    np.testing.assert_allclose(table["sigma_p_rel"][-1], table["sigma_p_rel_float"][-1], rtol=1e-3)
    assert table["sigma_p_rel"][0, -1] > 3 * table["sigma_p_rel_float"][0, -1]
    assert table["chi2_flip_share"][0, -1] > 0.3 > 0.01 > table["chi2_flip_share"][-1].max()
    assert np.all(np.diff(table["lut"][:, 0] + table["ff"][:, 0]) > 0)

    assert load_config(tmp_path / "config.toml").formats.bits == summary["recommended_bits"] in (20, 21)
    assert "No narrower" not in summary["verdict"]
    page = (tmp_path / "report.html").read_text()
    assert page.index("Recommendation") < page.index("<img")
    assert set(re.findall(r'src="(\w+)', page)) == {"data"}
    assert not (tmp_path / ".points").exists()

    budget = {row["signal"]: row for row in rows(tmp_path / "budget.csv")}
    assert sum(float(row["share"]) for row in budget.values()) == pytest.approx(1)
    parts = np.linalg.norm([float(row["error_sigma"]) for row in budget.values()])
    assert parts == pytest.approx(error[10, -1], rel=0.1), "the parts add up to the error at the configured 22 bits"
    for name in (name for name, signal in SIGNALS.items() if not signal.whole_tracks):
        limits = [float(budget[name][key]) for key in ("proven_min", "observed_min", "observed_max", "proven_max")]
        assert limits == sorted(limits), name
    assert (budget["hit_xy"]["unused_bits"], budget["chord_length"]["unused_bits"]) == ("0", "3")


def test_the_budget_blames_a_starved_signal_of_the_track_fit(cli, tmp_path):
    options = ["--method", "global", "--bits", 22, "--p", 10, "--set", "formats.signals.kink_phi=12"]
    summary = cli(*SWEEP, *options, "-o", tmp_path, "--json").summary
    budget = rows(tmp_path / "budget.csv")
    assert (budget[2]["signal"], float(budget[2]["share"])) == ("kink_phi", pytest.approx(1, abs=0.01))
    assert {row["signal"] for row in budget if row["format"]} == set(SIGNALS)
    assert summary["recommended_bits"] is None
    assert load_config(tmp_path / "config.toml").formats.width("kink_phi") == 12
    assert summary["sigma_phi"][0] > summary["sigma_phi_float"][0] > 0


def test_one_signal_on_the_users_hits(cli, tmp_path, no_budget):
    cli("simulate", "-c", "lhc5", "--tracks", 600, "--p", "1:100", "--efficiency", 0.95, "-o", tmp_path)
    options = ["--hits", tmp_path / "hits.csv", "--signal", "polar_angle", "--bits", "12:14", "--json"]
    summary = cli(*SWEEP, *options, "-o", tmp_path / "study").summary
    assert summary["p"][:5] == sorted(summary["p"][:5])
    assert 1 < summary["p"][0] < 3
    np.testing.assert_allclose(np.divide(summary["error_theta"][:10], summary["error_theta"][5:]), 2, rtol=0.25)
    assert 0.03 < summary["sigma_p_rel_float"][0] < 0.07


def test_skipped_layers_are_not_blamed_on_the_word_length(cli, tmp_path, no_budget):
    cli("simulate", "-c", "lhc5", "--tracks", 600, "--efficiency", 0.95, "-o", tmp_path)
    options = ["--hits", tmp_path / "hits.csv", "--bits", 24, "--max-error", 0.02, "--json"]
    assert cli(*SWEEP, *options, "-o", tmp_path / "study").summary["recommended_bits"] == 24


def test_the_verdict_names_the_target_and_a_sweep_that_began_too_wide(cli, tmp_path, no_budget):
    options = ["--set", "hardware.target=xilinx-usp", "--p", 1, "--bits", 22, "--json"]
    verdict = cli(*SWEEP, *options, "-o", tmp_path).summary["verdict"]
    assert "On xilinx-usp the triplet fit" in verdict
    assert verdict.endswith("No narrower width was swept, and one may do.")


def test_a_triplet_is_not_blamed_for_earlier_energy_loss(cli, tmp_path, no_budget):
    options = ["--set", "detector.layers.*.energy_loss_gev=0.01", "--p", 0.45, "--bits", 22, "--json"]
    assert cli(*SWEEP, *options, "-o", tmp_path).summary["sigma_p_rel_float"][0] < 0.048


def test_the_finder_suffers_from_few_bits(cli, tmp_path, no_budget):
    study = ("study", "widths", "-c", "mu3e", "--tracks", 600, "--p", 0.03, "--finder", 6, "-o", tmp_path, "--json")
    summaries = [cli(*study, "--bits", bits).summary for bits in (10, 19)]
    narrow, wide = (summary["efficiency"][0] for summary in summaries)
    assert narrow < 0.97 < wide == pytest.approx(summaries[1]["efficiency_float"][0], abs=0.005)


def test_an_interrupted_study_resumes(cli, tmp_path, monkeypatch, no_budget):
    measured, measure = [], Trial.__call__

    def interrupted_once(trial, config, *more):
        measured.append(config.formats.bits)
        if measured == [14, 15, 16]:
            raise KeyboardInterrupt
        return measure(trial, config, *more)

    monkeypatch.setattr(Trial, "__call__", interrupted_once)
    study = [*SWEEP, "--bits", "14:17", "-o"]
    assert cli(*study, tmp_path / "resumed").status == 130
    assert not (tmp_path / "resumed" / "widths.csv").exists()
    assert "resuming with 2 of 4" in cli(*study, tmp_path / "resumed").err
    assert measured == [14, 15, 16, 16, 17]
    cli(*study, tmp_path / "whole")
    assert rows(tmp_path / "resumed" / "widths.csv") == rows(tmp_path / "whole" / "widths.csv")


def test_saved_points_that_were_changed_are_measured_again(cli, tmp_path, monkeypatch, no_budget):
    monkeypatch.setattr(Workbench, "finish", lambda _: None)
    study = [*SWEEP, "--bits", "14:20", "--p", 100, "-o", tmp_path, "--json"]
    first = cli(*study).summary
    files = [file for file in sorted((tmp_path / ".points").iterdir()) if "costs" in file.read_text()]
    edited = json.loads(files[0].read_text())
    edited["result"]["figures"][0]["error_sigma"] = 0.0
    damage = [json.dumps(edited), "{}", "[]", '{"checksum": 1, "result": null}', "", files[-1].read_text()]
    for file, text in zip(files[:-1], damage, strict=True):
        file.write_text(text)
    again = cli(*study)
    assert again.summary == first
    assert "measuring 6 damaged or edited points" in again.err
    assert "resuming with 1 of 7" in again.err


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--signal", "kink_fi"], ["kink_fi", "did you mean kink_phi"]),
        (["--signal", "track_sum"], ["track_sum", "track fit"]),
        (["--bits", "20:12"], ["--bits"]),
        (["--bits", "12:999999999999"], ["10 to 28"]),
        (["--p", "0.1"], ["pt_min_gev"]),
        (["--p", "nan"], ["pt_min_gev"]),
        (["--tracks", 10**9], ["tracks must be"]),
        (["--method", "gbl"], ["--method"]),
        (["--max-error", "nan"], ["max-error"]),
    ],
)
def test_bad_input(cli, tmp_path, options, words):
    cli(*SWEEP, *options, "-o", tmp_path / "study").assert_refused(*words)
    assert not (tmp_path / "study").exists()
