"""The estimated cost of any block, from its parts once it is elaborated. Yosys takes a hundred times as long."""

from typing import Any

from amaranth import Fragment
from amaranth.hdl import MemoryInstance
from amaranth.lib import wiring

from tripletfit.hdl.compile.cost import pipeline_cost
from tripletfit.hdl.compile.logic import Cost
from tripletfit.hdl.compile.pipeline import Pipeline
from tripletfit.hdl.compile.target import Target
from tripletfit.model.base.garbage import without_garbage_collection

# For the hand-written logic, which is the smaller part: about what the routed finders have.
_LUTS_A_REGISTER = 0.5


def block_cost(block: wiring.Component, target: Target) -> Cost:
    with without_garbage_collection():
        return _fragment_cost(Fragment.get(block, None), target)


def _fragment_cost(fragment: Any, target: Target) -> Cost:
    if pipelines := [origin for origin in fragment.origins or () if isinstance(origin, Pipeline)]:
        return pipeline_cost(pipelines[0])
    if isinstance(fragment, MemoryInstance):
        return _memory_cost(fragment, target)
    statements = fragment.statements.get("sync")
    registers = sum(map(len, statements._lhs_signals())) if statements else 0
    own = Cost(lut=round(_LUTS_A_REGISTER * registers), ff=registers)
    return sum((_fragment_cost(child, target) for child, _, _ in fragment.subfragments), own)


def _memory_cost(memory: Any, target: Target) -> Cost:
    """Synthesis takes LUT RAM for whatever would leave most of a block RAM empty."""
    words, bits, readers = memory._data.depth, len(memory._read_ports[0]._data), memory._read_ports
    blocks, clocked = target.block_rams(words, bits, min(len(readers), 2)), readers[0]._domain != "comb"
    ram, rows = target.lut_ram, -(-words // target.lut_ram.words)
    cells = rows * -(-bits // ram.bits) * len(readers)
    if clocked and "ram_style" not in memory._attrs and cells * ram.words * ram.bits > blocks * target.logic_table_bits:
        return Cost(bram=blocks)
    return Cost(lut=cells * ram.luts + len(readers) * bits * (rows // 2), ff=bits * clocked)
