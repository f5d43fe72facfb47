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
    owner: Value  # one stage earlier, and less the claim of the track just ahead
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
        early, state = _states(stages, memory.read_port(transparent_for=[update]), update, slots, layer)
        after_rival = _less(stages, rival, stored[layer], f"after_{layer}")
        claims.append(Claim(state, early.owner, outranked, after_rival, staked[0], update))
    return claims


def _states(stages: Stages, port: Any, update: Any, slots: DelayLine, layer: int) -> list[Any]:
    """In the last two stages, each with what has been written on the way."""
    states = [stages.read(port, slots[0][layer])]
    for stage in range(1, CLAIM_STAGES):
        newest = Mux(update.en & (update.addr == slots[stage][layer]), update.data, states[-1])
        states.append(stages.delay(port.data.shape()(newest), f"state_{layer}_{stage}"))
    return states[-2:]


def _less(stages: Stages, left: Value, right: Value, name: str) -> Value:
    """One stage later. Each half has its own carry chain."""
    half = len(left) // 2
    low, high, tied = stages.delay(
        Cat(left[:half] < right[:half], left[half:] < right[half:], left[half:] == right[half:]), name
    )
    return high | (tied & low)
