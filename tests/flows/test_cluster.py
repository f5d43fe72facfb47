"""The parallel map on a real Dask cluster of two worker processes on this machine."""

import os
import signal
import socket
import time

import pytest
from distributed import Client, LocalCluster

from tripletfit.flows.studies.widths import points
from tripletfit.model.base.errors import ToolError
from tripletfit.model.base.parallel import dask_cluster, parallel_map


@pytest.fixture
def cluster():
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, worker_dashboard_address=None
    ) as local:
        yield local


def files(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.suffix != ".png"}


def test_a_study_survives_the_loss_of_a_worker_and_does_not_depend_on_the_workers(cli, cluster, tmp_path, monkeypatch):
    monkeypatch.setattr("tripletfit.flows.studies.widths.budget.independent_knobs", lambda _: ["hit_xy", "kappa"])
    study = ["study", "widths", "-c", "mu3e", "--method", "triplet", "--tracks", 200, "--bits", "12:17", "-o"]
    for jobs in (1, 2):
        assert cli(*study, tmp_path / str(jobs), "--jobs", jobs).status == 0
    with Client(cluster) as client:
        victims = list(client.run(os.getpid).values())[:1]

    def with_a_loss(*arguments, jobs):
        for result in parallel_map(*arguments, jobs):
            while victims:
                os.kill(victims.pop(), signal.SIGKILL)
            yield result

    monkeypatch.setattr(points, "parallel_map", with_a_loss)
    assert cli(*study, tmp_path / "cluster", "--scheduler", cluster.scheduler_address).status == 0
    assert not victims
    assert any(event["action"] == "remove-worker" for _, event in cluster.scheduler.get_events("all"))
    assert files(tmp_path / "1") == files(tmp_path / "2") == files(tmp_path / "cluster")


def test_finding_and_bank_training_give_the_same_files_on_a_cluster(cli, cluster, tmp_path):
    cli("simulate", "-c", "mu3e", "--events", 3000, "--tracks", 6, "-o", tmp_path)
    for place, options in {"here": [], "cluster": ["--scheduler", cluster.scheduler_address]}.items():
        for command, output in ((["find", tmp_path / "hits.csv"], "tracks.csv"), (["bank", "--coverage", 0.8], "")):
            done = cluster.scheduler.n_tasks
            assert cli(*command, "-c", "mu3e", *options, "-o", tmp_path / place / output).status == 0
            assert (cluster.scheduler.n_tasks > done) == bool(options)
    assert files(tmp_path / "here") == files(tmp_path / "cluster")


@pytest.mark.parametrize("lost", ["workers", "scheduler"])
def test_a_lost_cluster_ends_the_run_with_one_error(cluster, lost, monkeypatch, caplog):
    monkeypatch.setattr("tripletfit.model.base.cluster._PATIENCE_SECONDS", 2)
    words = {"workers": "has had no worker for 2 s", "scheduler": "was lost"}[lost]
    with dask_cluster(cluster.scheduler_address):
        results = parallel_map(time.sleep, [0.05] * 1000)
        next(results)
        if lost == "workers":
            cluster.scale(0)
        else:
            cluster.sync(cluster.scheduler.close)
        with pytest.raises(ToolError, match=words):
            list(results)
        with pytest.raises(ToolError, match=words):
            list(parallel_map(abs, [1]))
    assert lost == "scheduler" or "lost its last worker" in caplog.text


def test_no_scheduler_at_the_address(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("tripletfit.model.base.cluster._CONNECT_SECONDS", 0.5)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        cli("study", "widths", "-c", "mu3e", "--scheduler", address, "-o", tmp_path).assert_refused(address)
