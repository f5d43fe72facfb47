"""The fits' own tables as memories. They are part of the Verilog, and are written out for those who read or port it."""

from tripletfit.luts.memory import Field, Memory
from tripletfit.model.arith.graph import Graph
from tripletfit.model.arith.value import Op
from tripletfit.model.base.names import DEFAULT_METHOD
from tripletfit.model.config import Config
from tripletfit.model.fixed.track.fit import track_program
from tripletfit.model.fixed.triplet_block import triplet_block_graph


def function_roms(config: Config) -> list[Memory]:
    """Those of the triplet fit, and those of the default track fit that differ from every earlier one."""
    roms = _roms_of("fit", triplet_block_graph(config))
    contents = {(rom.fields[0].scale, *rom.words()) for rom in roms}
    for step, graph in track_program(config, DEFAULT_METHOD).graphs.items():
        for rom in _roms_of(f"track_{step}", graph):
            if (content := (rom.fields[0].scale, *rom.words())) not in contents:
                contents.add(content)
                roms.append(rom)
    return roms


def _roms_of(prefix: str, graph: Graph) -> list[Memory]:
    roms = []
    for node in graph.nodes_of(Op.TABLE):
        word, address = node.format, graph.nodes[node.operands[0]]
        field = Field("value", word.bits, word.signed, word.step, meaning=f"the signal {node.name}")
        roms.append(Memory(f"{prefix}_{node.name}", [field], {"value": node.words}, f"the signal {address.name}"))
    return roms
