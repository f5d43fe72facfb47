"""Compiling kernels, and keeping their machine code."""

import subprocess
import sys
from typing import NamedTuple

import numpy as np
import pytest

from tripletfit.model.base import clock
from tripletfit.model.finding.cell_walk import sort_into_cells
from tripletfit.model.native.kernel import Doubles, Kernel

FACTOR = 2


class Span(NamedTuple):
    values: Doubles
    length: int


def scaled(value):
    return FACTOR * value


def scale(span: Span, offset: float) -> int:
    for index in range(span.length):
        span.values[index] = scaled(span.values[index]) + offset
    return span.length


def applied(kernel):
    values = np.arange(3.0)
    assert kernel(Span(values, 2), 0.5) == 2
    return values.tolist()


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("TRIPLETFIT_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def test_code_is_kept_until_something_that_went_into_it_changes(cache, monkeypatch):
    assert applied(Kernel(scale)) == applied(Kernel(scale)) == [0.5, 2.5, 2]
    (stored,) = cache.rglob("*.o")
    stored.write_bytes(b"damaged")
    assert applied(Kernel(scale)) == [0.5, 2.5, 2]
    for name, value in (("FACTOR", 3), ("scaled", lambda value: -value)):
        monkeypatch.setitem(globals(), name, value)
        Kernel(scale).machine_code()
    assert len(list(cache.rglob("*.o"))) == 3


def test_a_cache_that_cannot_be_written_and_numba_switched_off_only_cost_time(cache, monkeypatch, caplog):
    cache.touch()
    monkeypatch.setattr("numba.config.DISABLE_JIT", 1)
    assert applied(Kernel(scale)) == [0.5, 2.5, 2]
    assert "TRIPLETFIT_CACHE" in caplog.text


@pytest.mark.parametrize("values", [np.zeros(4, np.float32), np.zeros(4)[::2]])
def test_an_array_that_the_code_would_misread_is_refused(values):
    with pytest.raises(TypeError, match="contiguous"):
        Kernel(scale)(Span(values, 2), 0.0)


def test_a_kernel_that_can_raise_is_refused(cache):
    def pick(index: int) -> int:
        return (1, 2)[index]

    with pytest.raises(TypeError, match="can raise"):
        Kernel(pick)(0)


def test_a_short_fit_needs_no_kernel_and_a_kept_one_no_numba():
    sort_into_cells.machine_code()
    script = """if True:
        import sys
        from tripletfit.api import fit, load_config, simulate
        from tripletfit.model.finding.cell_walk import sort_into_cells
        config = load_config("lhc5")
        for engine in ("float", "fixed"):
            fit(simulate(config, tracks=1000).hits, config, engine=engine)
        print("llvmlite" in sys.modules, bool(sort_into_cells._entry), "numba" in sys.modules)
    """
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == ["False", "True", "False"]


def test_the_clock_stands_still_while_compiling(monkeypatch):
    now = [100.0]
    monkeypatch.setattr(clock, "perf_counter", lambda: now[0])
    monkeypatch.setattr(clock, "_paused", 0.0)
    started = clock.computing_seconds()
    with clock.compiling(), clock.compiling():
        now[0] += 7
    now[0] += 2
    assert clock.computing_seconds() - started == 2
