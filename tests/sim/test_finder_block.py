"""The finder block against its model. A simulator engine raises if any of its words differs from the model's."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from support.barrels import barrel
from support.detectors import cylinder, detector_of, disc
from support.events import assert_same_tracks
from tripletfit.flows.engines.simulated import SimulatedFinder
from tripletfit.flows.finding import FindRun
from tripletfit.hdl.blocks import make_block
from tripletfit.luts.sources import candidate_source, fixed_finder
from tripletfit.luts.window_tables import build_memories, load_memories
from tripletfit.model.base.arrays import join_columns
from tripletfit.model.base.errors import MismatchError
from tripletfit.model.config import load_config, with_settings
from tripletfit.model.finding.arbitration import HOLE
from tripletfit.model.finding.batches import EventList
from tripletfit.model.finding.tally import CAPACITY_KEYS, STEPS, capacity_of
from tripletfit.model.simulation.events import sample_tracks, simulate
from tripletfit.sim.benches.finder_cases import batch_of, border_events, edge_events

MU3E = load_config("mu3e")
BRIEF = {"stage_depth": 16}  # fewer registers in the arithmetic are quicker to build


@cache
def simulated_finder(config, method, simulator):
    tables = load_memories(config)
    return SimulatedFinder(fixed_finder(config, method, candidate_source(config, tables)), method, simulator)


def run_of(hits, config, engine):
    run = FindRun(config, "intersection", "global", engine, None, 1)
    return join_columns(list(run.tables(hits))), run.summary


def crowded_events(config, count, most_hits, efficiency=1, tracks=3):
    """Random choices, with repeats, from the hits of a few tracks, of near copies of them, and of their twins."""
    rng = np.random.default_rng(8)
    hits = sample_tracks(config, count * tracks, rng).hits
    events = []
    for rows in np.array([hits.layer, hits.x, hits.y, hits.z]).T.reshape(count, tracks, -1, 4):
        rows = rows[: rng.integers(1, tracks + 1)].reshape(-1, 4)
        rows = rows[(rows[:, 0] >= 0) & (rng.random(len(rows)) < efficiency)]
        copies = rows[rng.integers(max(len(rows), 1), size=rng.integers(most_hits) * bool(len(rows)))]
        copies[:, 1:] *= 1 + rng.choice([0, 0, 0.003], (len(copies), 1)) * config.detector.has_discs
        rows = np.vstack([rows, copies])
        rows[:, 3] += rng.choice([0, 0, 0.02, 0.3], len(rows)) * rng.standard_normal(len(rows))
        events.append(rng.permutation(rows))
    return batch_of(*events)


def one_track(config):
    hits = sample_tracks(config, 1, np.random.default_rng(1)).hits
    return np.array([hits.layer, hits.x, hits.y, hits.z])[..., 0].T


def late_parts(found):
    return {label[1:] for (step, label), counts in found.counts.items() if step == "late" and counts.any()}


@pytest.mark.parametrize("key", [key for step, key in CAPACITY_KEYS.items() if step in STEPS and step != "retries"])
def test_the_model_tells_how_large_a_memory_must_be(key):
    hits = simulate(MU3E, events=30, tracks=6).hits
    tracks, summary = run_of(hits, MU3E, "fixed")
    needed = summary["memories"][key]["needed"]
    exact, summary = run_of(hits, with_settings(MU3E, {f"hardware.{key}": needed}), "fixed")
    assert_same_tracks(exact, tracks)
    assert summary["overflows"] == 0
    _, summary = run_of(hits, with_settings(MU3E, {f"hardware.{key}": needed - 1}), "fixed")
    assert summary["overflows"] == summary["memories"][key]["dropped"] >= summary["events_overflowed"] > 0


def test_mu3e_frames_give_equal_files_within_the_cycle_budget(cli, tmp_path):
    assert cli("simulate", "-c", "mu3e", "--events", 1000, "--tracks", 6, "-o", tmp_path).status == 0
    summaries = {
        engine: cli(
            "find", tmp_path / "hits.csv", "-c", "mu3e", "--engine", engine, "-o", tmp_path / engine, "--json"
        ).summary
        for engine in ("fixed", "verilator")
    }
    assert (tmp_path / "fixed").read_bytes() == (tmp_path / "verilator").read_bytes()
    assert summaries["verilator"]["tracks"] > 5900
    assert summaries["verilator"]["memories"] == summaries["fixed"]["memories"]
    assert summaries["verilator"]["cycles"] <= 32 * 1000
    assert summaries["verilator"]["latency"] <= 530
    assert 400 <= summaries["verilator"]["mean_latency"] <= 435  # 3 µs at the routed clock


def test_holes_passive_material_energy_loss_sectors_and_a_budget():
    layers = [layer.model_dump() | {"energy_loss_gev": 0.002} for layer in barrel(5).detector.layers]
    layers.insert(2, {"radius_mm": 150, "half_length_mm": 1000, "x_over_x0": 0.06, "active": False})
    hardware = {"hits": 12, "triplets": 70, "links": 13, "tracks": 6, "phi_cells": 4, "z_cells": 2}
    hardware |= {"sectors": 3, "budget": 60, "lanes": 2} | BRIEF
    config = load_config("lhc5", {"detector.layers": layers, "finder.max_holes": 1, "hardware": hardware})
    finder = simulated_finder(config, "global", "verilator")
    (found,) = finder(crowded_events(config, 1000, 30, efficiency=0.85))
    assert ((found.rows == HOLE).sum(axis=1) > 30).all()
    assert (found.rows != HOLE).all(axis=0).sum() > 300
    assert all(found.dropped(config.hardware, step).any() for step in ("links", "accepted"))
    assert {"pairs1", "thirds0", "chained1", "links3", "fit", "arbiter"} <= late_parts(found)
    (borders,) = finder(border_events(config))
    assert borders.counts["misdirected", 0][3:].all()
    assert borders.counts["tracks", 0][:3].sum() > 0

    # The densest events, each alone in the block.
    worst = make_block("finder", config).worst_latency
    for copies in (2, 5, 100):
        (alone,) = finder(batch_of(np.repeat(one_track(config), copies, axis=0)))
        assert 0 < alone.timing.latencies.max() <= worst


def test_discs_twins_and_retries_in_sectors_within_a_budget():
    layers = [cylinder(r, 300, spread_mm=2.0) for r in (32, 72, 116, 172)]
    layers += [disc(z, 30, 176, spread_mm=2.0) for z in (350, 450, 600)]
    hardware = {"hits": 14, "pairs": 60, "triplets": 40, "links": 50, "tracks": 8, "phi_cells": 4, "z_cells": 4}
    hardware |= {"lanes": 2, "sectors": 3, "budget": 250, "track_interval": 8} | BRIEF
    settings = {"hardware": hardware, "finder": {"max_holes": 1, "track_chi2_max": 6.0}, "beam": {"x_mm": 0.3}}
    config = detector_of(layers, settings, pt_min_gev=1.0, z0_max_mm=50.0, eta_max=2.5)
    finder = simulated_finder(config, "global", "verilator")
    (found,) = finder(crowded_events(config, 300, 60, efficiency=0.9, tracks=4))
    assert all(
        found.dropped(config.hardware, step).any() for step in ("hits", "pairs", "triplets", "links", "accepted")
    )
    assert {"twins0", "thirds1", "choice", "chains0", "fit"} <= late_parts(found)
    assert found.counts["retries", 0].sum() > 0
    assert found.rows.shape[1] > 100
    assert {0, 6} <= set(found.batch.layer[found.rows[found.rows != HOLE]].tolist())
    assert found.timing.latencies.max() <= make_block("finder", config).worst_latency


def test_every_memory_one_below_at_and_above_its_capacity():
    """With six layers, uneven capacities, three lanes and radial bins."""
    capacities = {"hits": 7, "pairs": 14, "triplets": 11, "links": 13, "tracks": 6}
    shape = {"lanes": 3, "phi_cells": 4, "z_cells": 4, "events": 3} | BRIEF
    spreads = {f"detector.layers.{layer}.spread_mm": 2.0 for layer in (1, 2, 4)}
    config = barrel(6, {"hardware": capacities | shape, "tracks.pt_min_gev": 1.0} | spreads)
    finder = simulated_finder(config, "merged", "verilator")
    (found,) = finder(crowded_events(config, 1500, 30))
    for (step, layer), counts in found.counts.items():
        if capacity := capacity_of(step, config.hardware):
            assert {capacity - 1, capacity, capacity + 1} <= set(counts.tolist()), (step, layer)
    assert found.rows.shape[1] > 1000
    assert finder(edge_events(config))[0].counts["outside", 0][-1] == 1


def test_crowded_events_with_many_rounds_of_arbitration():
    (found,) = simulated_finder(MU3E, "global", "verilator")(crowded_events(MU3E, 1500, 14))
    assert found.counts["accepted", 0].sum() > 5 * found.counts["tracks", 0].sum() > 10_000


def test_the_densest_event_ends_and_leaves_the_next_alone():
    track = one_track(MU3E)
    (found,) = simulated_finder(MU3E, "global", "verilator")(batch_of(np.repeat(track, 20_000, axis=0), track))
    assert (found.dropped(MU3E.hardware) > 0).tolist() == [True, False]
    assert found.counts["tracks", 0].tolist() == [1, 1]


@pytest.mark.parametrize("hits", [1, 3])
def test_a_batch_with_no_pair_or_no_triplet(hits):
    rows = one_track(MU3E)[:hits]
    (found,) = simulated_finder(MU3E, "global", "verilator")(batch_of(rows))
    assert found.counts["tracks", 0].tolist() == [0]


def test_three_layers_in_icarus():
    config = barrel(3, {"hardware": {"hits": 16, "triplets": 32, "tracks": 32, "phi_cells": 2, "z_cells": 2}})
    finder = simulated_finder(config, "global", "icarus")
    (batch,) = EventList(simulate(config, events=4, tracks=8).hits, config.detector).batches()
    assert finder(batch)[0].rows.shape == (3, 32)
    assert finder(edge_events(config))[0].counts["tracks", 0][:3].tolist() == [0, 0, 0]


@pytest.mark.parametrize(
    ("settings", "step"),
    [({"tracks.d0_max_mm": 1}, "the count pairs1"), ({"finder.triplet_chi2_max": 0.5}, "the count triplets0")],
)
def test_a_mismatch_names_the_event_and_the_first_step(monkeypatch, settings, step):
    finder, other = simulated_finder(MU3E, "global", "verilator"), with_settings(MU3E, settings)
    wrong = fixed_finder(other, "global", candidate_source(other, build_memories(other)))
    monkeypatch.setattr(finder, "_model", replace(wrong, config=MU3E))
    hits = simulate(MU3E, events=3, tracks=6).hits
    (batch,) = EventList(replace(hits, event_id=hits.event_id + 70), MU3E.detector).batches()
    with pytest.raises(MismatchError, match=f"event 70: {step} is"):
        finder(batch)
