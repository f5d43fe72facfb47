"""The arbiter's memory of which track claims each hit, and the comparisons of rank that decide it."""

from dataclasses import dataclass
from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data
from amaranth.lib.memory import Memory

from tripletfit.hdl.lib.delay_line import Stages


@dataclass(frozen=True)
class Claim:
    """On the hit of one layer. Raising `staked` writes the track's rank; `update` is the port that writes `state`."""

    state: Any
    outranked: Value  # the track is better than the claimant
    after: dict[int, Value]  # for some other layers, whether that hit's claimant is better than this one's
    staked: Signal
    update: Any


def look_up_claims(
    m: Module, stages: Stages, slots: list[Any], ranks: list[Value], owner_bits: int, rivals: int
) -> list[Claim]:
    """`slots` and `ranks` are a track's at three stages in a row, and the claims are those that it meets at the third.

    A rank is too wide to be read, compared and written in one clock. So it is read two stages early, and the track is
    also compared with the two ahead of it, whose claims that misses. `after` has the first `rivals` other layers.
    """
    layers, depth = len(slots[0]), 1 << len(slots[0][0])
    ahead = (ranks[2], stages.delay(ranks[2], "rank_ahead"))
    slots_ahead = (slots[2], stages.delay(slots[2], "slots_ahead"))
    beats_ahead = [_less(stages, ranks[1], rank, f"beats_ahead_{lag}") for lag, rank in enumerate(ahead)]

    stakes, stored = [], []
    for layer in range(layers):
        memory = Memory(shape=len(ranks[0]), depth=depth, init=[])
        m.submodules[f"ranks_{layer}"], write = memory, memory.write_port()
        # The verdict comes too late to enable so wide a RAM, so the write follows it by a clock.
        staked = Signal(name=f"staked_{layer}")
        stakes.append((staked, stages.delay(staked, f"just_staked_{layer}")))
        m.d.comb += [write.en.eq(stakes[layer][1]), write.addr.eq(slots_ahead[1][layer]), write.data.eq(ahead[1])]
        stored.append(stages.read(memory.read_port(transparent_for=[write]), slots[0][layer]))

    claims = []
    for layer, (staked, just_staked) in enumerate(stakes):
        staked_ahead = (just_staked, stages.delay(just_staked, f"staked_before_{layer}"))
        outranked = _less(stages, ranks[1], stored[layer], f"beats_stored_{layer}")
        for lag in (1, 0):
            same_hit = stages.delay(slots[1][layer] == slots_ahead[lag][layer], f"same_hit_{layer}_{lag}")
            outranked = Mux(same_hit & staked_ahead[lag], beats_ahead[lag], outranked)
        others = [other for other in range(layers) if other != layer][:rivals]
        after = {other: _less(stages, stored[other], stored[layer], f"after_{layer}_{other}") for other in others}

        shape = data.StructLayout({"owner": owner_bits, "claimed": 1, "taken": 1, "twin_hit": 1})
        m.submodules[f"claims_{layer}"] = memory = Memory(shape=shape, depth=depth, init=[])
        update = memory.write_port()
        state = stages.read(memory.read_port(transparent_for=[update]), slots[1][layer])
        claims.append(Claim(state, outranked, after, staked, update))
    return claims


def _less(stages: Stages, left: Value, right: Value, name: str) -> Value:
    """One stage later. Each half has its own carry chain."""
    half = len(left) // 2
    low, high, tied = stages.delay(
        Cat(left[:half] < right[:half], left[half:] < right[half:], left[half:] == right[half:]), name
    )
    return high | (tied & low)
