"""The bench of `linker`: the configured one, and beside it a small one of the other kind."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from amaranth import Module
from amaranth.lib import wiring

from tripletfit.hdl.design import design_of
from tripletfit.hdl.fingerprint import Cacheable
from tripletfit.hdl.linker import Linker
from tripletfit.model.arith.words import Format, Layout, pack, to_integers
from tripletfit.model.base.arrays import Columns, Ints, join_columns
from tripletfit.model.base.progress import log
from tripletfit.model.finding.linker_memory import link
from tripletfit.sim.benches.bench import Bench, BenchOptions, fields_of, first_wrong_field
from tripletfit.sim.simulators.stream_job import Mismatch, Phase

_STREAMS = ("store", "search", "o")
_OTHER_CAPACITY = 24
_SMALL = 24  # stores in an ordinary event
_QUICK_CAPACITY = 1024
_LONG_FACTOR = 40


class _Event(NamedTuple):
    stored: Ints
    searched: Ints


class _SideBySide(Cacheable):
    """Independent linkers, with the streams `<kind>_store` and so on."""

    def __init__(self, linkers: list[Linker]) -> None:
        self._linkers = linkers
        super().__init__({f"{one.kind}_{name}": one.signature.members[name] for one in linkers for name in _STREAMS})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        for linker in self._linkers:
            m.submodules[linker.kind] = linker
            for name in _STREAMS:
                wiring.connect(m, wiring.flipped(getattr(self, f"{linker.kind}_{name}")), getattr(linker, name))
        return m


def make_bench(options: BenchOptions) -> Bench:
    if options.hits is not None:
        log.warning("linker takes keys and not hits, so it runs on its own stimuli only")
    rng = np.random.default_rng(options.seed)
    block = Linker.of(options.config)
    linkers = [block, Linker.of(options.config, _OTHER_CAPACITY, "ram" if block.kind == "cam" else "cam")]
    owned = [(linker, phase) for linker in linkers for phase in _phases(linker, rng, options.long)]

    def explain(mismatch: Mismatch) -> str:
        linker, phase = owned[mismatch.phase]
        layout = _layout(linker.o)
        earlier = phase.expected[mismatch.stream][: mismatch.index]
        ends = [-1, *(row for row, word in enumerate(earlier) if fields_of(layout, word)["end"])]
        place = f"event {len(ends) - 1}, word {mismatch.index - ends[-1] - 1}"
        return f"{phase.name}, {place}: {first_wrong_field(layout, mismatch)}"

    # A search can pass every entry of a bank without giving a word.
    longest = max(linker.latency + min(linker.capacity, _QUICK_CAPACITY) for linker in linkers)
    return Bench(design_of(_SideBySide(linkers), "linker"), [phase for _, phase in owned], explain, longest)


def make_plain_bench(options: BenchOptions) -> Bench:
    """The configured linker alone, under its own streams' names."""
    linker = Linker.of(options.config)

    def renamed(words: dict[str, list[int]]) -> dict[str, list[int]]:
        return {name.removeprefix(f"{linker.kind}_"): stream for name, stream in words.items()}

    phases = [
        replace(phase, inputs=renamed(phase.inputs), expected=renamed(phase.expected))
        for phase in _phases(linker, np.random.default_rng(options.seed), options.long)
    ]
    longest = linker.latency + min(linker.capacity, _QUICK_CAPACITY)
    return Bench(
        design_of(linker, "linker"), phases, lambda found: first_wrong_field(_layout(linker.o), found), longest
    )


def _phases(linker: Linker, rng: np.random.Generator, long: bool) -> Iterator[Phase]:
    capacity, latency = linker.capacity, linker.latency
    count = 30 * (_LONG_FACTOR if long else 1)

    def phase(name: str, events: list[_Event], **traffic: Any) -> Phase:
        *inputs, expected = _words(linker, events, rng).items()
        return Phase(f"{linker.kind} of {capacity}, {name}", dict(inputs), dict([expected]), **traffic)

    def mixed(events: int) -> list[_Event]:
        sizes = rng.choice([0, 1, 2, 3, _SMALL // 2, _SMALL], events)
        return [_random_event(linker, size, int(rng.integers(_SMALL // 2)), rng) for size in sizes]

    # Keys this small have a bucket each, so both kinds must keep the exact rate.
    keys = np.arange(min(capacity, _SMALL, 2**linker.key_bits))
    repeated = np.append(keys[1:] // 4, 0)
    first = phase("the first searches", [_Event(repeated, keys)])
    store, search = f"{linker.kind}_store", f"{linker.kind}_search"
    yield Phase(f"{linker.kind} of {capacity}, the first stores", {store: first.inputs[store]}, {})
    visits = int(np.maximum(np.bincount(repeated, minlength=len(keys)), 1).sum())
    yield Phase(
        first.name, {search: first.inputs[search]}, first.expected, latency=latency, max_cycles=visits + 1 + latency
    )
    back_to_back = [_Event(rng.permutation(keys), rng.permutation(keys)) for _ in range(10)]
    yield phase("events back to back", back_to_back, max_cycles=11 * (len(keys) + 1) + latency)
    yield phase("empty events", [_Event(keys[:0], keys[:0])] * 20, max_cycles=21 + latency)

    sizes = [capacity - 1, capacity, capacity + 1] if long or capacity <= _QUICK_CAPACITY else [capacity + 1]
    yield phase("around the capacity", [_random_event(linker, size, _SMALL, rng) for size in sizes], stall=0.1)
    same = np.full(min(capacity + 3, 100), 2**linker.key_bits - 1)
    yield phase("one key throughout", [_Event(same, same[:2]), _Event(same[:0], same[:2])], stall=0.3)
    yield phase("idle and back-pressure", mixed(count), idle=0.4, stall=0.4)
    crowded = [_Event(repeated, np.tile(keys, 3))] * 6
    yield phase("a reset with the block full", crowded, hold_cycles=150, reset_after=160)
    yield phase("a long stall", [_Event(keys[:0], keys), *crowded[:3]], hold_cycles=300, stall=0.3)
    yield phase("many events, until stale buckets look current", mixed(5 * count), idle=0.05)


def _random_event(linker: Linker, stores: int, searches: int, rng: np.random.Generator) -> _Event:
    """Keys repeat, or differ in one bit, or are never stored. The last entries are always searched for."""
    most = 2**linker.key_bits - 1
    pool = np.append([0, most], rng.integers(most, size=rng.integers(stores // 3, stores + 1), endpoint=True))
    pool = np.append(pool, pool ^ (1 << rng.integers(linker.key_bits, size=len(pool))))
    stored = rng.choice(pool, stores)
    return _Event(stored, np.append(rng.choice(pool, searches), stored[-3:]))


def _words(linker: Linker, events: list[_Event], rng: np.random.Generator) -> dict[str, list[int]]:
    """Each stream's words. The fields that an end word does not use hold keys and values, which must do nothing."""
    layouts = {name: _layout(getattr(linker, name)) for name in _STREAMS}
    tables: dict[str, list[Columns]] = {name: [] for name in _STREAMS}

    def add(name: str, **columns: Ints) -> None:
        rows = len(next(iter(columns.values())))
        tables[name].append({**columns, "end": np.arange(rows) == rows - 1})

    for stored, searched in events:
        value = rng.integers(2 ** layouts["o"]["value"].bits, size=len(stored) + 1)
        context = rng.integers(2 ** min(layouts["o"]["context"].bits, 62), size=len(searched) + 1)
        links = link(stored, searched, linker.capacity)
        dropped = np.append(np.zeros_like(links.search), min(links.dropped, layouts["o"]["dropped"].hi))
        add("store", key=np.append(stored, 0), value=value)
        add("search", key=np.append(searched, 0), context=context)
        add("o", context=context[np.append(links.search, -1)], value=np.append(value[links.stored], 0), dropped=dropped)
    return {f"{linker.kind}_{name}": to_integers(pack(layouts[name], join_columns(tables[name]))) for name in _STREAMS}


def _layout(port: Any) -> Layout:
    return {name: Format(field.width) for name, field in port.payload.shape()}
