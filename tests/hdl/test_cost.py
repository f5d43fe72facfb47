"""The blocks keep the cost that the manual gives them. tests/export/test_synthesis.py holds the estimate to Yosys."""

import json
from dataclasses import asdict
from pathlib import Path

import pytest

from tripletfit.flows.performance.runs import RUNS
from tripletfit.hdl.block_cost import block_cost
from tripletfit.hdl.blocks import make_block
from tripletfit.hdl.compile.target import target_of
from tripletfit.hdl.fit_cost import fit_cost

FIGURES = json.loads((Path(__file__).parents[2] / "docs" / "performance.json").read_text())
FITS = [name for name, run in RUNS.items() if run.block.endswith("-fit") and f"{name}.verilog" in FIGURES]


@pytest.mark.parametrize("name", FITS)
def test_the_estimate_is_within_a_tenth_of_the_measured_cells(name):
    run = RUNS[name]
    estimate, latency = fit_cost(run.config, "triplet" if run.block == "triplet-fit" else "global")
    for key, value in (asdict(estimate) | {"latency": latency}).items():
        assert value == pytest.approx(FIGURES[f"{name}.{key}"], rel=0.1), key


def test_the_estimate_of_a_finder_is_within_a_tenth_too():
    config = RUNS["finder"].config
    for key, value in asdict(block_cost(make_block("finder", config).component, target_of(config))).items():
        assert value == pytest.approx(FIGURES[f"finder.{key}"], rel=0.1), key


def test_the_headline_fits_are_among_them():
    assert {"triplet-fit", "track-fit", "track-fit-folded"} <= set(FITS)
