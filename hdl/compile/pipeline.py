"""The Amaranth back end: a graph as a pipeline that takes one input each clock."""

from amaranth import Cat, Const, Fragment, Module, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from tripletfit.hdl.compile.primitives import expression
from tripletfit.hdl.compile.schedule import own_cycles, schedule
from tripletfit.hdl.compile.target import DEFAULT_DEPTH, ECP5, Target
from tripletfit.hdl.lib.delay_line import DelayLine
from tripletfit.hdl.lib.ports import shape_of, struct_of
from tripletfit.model.arith.graph import Graph, Node
from tripletfit.model.arith.value import Op


class Pipeline(wiring.Component):
    """`o` holds the graph's outputs for what `i` held `latency` clocks ago. It has no enable and no reset.

    `i` should come from registers, and `o` does. Each node is a signal of its own name, and `name_d3` is that
    signal three clocks later, less any top bits that are constant, unless it is in the RAM of a long delay just then.
    """

    def __init__(self, graph: Graph, depth: int = DEFAULT_DEPTH, target: Target = ECP5) -> None:
        self.graph, self.target = graph, target
        self.schedule = schedule(graph, depth, target)
        self.latency = self.schedule.latency
        super().__init__({"i": In(struct_of(graph.input_layout)), "o": Out(struct_of(graph.output_layout))})

    def stages_read(self) -> list[set[int]]:
        """For each node, the stages in which something reads it."""
        graph, stages = self.graph, self.schedule.stages
        read_in: list[set[int]] = [set() for _ in graph.nodes]
        for node, stage in zip(graph.nodes, stages, strict=True):
            for operand in node.operands:
                read_in[operand].add(stage - own_cycles(node))
        for index in graph.outputs.values():
            read_in[index].add(self.latency)
        return read_in

    def signals(self) -> dict[str, tuple[str, str]]:
        """For each name in the Verilog, in the order of computing: its named value and its operator."""
        return {node.name: (node.signal, node.op.value) for node in self.graph.nodes}

    def elaborate(self, platform: object) -> Module:
        m = Module()
        graph, stages = self.graph, self.schedule.stages
        ports = {index: name for name, index in graph.inputs.items()}
        read_in = self.stages_read()
        at_stage: list[dict[int, Value]] = []
        for index, (node, stage) in enumerate(zip(graph.nodes, stages, strict=True)):
            if node.op is Op.CONSTANT:
                at_stage.append(dict.fromkeys(read_in[index], Const(node.lo, shape_of(node.format))))
                continue
            operands = [at_stage[operand][stage - own_cycles(node)] for operand in node.operands]
            signal = Signal(shape_of(node.format), name=node.name)
            if node.op is Op.INPUT:
                m.d.comb += signal.eq(self.i[ports[index]])
            elif node.op is Op.TABLE:
                m.d.comb += signal.eq(_with_known_bits(node, _read_table(m, node, *operands)))
            else:
                m.d.comb += signal.eq(_with_known_bits(node, expression(node, operands)))
            at_stage.append(_delays(m, node, signal, stage, read_in[index], self.target))
        for name, index in graph.outputs.items():
            m.d.comb += self.o[name].eq(at_stage[index][self.latency])
        return m


def pipelines_in(block: wiring.Component) -> dict[str, Pipeline]:
    """By the paths of their instances."""
    found: dict[str, Pipeline] = {}
    pending = [("", Fragment.get(block, None))]
    while pending:
        path, fragment = pending.pop()
        found |= {path[1:]: origin for origin in fragment.origins or () if isinstance(origin, Pipeline)}
        pending += [(f"{path}.{name}", child) for child, name, _ in fragment.subfragments]
    return found


def _varying_bits(node: Node) -> int:
    """How many of the lowest bits can change. The proven range fixes those above."""
    return node.format.bits if node.lo < 0 <= node.hi else (node.lo ^ node.hi).bit_length()


def _with_known_bits(node: Node, value: Value) -> Value:
    """Registers of a constant 1 all start at 0, so synthesis would merge them into one with wires across the chip."""
    varying, shape = _varying_bits(node), shape_of(node.format)
    if varying == shape.width:
        return value
    low = value[:varying] if len(value) >= varying else (value | Const(0, varying))[:varying]
    word = Cat(low, Const(node.lo >> varying, shape.width - varying))
    return word.as_signed() if shape.signed else word


def _delays(m: Module, node: Node, signal: Value, stage: int, wanted: set[int], target: Target) -> dict[int, Value]:
    """The `signal` of some `stage` in each later stage that is `wanted`."""
    varying = signal[: _varying_bits(node)] if _varying_bits(node) < len(signal) else signal
    # A RAM is further away than a flip-flop, so logic never feeds one.
    line = DelayLine(m, varying, node.name, ram_from=1, target=target)
    return {at: _with_known_bits(node, line[at - stage]) if at > stage else signal for at in sorted(wanted)}


def _read_table(m: Module, node: Node, address: Value) -> Value:
    m.submodules[f"{node.name}_rom"] = rom = Memory(shape=shape_of(node.format), depth=len(node.words), init=node.words)
    port = rom.read_port()
    m.d.comb += port.addr.eq(address)
    return port.data
