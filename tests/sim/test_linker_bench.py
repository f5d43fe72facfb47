"""The linker's Verilog under its cocotb bench, and proof that the bench can fail."""

from dataclasses import replace

import pytest

from tripletfit.flows.verification import run_bench
from tripletfit.model.config import load_config
from tripletfit.model.finding.linker_memory import link
from tripletfit.sim.benches import linker
from tripletfit.sim.benches.bench import BenchOptions

SMALL = {"hardware.triplets": 12, "hardware.hits": 32, "hardware.tag_bits": 70}


def test_both_kinds_in_both_simulators(cli):
    settings = [part for key, value in SMALL.items() for part in ("--set", f"{key}={value}")]
    benches = cli("sim", "linker", *settings, "--json").summary["benches"]
    assert [(bench["simulator"], bench["problems"], bench["latency"]) for bench in benches] == [
        ("icarus", [], 7),
        ("verilator", [], 7),
    ]
    assert all(bench["words"] > 2000 for bench in benches)


@pytest.mark.parametrize(
    ("twin", "words"),
    [
        (
            lambda stored, searched, capacity: link(stored, searched, capacity)._replace(dropped=0),
            "output dropped is 1",
        ),
        (lambda stored, *rest: (found := link(stored, *rest))._replace(stored=found.stored[::-1]), "event 0, word 0"),
    ],
    ids=["overflow", "order"],
)
def test_a_difference_from_the_twin_is_named(monkeypatch, twin, words):
    monkeypatch.setattr(linker, "link", twin)
    bench = linker.make_bench(BenchOptions(load_config("mu3e", SMALL)))
    verdict = run_bench("linker", replace(bench, phases=bench.phases[:5]), "icarus")
    assert verdict.problems[0].startswith("cam of 12")
    assert words in verdict.problems[0]
