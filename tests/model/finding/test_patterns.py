"""Ternary words and the associative memory's model, against enumeration."""

from itertools import product

import numpy as np
import pytest

from support.banks import matches, trained
from tripletfit.model.base.errors import InputError
from tripletfit.model.config import load_config
from tripletfit.model.finding import associative_memory
from tripletfit.model.finding.associative_memory import AssociativeMemory, LayerHits
from tripletfit.model.finding.patterns import PatternBank, Superstrips, run_words, word_runs

UNEVEN = load_config("mu3e", {"bank.phi_strips": [8, 16, 32, 8], "bank.z_strips": [1, 2, 8, 4], "bank.sectors": 4})


@pytest.mark.parametrize("strips", [1, 2, 4, 32])
def test_a_word_matches_exactly_its_run(strips):
    lengths = [1 << bits for bits in range(strips.bit_length())]
    for length, start in product(lengths, range(strips)):
        if start % max(length // 2, 1) == 0:
            value, mask = run_words(np.array([start]), np.array([length]), strips)
            run = {(start + step) % strips for step in range(length)}
            assert {strip for strip in range(strips) if (strip ^ strip >> 1 ^ value[0]) & ~mask[0] == 0} == run
            (first,), (count,) = word_runs(value, mask, strips)
            assert {(first + step) % strips for step in range(count)} == run


@pytest.mark.parametrize("majority", [1, 3, 4])
@pytest.mark.parametrize("step_bits", [64, 1 << 24])
def test_roads_are_those_with_enough_matched_layers_in_the_order_of_read_out(monkeypatch, majority, step_bits):
    monkeypatch.setattr(associative_memory, "_STEP_BITS", step_bits)
    strips = Superstrips.of(load_config("mu3e", {"bank.phi_strips": [16, 16, 32, 16], "bank.z_strips": [1, 2, 8, 4]}))
    rng, events = np.random.default_rng(1), 7
    value, *bits = rng.integers([[1 << bits] for bits in strips.address_bits], size=(3, 4, 37))
    bank = PatternBank(strips, value, bits[0] & bits[1])
    hits = [
        LayerHits(np.sort(rng.choice([1, 2, 3, 5], 40)), rng.integers(65536, size=40), rng.integers(-16384, 16384, 40))
        for _ in range(4)
    ]
    matched = [
        sum(
            matches(bank, layer, phi[own == event], z[own == event]).any(axis=0)
            for layer, (own, phi, z) in enumerate(hits)
        )
        for event in range(events)
    ]
    expected = np.nonzero(np.array(matched) >= majority)
    assert len(expected[0]) > 20
    roads = np.concatenate([np.array(piece) for piece in AssociativeMemory(bank, majority).roads(hits, events)], axis=1)
    np.testing.assert_array_equal(roads, expected)


def test_a_roads_window_holds_the_hits_that_its_word_matches():
    bank, rng = trained(UNEVEN).bank, np.random.default_rng(2)
    phi = np.append(rng.integers(65536, size=200), [0, 2047, 2048, 65535])
    z = np.append(rng.integers(-16384, 16384, 200), [-16384, -1, 0, 16383])
    sector, pattern = np.indices((bank.strips.sectors, len(bank))).reshape(2, -1)
    for layer in range(4):
        held = bank.windows(layer, sector, pattern).hold(phi[:, None], z[:, None])
        np.testing.assert_array_equal(held, matches(bank, layer, phi, z).reshape(len(phi), -1))


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("phi_strips", 48, "bank.phi_strips: must be a power of two from 2 to 4096, not 48"),
        ("z_strips", [4, 4, True, 4], "bank.z_strips: must be a power of two"),
        ("z_strips", [4, 4], "one for each of the 4 layers, not 2"),
        ("sectors", 64, "64 sectors need at least as many phi_strips"),
        ("majority", 5, "majority must be at most the 4 layers"),
        ("dont_care_bits", 9, "bank.dont_care_bits"),
        ("phi_strip", 8, "phi_strips"),
    ],
)
def test_bad_superstrips_are_refused(key, value, words):
    with pytest.raises(InputError, match=words):
        load_config("mu3e", {f"bank.{key}": value})
