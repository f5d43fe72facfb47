import itertools
import os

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


def test_negative_jobs_are_refused():
    with pytest.raises(InputError, match="jobs"):
        parallel_map(abs, [], -1)
