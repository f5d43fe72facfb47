"""The blocks with skipped layers, passive material and energy loss, against their model."""

from dataclasses import replace

import numpy as np

from support.material import passive, with_material
from tripletfit.hdl.design import design_of
from tripletfit.hdl.track_fit.core import TrackFitCore
from tripletfit.model.arith.integer_backend import Evaluator
from tripletfit.model.arith.words import Format, pack, to_integers
from tripletfit.model.base.arrays import join_columns
from tripletfit.model.fixed.track.fit import TrackModel, record_graph, triplet_stream
from tripletfit.sim.benches import track_fit, triplet_fit
from tripletfit.sim.benches.bench import Bench, BenchOptions, fields_of
from tripletfit.sim.benches.track_cases import Batch, simulated_hits, with_holes
from tripletfit.sim.simulators.cocotb_run import run_job
from tripletfit.sim.simulators.stream_job import Phase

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


def test_the_core_takes_tracks_with_and_without_a_hole_in_any_order():
    rng = np.random.default_rng(0)
    core, model = TrackFitCore(CONFIG, "merged", {"tag": Format(1)}, 12, hits=4), TrackModel(CONFIG, "merged", hits=4)
    batches = [Batch.of(simulated_hits(CONFIG, 40, rng), CONFIG), *with_holes(CONFIG, 10, rng)]
    tracks = [
        {name: values[:, [index]] for name, values in batch.words.items()}
        for batch in batches
        for index in range(len(batch.labels))
    ]
    inputs, expected = [], []
    for index in rng.permutation(len(tracks)):
        triplets = triplet_stream(tracks[index])
        inputs.append(
            Evaluator(record_graph(CONFIG, "merged"))(triplets) | {"end": triplets["end"], "tag": triplets["end"]}
        )
        expected.append(model.fit_hits(tracks[index]) | {"tag": [1]})
    assert (join_columns(expected)["flags"] == 0).mean() > 0.9
    words = to_integers(pack(core.input_layout, join_columns(inputs)))
    results = to_integers(pack(core.output_layout, join_columns(expected)))
    phases = [
        Phase("full rate", {"i": words}, {"o": results}, max_cycles=len(words) + core.latency + core.period),
        Phase("with gaps", {"i": words}, {"o": results}, idle=0.4, stall=0.3),
    ]
    design = design_of(core, "core")
    report = run_job(design, Bench(design, phases, str, core.latency).job(1), "icarus")
    assert report.passed, report
