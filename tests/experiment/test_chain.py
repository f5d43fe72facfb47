"""The front end into the finder, in one run of Verilator."""

import numpy as np

from support.modules import barrel, displaced, efficiency, module_columns, raw_hits
from tripletfit.api import find
from tripletfit.flows.board.chain import ChainScript
from tripletfit.flows.verification import run_bench
from tripletfit.model.config import with_settings


def test_each_event_equals_the_model_of_its_own_configuration(built, tmp_path):
    script, moved = ChainScript(built, "merged"), displaced(module_columns(), 0.15)
    beam = {"beam.x_mm": -0.8, "beam.y_mm": 0.5}
    hits = raw_hits(with_settings(built, beam), moved, events=3, tracks=12)
    hits["module_id"][0] = 999
    barrel(tmp_path / "aligned.csv", moved)
    barrel(tmp_path / "masked.csv", moved | {"masked": (moved["module_id"] % 3 == 0).astype(int)})
    changes = {
        "as built": {},
        "the beam": beam,
        "the alignment": {"detector.modules": tmp_path / "aligned.csv"},
        "the field": {"detector.field_t": 1.1},
        "the cut on pT": {"detector.field_t": 2.0, "tracks.pt_min_gev": 1.3},
        "the cut on z0": {"tracks.z0_max_mm": 14.0},
        "the cut on d0": {"tracks.d0_max_mm": 0.0, "beam.y_mm": 0.6},
        "the cut on a triplet": {"tracks.d0_max_mm": 0.5, "beam.y_mm": 0.5, "finder.triplet_chi2_max": 3.0},
        "the cut on a track": {"finder.track_chi2_max": 2.0},
        "masked modules": {"finder.track_chi2_max": 20.0, "detector.modules": tmp_path / "masked.csv"},
        "the budget": {"detector.modules": tmp_path / "aligned.csv", "hardware.budget": 3},
    }
    found = {}
    for name, settings in changes.items():
        script.change(with_settings(script.config, settings))
        script.events(f"events after {name}", hits, idle=0.1, stall=0.2)
        found[name] = find(hits, script.config, method="merged", engine="fixed")
    script.foreign_tables()
    script.events("more than there is room for", raw_hits(built, moved, events=1, tracks=200))
    script.read_all("reading the registers")

    verdict = run_bench("chain", script.bench(), "verilator")
    assert verdict.problems == ()
    assert verdict.words > 500
    results = [tracks["sigma_kappa"] for tracks in found.values()]
    assert not any(map(np.array_equal, results, results[1:])), "each change must show"
    assert efficiency(found["the beam"], hits) < 0.3 < 0.9 < efficiency(found["the alignment"], hits)
