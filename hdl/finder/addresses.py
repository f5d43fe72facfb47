"""A window's word, and bins as hardware."""

from amaranth import Const, Mux, Value
from amaranth.lib import data

from tripletfit.hdl.lib.ports import shape_of
from tripletfit.model.finding.points import PHI_BITS
from tripletfit.model.finding.windows import WINDOW_END, Axis

_END = shape_of(WINDOW_END)
WINDOW = data.StructLayout({"phi_start": PHI_BITS, "phi_width": PHI_BITS, "low": _END, "high": _END, "empty": 1})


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
