"""The fit's own tables as memories. They are part of its Verilog, and are written out for those who read or port it."""

from tripletfit.luts.memory import Field, Memory
from tripletfit.model.config import Config
from tripletfit.model.fixed.triplet import triplet_graph
from tripletfit.model.fixed.value import Op


def function_roms(config: Config) -> list[Memory]:
    graph = triplet_graph(config)
    roms = []
    for node in graph.nodes_of(Op.TABLE):
        word, address = node.format, graph.nodes[node.operands[0]]
        # Entries below the least address are never read, and need not fit the word.
        values = [value if place >= address.lo else 0 for place, value in enumerate(node.words)]
        field = Field("value", word.bits, word.signed, word.step, meaning=f"the signal {node.name}")
        roms.append(Memory(f"fit_{node.name}", [field], {"value": values}, f"the signal {address.name}"))
    return roms
