"""The blocks with skipped layers, passive material and energy loss, against their model."""

from dataclasses import replace

from support.material import passive, with_material
from tripletfit.sim.benches import track_fit, triplet_fit
from tripletfit.sim.benches.bench import BenchOptions, fields_of
from tripletfit.sim.simulators.cocotb_run import run_job

# Narrow words and long stages keep the simulation short.
SMALL = {"formats.bits": 14, "formats.mantissa_bits": 12, "formats.weight_bits": 6, "hardware.stage_depth": 12}
CONFIG = with_material("mu3e", passive(50, 0.002, 2e-4, 100), loss=1e-4, holes=1, settings=SMALL)


def test_the_track_fit_block_equals_the_model(monkeypatch):
    monkeypatch.setattr(track_fit, "_TRACKS", 40)
    bench = track_fit.make_bench(BenchOptions(CONFIG))
    (mixed,) = (phase for phase in bench.phases if phase.name.startswith("edge cases"))
    layout = track_fit.TrackFit(CONFIG).input_layout
    layers = {tuple(fields_of(layout, word)[f"layer{hit}"] for hit in range(3)) for word in mixed.inputs["i"]}
    assert {(0, 1, 3), (0, 2, 3)} <= layers
    report = run_job(bench.design, replace(bench, phases=[mixed]).job(1), "icarus")
    assert report.passed, report


def test_the_triplet_fit_s_bench_skips_layers():
    bench, layout = triplet_fit.make_bench(BenchOptions(CONFIG)), triplet_fit.TripletFit(CONFIG).input_layout
    (skipping,) = (phase for phase in bench.phases if "skip" in phase.name)
    layers = {tuple(fields_of(layout, word)[f"layer{hit}"] for hit in range(3)) for word in skipping.inputs["i"]}
    assert {(0, 1, 3), (0, 2, 3)} <= layers
