"""The words that go into and come out of the finder block."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from tripletfit.model.arith.words import Format, Layout, width_of
from tripletfit.model.config import Config
from tripletfit.model.finding.plan import Label
from tripletfit.model.finding.planning import plan_of
from tripletfit.model.finding.tally import STEPS, capacity_of
from tripletfit.model.fixed.hit_word import hit_layout
from tripletfit.model.fixed.track.fit import track_program

_MIN_COUNT_BITS, _SPARE_COUNT_BITS = 16, 2


def slot_bits(config: Config) -> int:
    return (config.hardware.hits - 1).bit_length()


def counter_field(step: str, label: Label) -> str:
    has_no_layer = step in ("outside", "roads", "accepted", "tracks")
    return step + (str(label).removeprefix("0") if has_no_layer else str(label))


@dataclass(frozen=True)
class FinderWords:
    """An event goes in as `hit` words and one with `last`, and comes out as `track` words and a `trailer`."""

    hit: Layout
    fit: Layout
    track: Layout
    trailer: Layout

    @classmethod
    def of(cls, config: Config, method: str, steps: Sequence[str] = STEPS) -> Self:
        hardware, layers = config.hardware, len(config.detector.layers)
        fit = track_program(config, method).output_layout
        track = {**fit, **{f"hit{layer}": Format(slot_bits(config)) for layer in range(layers)}}
        if config.finder.max_holes:
            track["route"] = Format.holding(0, len(plan_of(config).sequences) - 1)
        trailer = {"overflow": Format(1)}
        for step, label in plan_of(config).counters(steps):
            # The steps with no memory of their own are about as busy as the pairs.
            scale = capacity_of(step, hardware) or (hardware.pairs if step == "candidates" else hardware.tracks)
            trailer[counter_field(step, label)] = Format(max(scale.bit_length() + _SPARE_COUNT_BITS, _MIN_COUNT_BITS))
        frame = {"tag": Format(hardware.tag_bits), "last": Format(1)}
        width = max(width_of(track), width_of(trailer))

        def padded(body: Layout) -> Layout:
            spare = width - width_of(body)
            return {**body, **({"zero": Format(spare)} if spare else {}), **frame}

        return cls({**hit_layout(config), **frame}, fit, padded(track), padded(trailer))
