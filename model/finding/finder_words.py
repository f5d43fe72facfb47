"""The words that go into and come out of the finder block."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from tripletfit.model.arith.words import Format, Layout, width_of
from tripletfit.model.config import Config
from tripletfit.model.finding.counters import counters_of
from tripletfit.model.finding.plan import Label
from tripletfit.model.finding.planning import plan_of
from tripletfit.model.finding.tally import MISDIRECTED, STEPS, capacity_of
from tripletfit.model.fixed.hit_word import hit_layout
from tripletfit.model.fixed.track.fit import track_program

_MIN_COUNT_BITS, _SPARE_COUNT_BITS = 16, 2


def counter_field(step: str, label: Label) -> str:
    has_no_layer = step in ("outside", MISDIRECTED, "roads", "retries", "accepted", "tracks")
    return step + (str(label).removeprefix("0") if has_no_layer else str(label))


@dataclass(frozen=True)
class FinderWords:
    """A frame goes in as `hit` words and one with `last`, and comes out as `track` words and a `trailer`."""

    hit: Layout
    fit: Layout
    track: Layout
    trailer: Layout

    @classmethod
    def of(cls, config: Config, method: str, steps: Sequence[str] = STEPS) -> Self:
        hardware, layers = config.hardware, len(config.detector.layers)
        fit = track_program(config, method).output_layout
        track = {**fit, **{f"hit{layer}": Format(hardware.slot_bits) for layer in range(layers)}}
        if not plan_of(config).exhaustive:
            track |= {f"has{layer}": Format(1) for layer in range(layers)} | {"route": Format.holding(0, layers)}
        elif config.finder.max_holes:
            track["route"] = Format.holding(0, len(plan_of(config).sequences) - 1)
        trailer = {"overflow": Format(1)}
        for step, label in counters_of(config, steps):
            # The steps with no memory of their own are about as busy as the pairs.
            scale = capacity_of(step, hardware) or (hardware.pairs if step == "candidates" else hardware.tracks)
            trailer[counter_field(step, label)] = Format(max(scale.bit_length() + _SPARE_COUNT_BITS, _MIN_COUNT_BITS))
        frame = {"sector": Format.holding(0, hardware.sectors - 1)} if hardware.sectors > 1 else {}
        frame |= {"tag": Format(hardware.tag_bits), "last": Format(1)}
        width = max(width_of(track), width_of(trailer))

        def padded(body: Layout) -> Layout:
            spare = width - width_of(body)
            return {**body, **({"zero": Format(spare)} if spare else {}), **frame}

        return cls({**hit_layout(config), **frame}, fit, padded(track), padded(trailer))
