"""The arbiter's memory of which track claims each hit, and the comparisons of rank that decide it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data
from amaranth.lib.memory import Memory

from tripletfit.hdl.lib.delay_line import DelayLine, Stages
from tripletfit.hdl.lib.ram import ram

CLAIM_STAGES = 3


@dataclass(frozen=True)
class Claim:
    """On the hit of one layer. Raising `staked` writes the track's rank; `update` is the port that writes `state`.

    The hit's rival is the track's first other hit.
    """

    state: Any
    outranked: Value  # the track is better than the claimant
    after_rival: Value  # the rival's claimant is better than this hit's
    staked: Signal
    update: Any


def first_of(has: Value, values: Sequence[Value], skip: int = 0) -> Value:
    """The value of the first layer that has a hit, or with `skip` of the second."""
    chosen = values[-1]
    for layer in reversed(range(len(values) - 1)):
        chosen = Mux(has[layer] & (has[:layer].any() | (not skip)), values[layer], chosen)
    return chosen


def _rivals(has: Value, values: Sequence[Value]) -> list[Value]:
    first, second = first_of(has, values), first_of(has, values, 1)
    return [Mux(has[:layer].any(), first, second) for layer in range(len(values))]


def look_up_claims(m: Module, slots: DelayLine, ranks: DelayLine, has: Value, owner_bits: int) -> list[Claim]:
    """The claims that a track meets `CLAIM_STAGES` after the lines' start. `has` is from the stage before that.

    A rank is too wide to be read, compared and written in one clock. So it is read early and written late, and the
    track is also compared with those ahead of it, whose claims that misses.
    """
    stages, last, lags = Stages(m), CLAIM_STAGES - 1, range(CLAIM_STAGES + 1, 0, -1)
    layers, depth = len(slots[0]), 1 << len(slots[0][0])
    beats_ahead = {lag: _less(stages, ranks[last], ranks[last + lag], f"beats_ahead_{lag}") for lag in lags}

    stakes, stored = [], []
    for layer in range(layers):
        m.submodules[f"ranks_{layer}"] = memory = ram(len(ranks[0]), depth)
        write = memory.write_port()
        stakes.append(staked := stages.line(Signal(name=f"staked_{layer}"), f"staked_{layer}"))
        m.d.comb += [write.en.eq(staked[1]), write.addr.eq(slots[last + 2][layer]), write.data.eq(ranks[last + 2])]
        stored.append(stages.delay(stages.read(memory.read_port(), slots[0][layer]), f"stored_{layer}"))

    claims = []
    for layer, (staked, rival) in enumerate(zip(stakes, _rivals(has, stored), strict=True)):
        outranked = _less(stages, ranks[last], stored[layer], f"beats_stored_{layer}")
        for lag in lags:
            follows = (slots[last][layer] == slots[last + lag][layer]) & staked[lag - 1]
            outranked = Mux(stages.delay(follows, f"follows_{layer}_{lag}"), beats_ahead[lag], outranked)
        shape = data.StructLayout({"owner": owner_bits, "claimed": 1, "taken": 1, "twin_hit": 1})
        m.submodules[f"claims_{layer}"] = memory = Memory(shape=shape, depth=depth, init=[])
        update = memory.write_port()
        state = _state(stages, memory.read_port(transparent_for=[update]), update, slots, layer)
        claims.append(Claim(state, outranked, _less(stages, rival, stored[layer], f"after_{layer}"), staked[0], update))
    return claims


def _state(stages: Stages, port: Any, update: Any, slots: DelayLine, layer: int) -> Any:
    """From a register, with what the track just ahead writes."""
    stored, here = stages.read(port, slots[CLAIM_STAGES - 2][layer]), slots[CLAIM_STAGES - 1][layer]
    newest = stored.shape()(Mux(update.en & (update.addr == here), update.data, stored))
    return stages.delay(newest, f"state_{layer}")


def _less(stages: Stages, left: Value, right: Value, name: str) -> Value:
    """One stage later. Each half has its own carry chain."""
    half = len(left) // 2
    low, high, tied = stages.delay(
        Cat(left[:half] < right[:half], left[half:] < right[half:], left[half:] == right[half:]), name
    )
    return high | (tied & low)
