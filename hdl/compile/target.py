"""What the compiler knows of a device."""

from collections.abc import Mapping
from dataclasses import dataclass

from tripletfit.model.arith.value import Op
from tripletfit.model.base import names


@dataclass(frozen=True)
class LutRam:
    """A memory made of `luts` LUTs. A delay under `least_cycles` or `least_bits` would not pay for a counter."""

    words: int
    bits: int
    luts: int
    least_cycles: int
    least_bits: int


@dataclass(frozen=True, eq=False)
class Target:
    """Delays are in about one level of LUTs, the unit of `hardware.stage_depth`."""

    name: str
    multiplier: tuple[int, int]  # the bits of its two signed operands, the wider first
    ram_shapes: tuple[tuple[int, int], ...]  # of one 18-kbit block RAM, as words × bits
    lut_ram: LutRam
    logic_table_bits: int  # synthesis makes tables up to this size from logic
    delays: Mapping[Op, int]
    ram_delay: int  # from a block RAM's clock to its word
    chain_ends: int  # LUTs that get the carry into and out of a chain

    def block_rams(self, words: int, bits: int) -> int:
        return min(-(-words // depth) * -(-bits // width) for depth, width in self.ram_shapes)


# The default depth takes one multiplier, or one carry chain and a multiplexer.
DEFAULT_DEPTH = 4
_DELAYS = {
    **dict.fromkeys((Op.SELECT, Op.AND, Op.OR, Op.XOR), 1),
    **dict.fromkeys((Op.ADD, Op.SUBTRACT, Op.ADD_OR_SUBTRACT, Op.LESS), 3),
    **dict.fromkeys((Op.MULTIPLY, Op.CLAMP, Op.SHIFT_RIGHT, Op.BIT_LENGTH, Op.TABLE), 4),
}

ECP5 = Target(
    name=names.ECP5,
    multiplier=(18, 18),
    ram_shapes=((512, 36), (1024, 18), (2048, 9), (4096, 4), (8192, 2), (16384, 1)),
    lut_ram=LutRam(words=16, bits=4, luts=6, least_cycles=8, least_bits=4),
    logic_table_bits=2048,
    delays=_DELAYS,
    ram_delay=4,
    chain_ends=4,
)
