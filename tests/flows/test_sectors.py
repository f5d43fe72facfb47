"""Sectors, the budget of clocks and fair loss, in the bit-accurate model."""

import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from support.barrels import barrel
from support.detectors import cylinder, detector_of, end_caps
from tripletfit import api
from tripletfit.flows.advice import advice
from tripletfit.luts.sources import candidate_source, fixed_finder
from tripletfit.luts.window_tables import load_memories
from tripletfit.model.config import load_config, with_settings
from tripletfit.model.config.hardware import largest
from tripletfit.model.finding.batches import EventList
from tripletfit.model.finding.dealing import dealt

LHC5 = load_config("lhc5")
DETECTORS = {
    "lhc5": (LHC5, 12),
    "holes": (barrel(6, {"finder.max_holes": 1, "source.hit_efficiency": 0.95, "tracks.pt_min_gev": 1.0}), 7),
    "beam off the axis": (load_config("trackml", {"beam": {"x_mm": 1.5, "y_mm": -2.0}}), 48),
    "discs": (
        detector_of(
            [cylinder(radius, 300) for radius in (32, 72, 116, 172)] + end_caps((350, 450, 600), 30, 176),
            pt_min_gev=0.5,
            z0_max_mm=50.0,
            eta_max=2.5,
        ),
        10,
    ),
}


@cache
def busy_events():
    return api.simulate(LHC5, events=4, tracks=500, seed=2).hits


def fixed(hits, config, /, **hardware):
    return api.find(hits, with_settings(config, {f"hardware.{key}": n for key, n in hardware.items()}), engine="fixed")


def hit_sets(tracks):
    return sorted(
        (event, *hits) for event, hits in zip(tracks["event_id"].tolist(), tracks["hit_ids"].tolist(), strict=True)
    )


def octants(tracks):
    return np.bincount((tracks["phi"] % (2 * np.pi) * 4 / np.pi).astype(int), minlength=8)


@pytest.mark.parametrize("name", DETECTORS)
def test_borders_make_neither_gaps_nor_duplicates(name):
    config, sectors = DETECTORS[name]
    hits = api.simulate(config, events=100, tracks=20, seed=1).hits
    whole, dealt_out = (
        fixed(hits, config, phi_cells=16, z_cells=4),
        fixed(hits, config, phi_cells=4, z_cells=4, sectors=sectors),
    )
    assert len(whole["event_id"]) > 1700
    assert hit_sets(dealt_out) == hit_sets(whole)
    assert dealt_out.summary["hits"] > 1.05 * whole.summary["hits"]
    assert (dealt_out.summary["misdirected"], dealt_out["truncated"].any()) == (0, False)


def test_every_hit_is_dealt_to_its_sector_and_at_most_to_the_neighbours():
    hits, sectors = busy_events(), 12
    table = api.deal_hits(hits, with_settings(LHC5, {"hardware.sectors": sectors}))
    own = np.arctan2(table["y"], table["x"]) % (2 * np.pi) * sectors / (2 * np.pi)
    apart = (table["sector"] - own.astype(int) + 1) % sectors
    assert set(apart.tolist()) == {0, 1, 2}
    assert (apart == 1).sum() == len(hits)
    assert (np.diff(table["event_id"] * sectors + table["sector"]) >= 0).all()


def test_a_hit_in_the_wrong_sector_is_counted_and_not_used():
    config = with_settings(LHC5, {"hardware.sectors": 12})
    frames = dealt(next(EventList(busy_events(), config.detector).batches()), config)
    (found,) = fixed_finder(config, "global", candidate_source(config, load_memories(config)))(
        replace(frames, sector=(frames.sector + 6) % 12)
    )
    assert found.counts["misdirected", 0].tolist() == np.bincount(frames.event).tolist()
    assert found.rows.shape[1] == 0


def test_narrow_sectors_are_refused_with_the_largest_number_that_works():
    with pytest.raises(api.InputError, match=r"hardware\.sectors: 1000 sectors are narrower") as error:
        fixed(busy_events(), LHC5, sectors=1000)
    most = int(re.search(r"works is (\d+)", str(error.value))[1])
    hits = api.simulate(LHC5, events=20, tracks=20).hits
    assert hit_sets(fixed(hits, LHC5, sectors=most, phi_cells=4, z_cells=1)) == hit_sets(fixed(hits, LHC5))
    with pytest.raises(api.InputError, match=f"works is {most}"):
        fixed(hits, LHC5, sectors=most + 1)


@pytest.mark.parametrize(
    "hardware",
    [
        {"triplets": 256},
        {"hits": 256},
        {"pairs": 1000},
        {"links": 200},
        {"tracks": 200},
        {"budget": 5000},
        {"sectors": 8, "triplets": 32},
        {"sectors": 8, "hits": 48},
    ],
    ids=str,
)
def test_a_loss_is_spread_over_phi_and_marked(hardware):
    whole, tracks = fixed(busy_events(), LHC5), fixed(busy_events(), LHC5, **hardware)
    share = len(tracks["phi"]) / len(whole["phi"])
    assert 0.1 < share < 0.7
    assert np.abs(octants(tracks) / octants(whole) / share - 1).max() < 0.4
    assert tracks["truncated"].all() and not whole["truncated"].any()


def test_only_the_events_that_lost_something_are_truncated():
    hits = busy_events()
    few = api.simulate(LHC5, events=1, tracks=20).hits
    both = {name: np.append(getattr(hits, name), getattr(few, name)) for name in "xyz"}
    tracks = fixed(both | {"event_id": np.append(hits.event_id, few.event_id + 9)}, LHC5, sectors=4, triplets=64)
    assert (tracks["truncated"] == (tracks["event_id"] != 9)).all()
    assert (tracks.summary["events"], tracks.summary["events_overflowed"]) == (5, 4)


def test_the_loss_grows_gradually_as_the_budget_shrinks():
    whole = fixed(busy_events(), LHC5, sectors=4)
    runs = [fixed(busy_events(), LHC5, sectors=4, budget=budget) for budget in (250, 500, 1000, 100_000)]
    counts = [len(run["phi"]) for run in runs]
    assert 0 < counts[0] < counts[1] < counts[2] < 3 * counts[1] < 9 * counts[0]
    assert hit_sets(runs[-1]) == hit_sets(whole)
    assert [run.summary["late"] > 0 for run in runs] == [True, True, True, False]


def test_advice_names_no_key_that_is_at_its_largest():
    def advised(key, settings):
        memories = {key: {"dropped": 1, "needed": largest(key) + 1}, "tracks": {"dropped": 0, "needed": 0}}
        return advice(with_settings(LHC5, settings), {"memories": memories})

    assert advised("triplets", {}) == "raise hardware.triplets, hardware.sectors"
    assert advised("triplets", {"hardware.triplets": largest("triplets")}) == "raise hardware.sectors"


def test_explain_blames_the_budget():
    events = api.simulate(LHC5, events=1, tracks=300)
    config = with_settings(LHC5, {"hardware.sectors": 4, "hardware.budget": 200})
    lost = api.explain(events.hits, events.truth, events.particles, config, engine="fixed")["lost_at"]
    assert (lost == "hardware.budget").sum() > 0.95 * (lost != "").sum() > 50


def test_find_writes_the_hardware_that_its_events_need(cli, tmp_path):
    assert cli("simulate", "-c", "lhc5", "--events", 3, "--tracks", 100, "-o", tmp_path).status == 0
    find, sized = ("find", tmp_path / "hits.csv", "--engine", "fixed", "--json"), tmp_path / "sized.toml"
    cramped = ("-c", "lhc5", "--set", "hardware.hits=16", "--set", "hardware.triplets=8")
    first = cli(*find, *cramped, "--size", sized, "-o", tmp_path / "first.csv").summary
    assert first["overflows"] > 0
    assert first["sized"]["fits"] is True
    second = cli(*find, "-c", sized, "-o", tmp_path / "second.csv").summary
    assert second["overflows"] == 0
    assert second["tracks"] == cli(*find, "-c", "lhc5", "-o", tmp_path / "roomy.csv").summary["tracks"]
    for key in ("hits", "pairs", "triplets", "links", "tracks"):
        memory = second["memories"][key]
        assert 1.25 * memory["needed"] <= memory["capacity"] == first["sized"]["hardware"][key] < 2.5 * memory["needed"]


def test_sizing_needs_a_hardware_engine(cli, tmp_path):
    result = cli("find", tmp_path / "hits.csv", "-c", "lhc5", "--size", tmp_path / "a.toml", "-o", tmp_path / "a.csv")
    result.assert_refused("--size", "--engine fixed")
