"""The fits' blocks on discs, strips and a beam constraint, against their model."""

from dataclasses import replace

import pytest

from support.detectors import LONG_STRIP, SHORT_STRIP, cylinder, detector_of, end_caps, stacked
from support.effort import EFFORT
from tripletfit.sim.benches import track_fit, triplet_fit
from tripletfit.sim.benches.bench import BenchOptions
from tripletfit.sim.simulators.cocotb_run import run_job

# Narrow words, long stages and short tracks keep the simulation short.
SMALL = {"formats.bits": 16, "formats.mantissa_bits": 12, "formats.weight_bits": 6, "hardware.stage_depth": 24}
DISCS = detector_of(
    [cylinder(radius, 300) for radius in (40, 80, 120)] + end_caps((360, 480, 600), 30, 130),
    SMALL | {"hardware.max_hits": 5, "finder.max_holes": 1, "beam.x_mm": 1.0},
    pt_min_gev=1.0,
)
STRIP_PAIRS = detector_of(
    [
        cylinder(radius, 700, errors)
        for radius, errors in zip(stacked(230, 500), (SHORT_STRIP, LONG_STRIP) * 2, strict=True)
    ],
    SMALL | {"hardware.max_hits": 4, "beam.constrain": True},
    pt_min_gev=2.0,
)
detectors = pytest.mark.parametrize("config", [DISCS, STRIP_PAIRS], ids=["discs", "strip pairs"])


@detectors
def test_the_track_fit_equals_the_model_in_both_simulators(config, monkeypatch):
    monkeypatch.setattr(track_fit, "_TRACKS", 20)
    bench = track_fit.make_bench(BenchOptions(config))
    for simulator in ("icarus", "verilator"):
        report = run_job(bench.design, bench.job(1), simulator)
        assert report.passed, (simulator, report)
        assert report.compared > 80


@detectors
def test_the_triplet_fit_equals_the_model(config):
    """With strips it is a whole track fit, unrolled, which Verilator compiles sooner than Icarus."""
    bench = triplet_fit.make_bench(BenchOptions(config))
    for simulator in ("verilator", "icarus")[:EFFORT]:
        report = run_job(bench.design, replace(bench, phases=bench.phases[:2]).job(1), simulator)
        assert report.passed, (simulator, report)
