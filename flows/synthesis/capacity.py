"""Whether a block fits an ECP5-85F."""

import re

from tripletfit.flows.synthesis.yosys import CellCounts
from tripletfit.hdl.blocks import Block
from tripletfit.hdl.compile.logic import Cost
from tripletfit.hdl.pattern_bank import PatternMatcher

_CAPACITY = {"lut": 83_640, "ff": 83_640, "dsp": 156, "bram": 208}
_NAMES = {"lut": "LUTs", "ff": "flip-flops", "dsp": "multipliers", "bram": "block RAMs"}
_RAM_BITS = 18 * 1024
# Synthesis drops the bits that are constant or unused, but never nearly so many.
_HOPELESS = 3
_MEMORY = re.compile(r"^  reg (?:\[(\d+):0\] )?\w+ +\[(\d+):0\];", re.MULTILINE)


def overflows(counts: CellCounts | Cost) -> list[str]:
    """What the device has too little of."""
    return [_shortage(name, getattr(counts, name)) for name, most in _CAPACITY.items() if getattr(counts, name) > most]


def ram_share(counts: Cost) -> float:
    return counts.bram / _CAPACITY["bram"]


def bank_overflows(block: Block) -> list[str]:
    """The same for a pattern bank's ternary cells alone. Even the Verilog of too many takes minutes to make."""
    bank = block.component
    need = 2 * bank.capacity * sum(bank.strips.address_bits) if isinstance(bank, PatternMatcher) else 0
    return [f"over {_shortage('ff', need)}"] if need > _CAPACITY["ff"] else []


def memory_overflows(verilog: str) -> list[str]:
    """The same from an export's declarations, for a block so far too large that Yosys could take hours to say so."""
    memory_bits = sum((int(top or 0) + 1) * (int(last) + 1) for top, last in _MEMORY.findall(verilog))
    need = memory_bits // _RAM_BITS
    return [f"about {_shortage('bram', need)}"] if need > _HOPELESS * _CAPACITY["bram"] else []


def _shortage(resource: str, need: int) -> str:
    return f"{need:,} {_NAMES[resource]} of {_CAPACITY[resource]:,}"
