"""The finder's cocotb bench: stalls, a reset, full memories and a reload of the tables."""

from dataclasses import replace

import pytest

from tripletfit.flows.verification import run_bench
from tripletfit.model.config import load_config
from tripletfit.model.simulation.events import simulate
from tripletfit.sim.benches import finder
from tripletfit.sim.benches.bench import BenchOptions

MU3E = load_config("mu3e")


@pytest.fixture(scope="module")
def bench():
    return finder.make_plain_bench(BenchOptions(MU3E, simulate(MU3E, events=2, tracks=8).hits))


def test_the_block_equals_its_model(bench):
    verdict = run_bench("finder", bench, "icarus")
    assert (verdict.problems, verdict.mismatches) == ((), 0)
    assert verdict.words > 100
    assert {"full memories", "the given hits", "a reset in mid-event"} <= {phase.name for phase in bench.phases}


def test_make_sim_compares_a_thousand_words():
    phases = finder.make_bench(BenchOptions(MU3E)).phases
    assert sum(len(phase.expected.get("o", ())) for phase in phases if not phase.reset_after) >= 1000


def test_without_the_reload_the_bench_fails_and_names_the_event(bench):
    verdict = run_bench(
        "finder",
        replace(
            bench,
            phases=bench.phases[-1:],
            explain=lambda found: bench.explain(replace(found, phase=len(bench.phases) - 1)),
        ),
        "icarus",
    )
    assert verdict.mismatches > 0
    assert "events after the load, event 0" in verdict.problems[0]
    assert "by itself the event is right" in verdict.problems[0]
