"""The Amaranth back end: a graph as a pipeline that takes one input each clock."""

from amaranth import Const, Module, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from tripletfit.hdl.ports import shape_of, struct_of
from tripletfit.hdl.primitives import expression
from tripletfit.hdl.schedule import DEFAULT_DEPTH, own_cycles, schedule
from tripletfit.model.fixed.graph import Graph, Node
from tripletfit.model.fixed.value import Op


class Pipeline(wiring.Component):
    """`o` holds the graph's outputs for what `i` held `latency` clocks ago. It has no enable and no reset.

    `i` should come from registers, and `o` does. Each node is a signal of its own name, and `name_d3` is that
    signal three clocks later.
    """

    def __init__(self, graph: Graph, depth: int = DEFAULT_DEPTH) -> None:
        self.graph = graph
        self.schedule = schedule(graph, depth)
        self.latency = self.schedule.latency
        super().__init__({"i": In(struct_of(graph.input_layout)), "o": Out(struct_of(graph.output_layout))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        graph, stages = self.graph, self.schedule.stages
        ports = {index: name for name, index in graph.inputs.items()}
        taps: list[list[Value]] = []

        def at_stage(index: int, stage: int) -> Value:
            node, line = graph.nodes[index], taps[index]
            if node.op is Op.CONSTANT:
                return line[0]
            while len(line) <= stage - stages[index]:
                register = Signal(shape_of(node.format), name=f"{node.name}_d{len(line)}", reset_less=True)
                m.d.sync += register.eq(line[-1])
                line.append(register)
            return line[stage - stages[index]]

        for index, node in enumerate(graph.nodes):
            operands = [at_stage(operand, stages[index] - own_cycles(node)) for operand in node.operands]
            if node.op is Op.CONSTANT:
                taps.append([Const(node.lo, shape_of(node.format))])
                continue
            signal = Signal(shape_of(node.format), name=node.name)
            if node.op is Op.INPUT:
                m.d.comb += signal.eq(self.i[ports[index]])
            elif node.op is Op.TABLE:
                m.d.comb += signal.eq(_read_table(m, node, *operands))
            else:
                m.d.comb += signal.eq(expression(node, operands))
            taps.append([signal])
        for name, index in graph.outputs.items():
            m.d.comb += self.o[name].eq(at_stage(index, self.latency))
        return m


def _read_table(m: Module, node: Node, address: Value) -> Value:
    m.submodules[f"{node.name}_rom"] = rom = Memory(shape=shape_of(node.format), depth=len(node.words), init=node.words)
    port = rom.read_port()
    m.d.comb += port.addr.eq(address)
    return port.data
