"""What the compiler knows of a device."""

from dataclasses import dataclass

from tripletfit.model.arith.words import Format
from tripletfit.model.base import names
from tripletfit.model.config import Config


@dataclass(frozen=True)
class LutRam:
    """A memory made of `luts` LUTs. A delay under `least_cycles` or `least_bits` would not pay for a counter."""

    words: int
    bits: int
    luts: int
    least_cycles: int
    least_bits: int


@dataclass(frozen=True)
class Target:
    """Delays are in about one level of LUTs, the unit of `hardware.stage_depth`."""

    name: str
    multiplier: tuple[int, int]  # the bits of its two signed operands, the wider first
    ram_shapes: tuple[tuple[int, int], ...]  # of one 18-kbit block RAM, as words × bits, the widest first
    lut_ram: LutRam
    lut_inputs: int
    logic_table_bits: int  # synthesis makes tables up to this size from logic
    chain_ends: int  # LUTs that get the carry into and out of a chain
    short_chain_bits: int  # a carry chain takes 2 up to this length, and 3 beyond
    shift_registers: bool = False  # whether synthesis makes one LUT of a run of flip-flops
    multiplier_delay: int = 5
    ram_delays: tuple[int, int] = (2, 4)  # up to a block RAM's clock, and from there to its word

    def multiplies(self, a: Format, b: Format) -> bool:
        """Whether one multiplier takes these."""
        narrow, wide = sorted((a.signed_bits, b.signed_bits))
        return wide <= self.multiplier[0] and narrow <= self.multiplier[1]

    def is_block_ram(self, words: int, bits: int) -> bool:
        return words * bits > self.logic_table_bits and words > 4 << self.lut_inputs

    def block_rams(self, words: int, bits: int, readers: int = 1) -> int:
        """The widest shape takes the pins of both ports, and so has one reader."""
        return min(-(-words // depth) * -(-bits // width) for depth, width in self.ram_shapes[readers - 1 :])


# The default depth takes one multiplier, or one long carry chain and a multiplexer, or two short ones.
DEFAULT_DEPTH = 4
_RAM_SHAPES = ((512, 36), (1024, 18), (2048, 9), (4096, 4), (8192, 2), (16384, 1))

ECP5 = Target(
    name=names.ECP5,
    multiplier=(18, 18),
    ram_shapes=_RAM_SHAPES,
    lut_ram=LutRam(words=16, bits=4, luts=6, least_cycles=8, least_bits=4),
    lut_inputs=4,
    logic_table_bits=2048,
    chain_ends=4,
    short_chain_bits=16,
)
ULTRASCALE_PLUS = Target(
    name=names.XILINX,
    multiplier=(27, 18),
    ram_shapes=_RAM_SHAPES,
    lut_ram=LutRam(words=32, bits=14, luts=8, least_cycles=8, least_bits=4),
    lut_inputs=6,
    logic_table_bits=8192,
    chain_ends=0,
    shift_registers=True,
    short_chain_bits=16,
)
TARGETS = {target.name: target for target in (ECP5, ULTRASCALE_PLUS)}


def target_of(config: Config) -> Target:
    return TARGETS[config.hardware.target]
