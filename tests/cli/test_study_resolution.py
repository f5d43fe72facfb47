import csv

import pytest
from distributed import LocalCluster


def test_the_study_writes_its_table_plots_and_report(cli, tmp_path):
    summary = cli("study", "resolution", "-c", "lhc5", "--tracks", 1000, "-o", tmp_path, "--json").summary
    assert summary["p"] == [0.5, 1, 2, 5, 10, 20, 50, 100]
    with (tmp_path / "resolution.csv").open() as file:
        rows = {(row["method"], float(row["p"])): row for row in csv.DictReader(file)}
    assert list(rows["gbl", 10])[:5] == ["method", "p", "sigma_p_rel", "sigma_phi", "sigma_theta"]
    assert float(rows["gbl", 10]["sigma_p_rel"]) == pytest.approx(0.0338, rel=0.1)
    assert float(rows["merged", 100]["pull_kappa"]) == pytest.approx(0.48, rel=0.1)
    assert (tmp_path / "report.html").read_text().count("data:image/png") == 3


def test_one_momentum_in_a_detector_that_one_method_cannot_fit(cli, tmp_path):
    arguments = "--set", "detector.layers.*.x_over_x0=0", "--p", 3, "--tracks", 100, "-o", tmp_path, "--json"
    resolution = cli("study", "resolution", "-c", "lhc5", *arguments).summary["sigma_p_rel"]
    assert resolution["scattering"] == [None]
    assert resolution["helix"] == pytest.approx(resolution["gbl"], rel=0.01)


def test_a_cluster_gives_the_same_figures(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("tripletfit.api.studies.write_resolution", lambda *_: None)
    study = "study", "resolution", "-c", "lhc5", "--tracks", 100, "-o", tmp_path, "--json"
    place = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None, "worker_dashboard_address": None}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **place) as cluster:
        assert cli(*study, "--scheduler", cluster.scheduler_address).summary == cli(*study).summary
        assert cluster.scheduler.n_tasks > 1


@pytest.mark.parametrize(
    ("option", "value", "word"),
    [("--tracks", 5, "tracks"), ("--p", "0:1", "p must"), ("--theta-deg", 0, "theta-deg"), ("--p", 0.01, "cross")],
)
def test_bad_arguments_are_refused(cli, tmp_path, option, value, word):
    cli("study", "resolution", "-c", "lhc5", option, value, "-o", tmp_path / "out").assert_refused(word)
    assert not (tmp_path / "out").exists()
