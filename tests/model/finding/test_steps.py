"""The finder's steps, each against a plain loop."""

import numpy as np
import pytest

from tripletfit.model.base.arrays import lexical_order, sorting_order
from tripletfit.model.config import load_config
from tripletfit.model.config.hardware import Hardware
from tripletfit.model.finding.arbitration import arbitrate
from tripletfit.model.finding.cells import Cells, HitStore, ranges
from tripletfit.model.finding.tally import Tally
from tripletfit.model.finding.windows import Windows


@pytest.mark.parametrize(("phi_cells", "z_cells"), [(2, 1), (8, 2), (1024, 256)])
def test_search_finds_each_hit_in_a_window_once(phi_cells, z_cells):
    rng = np.random.default_rng(5)
    phi, z, event = rng.integers(65536, size=300), rng.integers(-16384, 16384, 300), np.sort(rng.integers(3, size=300))
    phi[:4] = 0, 65535, 32767, 32768
    cells = Cells.of(load_config("mu3e").detector, 0, phi_cells, z_cells)
    store = HitStore([cells], [np.arange(300)], phi, z, event, 3)
    z_low = rng.integers(-20000, 17000, 200)
    width = rng.choice([-1, 0, 900, 30_000, 65_534, 65_535, 70_000], 200)
    windows = Windows(rng.choice(phi, 200), width, z_low, z_low + rng.integers(-500, 30_000, 200))
    searcher = np.sort(rng.integers(3, size=200))
    found = [pair for piece in store.search(0, windows, searcher, lambda _: None) for pair in zip(*piece, strict=True)]
    expected = [
        (window, hit)
        for window in range(200)
        for hit in np.flatnonzero(event == searcher[window])
        if (phi[hit] - windows.phi_start[window]) % 65536 <= width[window]
        and z_low[window] <= z[hit] <= windows.high[window]
    ]
    assert len(expected) > 1000
    assert sorted(found) == expected


@pytest.mark.parametrize("piece", [1, 4, 100])
def test_ranges_come_whole_and_in_order(piece):
    pieces = list(ranges(np.array([7, 0, 20, 3, 9]), np.array([0, 2, 5, 1, 0]), piece))
    which, member = map(np.concatenate, zip(*pieces, strict=True))
    assert which.tolist() == [1, 1, 2, 2, 2, 2, 2, 3]
    assert member.tolist() == [0, 1, 20, 21, 22, 23, 24, 3]


def test_capacity_holds_for_each_event_across_pieces():
    tally = Tally(3, Hardware(pairs=2))
    assert np.arange(4)[tally.admit("pairs", 1, np.array([0, 0, 0, 1]))].tolist() == [0, 1, 3]
    assert np.arange(3)[tally.admit("pairs", 1, np.array([1, 1, 2]))].tolist() == [0, 2]
    assert tally.counts["pairs", 1].tolist() == [3, 3, 1]


@pytest.mark.parametrize("seed", range(5))
def test_arbitration_equals_going_down_the_list(seed):
    rows = np.random.default_rng(seed).integers(60, size=(5, 200)) + 60 * np.arange(5)[:, None]
    used, expected = set(), []
    for track in map(set, rows.T.tolist()):
        expected.append(not track & used)
        used |= track if expected[-1] else set()
    assert arbitrate(rows, 300)[0].tolist() == expected


def test_a_track_whose_hits_suit_a_better_one_is_its_twin():
    better, twin = [0, 1, 2, 3], [4, 5, 6, 7]
    swaps = [[4, 1, 2, 3], [0, 5, 2, 3], [0, 1, 6, 3]]
    assert arbitrate(np.array([better, twin, *swaps]).T, 8)[0].tolist() == [True, False, False, False, False]
    assert arbitrate(np.array([better, twin, *swaps[:2]]).T, 8)[0].tolist() == [True, True, False, False]
    assert arbitrate(np.array([twin, better, *swaps]).T, 8)[0].tolist() == [True, True, False, False, False]


@pytest.mark.parametrize("rows", [0, 1, 500])
@pytest.mark.parametrize("step", [1, -(1 << 60), 0.5], ids=["packed", "too wide", "floats"])
def test_the_quick_sorts_are_stable(rows, step):
    first, second = np.random.default_rng(2).integers(-3, 4, (2, rows))
    expected = np.lexsort((second * step, first)).tolist()
    assert lexical_order([first, second * step]).tolist() == sorting_order(first, second * step).tolist() == expected
