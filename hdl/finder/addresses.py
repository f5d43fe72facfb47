"""The finder's word shapes, and its bins as hardware."""

from dataclasses import dataclass
from typing import Self

from amaranth import Const, Mux, Value, signed
from amaranth.lib import data

from tripletfit.hdl.lib.ports import shape_of
from tripletfit.luts.barrel_tables import radial_axes
from tripletfit.model.config import Config
from tripletfit.model.finding.finder_words import slot_bits
from tripletfit.model.finding.planning import plan_of
from tripletfit.model.finding.points import LENGTH_BITS, PHI_BITS
from tripletfit.model.finding.windows import WINDOW_END, Axis

WINDOW = data.StructLayout(
    {"phi_start": PHI_BITS, "phi_width": PHI_BITS, "low": shape_of(WINDOW_END), "high": shape_of(WINDOW_END)}
)


def bin_of(axis: Axis, value: Value) -> Value:
    """`Axis.bin`."""
    if not axis.bits:
        return Const(0, 0)
    coarse, last = value.shift_right(axis.shift), len(axis) - 1
    # Linters object to a comparison that cannot fail.
    least = -(1 << len(coarse) - 1) if coarse.shape().signed else 0
    below = coarse < axis.first if axis.first > least else 0
    above = coarse > axis.first + last if axis.first + last < least + (1 << len(coarse)) - 1 else 0
    return Mux(below, 0, Mux(above, last, coarse - axis.first))[: axis.bits]


@dataclass(frozen=True)
class Shapes:
    """`radial_bins` has the radial bins of the layers that form pairs. A hit's `slot` is its place among its layer's.

    `track_hits` has a slot for each layer, and the track's place in the plan's sequences.
    """

    radial_bins: dict[int, Axis]
    slot: int
    hit: data.StructLayout
    track_hits: data.StructLayout

    @classmethod
    def of(cls, config: Config) -> Self:
        radial_bins, sequences = radial_axes(config), plan_of(config).sequences
        bin_bits, slot = max(axis.bits for axis in radial_bins.values()), slot_bits(config)
        fields = {"phi": PHI_BITS, "z": signed(LENGTH_BITS), "radial_bin": max(bin_bits, 1), "slot": slot}
        track_hits = {"slots": data.ArrayLayout(slot, len(config.detector.layers)), "route": range(len(sequences))}
        return cls(radial_bins, slot, data.StructLayout(fields), data.StructLayout(track_hits))

    @property
    def pair(self) -> data.StructLayout:
        return data.StructLayout({"inner": self.hit, "outer": self.hit})

    def slots(self, hits: int) -> data.ArrayLayout:
        return data.ArrayLayout(self.slot, hits)
