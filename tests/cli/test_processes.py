"""What only a process of its own can show: signals, a disk that takes no more, and two runs at once."""

import os
import resource
import signal
import subprocess
import sys
from pathlib import Path

import pytest

COMMAND = Path(sys.executable).with_name("tripletfit")


def start(*arguments, **options):
    return subprocess.Popen([COMMAND, *arguments], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options)


def contents(folder):
    return {path.relative_to(folder): path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.fixture
def folder(cli, tmp_path):
    """With events, and the tracks of an earlier run."""
    folder = tmp_path / "my run"
    assert cli("simulate", "-c", "mu3e", "--events", 10, "--tracks", 5, "-o", folder).status == 0
    (folder / "tracks.csv").write_text("earlier")
    return folder


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_leaves_the_earlier_output_and_no_scratch(folder, ending):
    os.mkfifo(folder / "pipe")
    before = contents(folder)
    arguments = "fit", "pipe", "-c", "mu3e", "-o", "tracks.csv"
    process = start(*arguments, cwd=folder, preexec_fn=lambda: signal.signal(ending, signal.SIG_DFL))
    with (folder / "pipe").open("w"):  # returns once the run reads, by when it has begun its output
        assert contents(folder) != before
        process.send_signal(ending)
    _, errors = process.communicate()
    assert (process.returncode, "Traceback" in errors) == (128 + ending, False)
    assert contents(folder) == before


@pytest.mark.parametrize(
    "arguments", [("fit", "hits.csv", "-o", "tracks.csv"), ("simulate", "--tracks", "100", "-o", ".")]
)
def test_a_disk_that_takes_no_more_leaves_the_earlier_output(folder, arguments):
    before = contents(folder)
    process = start(
        *arguments, "-c", "mu3e", cwd=folder, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))
    )
    _, errors = process.communicate()
    assert (process.returncode, errors) == (2, f"error: cannot write {arguments[-1]}: File too large\n")
    assert contents(folder) == before


def test_two_runs_share_a_new_cache_and_a_damaged_one_is_rebuilt(cli, folder, tmp_path, monkeypatch):
    monkeypatch.setenv("TRIPLETFIT_CACHE", str(cache := tmp_path / "my cache"))
    find = "find", folder / "hits.csv", "-c", "mu3e", "-o"
    for process in [start(*find, folder / name) for name in "ab"]:
        _, errors = process.communicate()
        assert process.returncode == 0, errors
    (table, *_), whole = cache.rglob("*.npz"), contents(cache)
    table.write_bytes(table.read_bytes()[:100])
    assert cli(*find, folder / "c").status == 0
    assert contents(cache) == whole
    assert len({(folder / name).read_bytes() for name in "abc"}) == 1
