# amaranth: UnusedElaboratable=no
"""The linker in Amaranth's simulator, against a plain loop. tests/sim runs its Verilog against the model."""

import random

import numpy as np
import pytest
from amaranth import ClockDomain, Module, signed
from amaranth.lib import data
from amaranth.sim import Simulator
from hypothesis import given
from hypothesis import strategies as st

from tripletfit.hdl.linker import Linker
from tripletfit.model.base.errors import InputError
from tripletfit.model.finding.linker_memory import bucket_masks, link

KINDS = ["cam", "ram"]


def plain_matches(stored, searched, capacity):
    kept = list(enumerate(stored))[:capacity]
    return [(search, entry) for search, key in enumerate(searched) for entry, own in reversed(kept) if own == key]


def expected(linker, events):
    """Values and contexts are the rows within the event."""
    words = []
    for stored, searched in events:
        words += [(*match, 0, 0) for match in plain_matches(stored, searched, linker.capacity)]
        dropped = min(max(len(stored) - linker.capacity, 0), 2**linker.count_bits - 1)
        words.append((len(searched), 0, dropped, 1))
    return words


def play(linker, runs, pace=(1, 1, 1)):
    """Each run is (events, clocks until a reset or None). Returns the last run's words, and each stream's clocks."""
    top = Module()
    top.domains.sync = domain = ClockDomain()
    top.submodules.linker = linker
    rng, words, clocks = random.Random(1), [], {}

    async def bench(ctx):
        for events, limit in runs:
            words.clear()
            clocks.update(store=[], search=[], o=[])
            queues = {}
            for side, name in enumerate(("store", "search")):
                # The end token carries a key that is in use, which must do nothing.
                rows = [
                    (row, key, row == len(event[side])) for event in events for row, key in enumerate([*event[side], 1])
                ]
                field = ("value", "context")[side]
                queues[name] = [{"key": key, field: row, "end": end} for row, key, end in reversed(rows)]
            offered, quiet = dict.fromkeys(queues, False), 0
            for clock in range(limit or 100_000):
                for (name, queue), chance in zip(queues.items(), pace, strict=False):
                    if not offered[name] and queue and rng.random() < chance:
                        offered[name] = True
                        ctx.set(getattr(linker, name).payload, queue.pop())
                    ctx.set(getattr(linker, name).valid, offered[name])
                ctx.set(linker.o.ready, ready := rng.random() < pace[2])
                _, _, *readies, valid, word = await ctx.tick().sample(
                    linker.store.ready, linker.search.ready, linker.o.valid, linker.o.payload
                )
                for name, taken in zip(queues, readies, strict=True):
                    if offered[name] and taken:
                        offered[name] = False
                        clocks[name].append(clock)
                if valid and ready:
                    words.append((word.context, word.value, word.dropped, word.end))
                    clocks["o"].append(clock)
                quiet = 0 if valid or clocks["search"][-1:] == [clock] or clocks["store"][-1:] == [clock] else quiet + 1
                if quiet > 200:
                    break
            ctx.set(domain.rst, 1)
            await ctx.tick()
            ctx.set(domain.rst, 0)

    simulator = Simulator(top)
    simulator.add_clock(1e-8)
    simulator.add_testbench(bench)
    simulator.run()
    return words, clocks


def random_events(count, capacity, seed):
    rng = random.Random(seed)
    events = []
    for _ in range(count):
        keys = [1, *(rng.getrandbits(12) for _ in range(rng.choice([0, 2, capacity, 3 * capacity])))]
        stores = rng.choice([0, 1, capacity - 1, capacity, capacity + 1, capacity + 5, rng.randint(0, capacity)])
        events.append((rng.choices(keys, k=stores), rng.choices(keys, k=rng.randint(0, 6))))
    return events


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("capacity", "pace"),
    [(1, (1, 1, 1)), (8, (1, 1, 1)), (5, (0.3, 1, 1)), (5, (1, 0.3, 0.7)), (24, (1, 1, 0.2)), (2, (0.6, 0.6, 0.6))],
)
def test_matches_order_and_overflow_whatever_the_stalls(kind, capacity, pace):
    linker, events = Linker(12, 8, 8, capacity, kind, count_bits=2), random_events(25, capacity, seed=capacity)
    assert play(linker, [(events, None)], pace)[0] == expected(linker, events)


def test_the_buckets_of_earlier_events_add_no_match():
    # Keys return in a later event, and are also searched when not stored.
    rng = random.Random(3)
    early = [rng.choices(range(40), k=6) for _ in range(6)]
    events = [(keys, []) for keys in early] + [([], [])] * 2
    events += [(rng.sample(keys, 3) + rng.choices(range(40), k=3), list(range(40))) for keys in early]
    linker = Linker(12, 8, 8, 6, "ram")
    assert play(linker, [(events, None)])[0] == expected(linker, events)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("clocks", [3, 14, 23, 60])
def test_nothing_survives_a_reset(kind, clocks):
    linker = Linker(12, 8, 8, 6, kind)
    before, after = (
        [([1, 2, 1, 3, 1, 2, 4, 4], [1, 2, 1, 3])] * 5,
        [([4, 5], [1, 2, 3, 4]), ([], [1, 4]), ([2], [1, 2])],
    )
    assert play(linker, [(before, clocks), (after, None)], (1, 1, 0.5))[0] == expected(linker, after)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("size", [0, 1, 2, 16])
def test_a_store_and_a_search_every_clock_with_no_pause_between_events(kind, size):
    linker = Linker(5, 8, 8, 16, kind)
    _, clocks = play(linker, [([(list(range(size)), list(range(size)))] * 8, None)])
    every_clock = np.arange(8 * (size + 1))
    assert clocks["store"] == list(every_clock)
    assert clocks["search"] == list(every_clock + size + 1)
    assert clocks["o"] == list(every_clock + size + 1 + linker.latency)


@pytest.mark.parametrize("kind", KINDS)
def test_a_further_match_costs_one_clock(kind):
    stored, searched = [0] * 9 + [1] * 2 + [2], [0, 7, 1, 2, 2, 7] * 20
    linker = Linker(5, 8, 8, 16, kind)
    _, clocks = play(linker, [([(stored, searched)], None)])
    assert clocks["o"][-1] - clocks["search"][0] == linker.latency + sum(max(stored.count(key), 1) for key in searched)


@pytest.mark.parametrize(("bucket_bits", "crowded"), [(1, True), (10, False)])
def test_buckets_change_the_clocks_and_not_the_words(bucket_bits, crowded):
    keys = random.Random(0).sample(range(1024), 16)
    linker, events = Linker(10, 8, 8, 16, "ram", bucket_bits=bucket_bits), [(keys, keys)]
    words, clocks = play(linker, [(events, None)])
    assert words == expected(linker, events)
    assert (clocks["o"][-1] - clocks["search"][0] > linker.latency + 16) == crowded


@pytest.mark.parametrize("kind", KINDS)
def test_signed_and_structured_shapes_without_a_counter(kind):
    linker, events = Linker(70, signed(9), signed(80), 4, kind, count_bits=0), [([2**69, 1, 2**69], [2**69, 2**68])]
    assert play(linker, [(events, None)])[0] == expected(linker, events)
    pair = data.StructLayout({"inner": 5, "outer": signed(6)})
    structured = Linker(8, pair, data.ArrayLayout(pair, 3), 4, kind)
    Simulator(structured)
    assert structured.o.payload.context[2].outer.shape() == signed(6)


@pytest.mark.parametrize("capacity", [256, 4096])
def test_pairs_of_similar_indices_spread_over_the_buckets(capacity):
    rng = np.random.default_rng(0)
    inner = rng.integers(8000, size=capacity)
    keys = np.unique(inner << 14 | (inner + rng.integers(30, size=capacity)))
    masks = bucket_masks(28, capacity)
    buckets = sum((np.bitwise_count(keys & mask).astype(int) & 1) << bit for bit, mask in enumerate(masks))
    others = np.bincount(buckets)[buckets].mean() - 1
    assert others < 0.65  # chance alone gives 0.5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [((8, 8, 8, 0), "1 to 1,024 entries, not 0"), ((8, 8, 8, 4, "bram"), "did you mean ram"), ((0, 8, 8, 4), "key")],
)
def test_impossible_linkers(arguments, message):
    with pytest.raises(InputError, match=message):
        Linker(*arguments)


KEYS = st.lists(st.sampled_from([0, 1, 2, -5, 2**62, 2**62 + 1]), max_size=20)


@given(KEYS, KEYS, st.none() | st.integers(1, 12))
def test_the_twin(stored, searched, capacity):
    links = link(np.array(stored, np.int64), np.array(searched, np.int64), capacity)
    assert list(zip(links.search, links.stored, strict=True)) == plain_matches(stored, searched, capacity)
    assert links.dropped == len(stored[capacity:] if capacity else [])


def test_the_twin_refuses_a_flood_before_laying_it_out():
    same = np.zeros(1_000_000, np.int64)
    with pytest.raises(InputError, match="1,000,000,000,000 candidates"):
        link(same, same, max_matches=10**6)
