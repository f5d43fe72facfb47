import itertools
import os
import select
import signal
import subprocess
import sys
import time

import pytest

from tripletfit.model.base import parallel
from tripletfit.model.base.errors import InputError, ToolError
from tripletfit.model.base.parallel import parallel_map


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr(parallel, "_cores", lambda: 2)


@pytest.mark.parametrize("jobs", [0, 1, 2])
def test_results_keep_their_order_and_items_are_drawn_as_needed(jobs):
    results = parallel_map(abs, itertools.count(0, -1), jobs)
    assert list(itertools.islice(results, 20)) == list(range(20))


def test_an_error_reaches_the_caller():
    with pytest.raises(ValueError, match="'x'"):
        list(parallel_map(int, ["1", "x", "3"], 2))


def test_a_lost_worker_is_reported():
    with pytest.raises(ToolError, match="fewer jobs"):
        list(parallel_map(os._exit, [1, 1], 2))


def test_an_error_does_not_wait_for_the_other_tasks():
    with pytest.raises(ValueError, match="non-negative"):
        list(parallel_map(time.sleep, [-1, 3600, 3600, 3600], 2))


PARENT = """
import sys
from tripletfit.model.base import parallel
from tripletfit.sim.simulators.programs import run_program

def task(_):
    run_program("sh", "-c", 'exec 3>"$0"; echo started >&3; exec sleep 100', sys.argv[1])

if __name__ == "__main__":
    parallel._cores = lambda: 2
    list(parallel.parallel_map(task, range(4), 2))
"""


@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGTERM])
def test_workers_and_their_programs_end_with_a_killed_parent(tmp_path, ending):
    (tmp_path / "parent.py").write_text(PARENT)
    (scratch := tmp_path / "scratch").mkdir()
    os.mkfifo(pipe := tmp_path / "pipe")
    command, variables = [sys.executable, tmp_path / "parent.py", pipe], os.environ | {"TMPDIR": str(scratch)}
    parent = subprocess.Popen(command, stderr=subprocess.PIPE, env=variables)
    with pipe.open() as programs:
        assert [programs.readline(), programs.readline()] == ["started\n"] * 2
        parent.send_signal(ending)
        # Each pipe ends once all processes that hold it have.
        parent.communicate(timeout=60)
        assert select.select([programs], [], [], 30)[0]
        assert programs.read() == ""
    assert list(scratch.iterdir()) == []


def test_negative_jobs_are_refused():
    with pytest.raises(InputError, match="jobs"):
        parallel_map(abs, [], -1)
