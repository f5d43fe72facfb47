"""Whether a block fits an ECP5-85F."""

import re

from tripletfit.sim.synthesis.yosys import CellCounts

_CAPACITY = {"lut": 83_640, "ff": 83_640, "dsp": 156, "bram": 208}
_NAMES = {"lut": "LUTs", "ff": "flip-flops", "dsp": "multipliers", "bram": "block RAMs"}
_RAM_BITS = 18 * 1024
# Synthesis drops the bits that are constant or unused, but never nearly so many.
_HOPELESS = 3
_MEMORY = re.compile(r"^  reg (?:\[(\d+):0\] )?\w+ +\[(\d+):0\];", re.MULTILINE)
_REGISTER = re.compile(r"^  reg (?:signed )?\[\d+:0\] \w+ += (\d+)'", re.MULTILINE)


def overflows(counts: CellCounts) -> list[str]:
    """What the device has too little of."""
    return [_shortage(name, getattr(counts, name)) for name, most in _CAPACITY.items() if getattr(counts, name) > most]


def gross_overflows(verilog: str) -> list[str]:
    """The same from an export's declarations, for a block so far too large that Yosys could take hours to say so."""
    memory_bits = sum((int(top or 0) + 1) * (int(last) + 1) for top, last in _MEMORY.findall(verilog))
    needs = {"ff": sum(map(int, _REGISTER.findall(verilog))), "bram": memory_bits // _RAM_BITS}
    return [f"about {_shortage(name, need)}" for name, need in needs.items() if need > _HOPELESS * _CAPACITY[name]]


def _shortage(resource: str, need: int) -> str:
    return f"{need:,} {_NAMES[resource]} of {_CAPACITY[resource]:,}"
