"""The fits keep the cost that the manual gives them. tests/export/test_synthesis.py holds the estimate to Yosys."""

import json
from dataclasses import asdict
from pathlib import Path

import pytest

from tripletfit.flows.performance.runs import RUNS
from tripletfit.hdl.fit_cost import fit_cost

FIGURES = json.loads((Path(__file__).parents[2] / "docs" / "performance.json").read_text())
FITS = [name for name, run in RUNS.items() if run.block.endswith("-fit") and f"{name}.verilog" in FIGURES]


@pytest.mark.parametrize("name", FITS)
def test_the_estimate_is_within_a_tenth_of_the_measured_cells(name):
    run = RUNS[name]
    estimate, latency = fit_cost(run.config, "triplet" if run.block == "triplet-fit" else "global")
    for key, value in (asdict(estimate) | {"latency": latency}).items():
        assert value == pytest.approx(FIGURES[f"{name}.{key}"], rel=0.1), key


def test_the_headline_fits_are_among_them():
    assert {"triplet-fit", "track-fit", "track-fit-folded"} <= set(FITS)
