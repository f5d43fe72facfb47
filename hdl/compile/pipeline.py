"""The Amaranth back end: a graph as a pipeline that takes one input each clock, or one every few clocks."""

from collections.abc import Set

from amaranth import Cat, Const, Fragment, Module, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from tripletfit.hdl.compile.logic import own_cycles, second_readers
from tripletfit.hdl.compile.lowering import lowered
from tripletfit.hdl.compile.primitives import expression
from tripletfit.hdl.compile.schedule import schedule
from tripletfit.hdl.compile.shapes import shapes_of, varying_bits
from tripletfit.hdl.compile.target import DEFAULT_DEPTH, ECP5, Target
from tripletfit.hdl.lib.delay_line import Beat, DelayLine
from tripletfit.hdl.lib.ports import shape_of, struct_of
from tripletfit.hdl.lib.turns import chosen, turn_among
from tripletfit.model.arith.graph import Graph, Node
from tripletfit.model.arith.value import Op


class Pipeline(wiring.Component):
    """`o` holds the graph's outputs for what `i` held `latency` clocks ago. It has no enable and no reset.

    `i` should come from registers, and `o` does. Each node is a signal of its own name, and `name_d3` is that
    signal three clocks later, less any bits that are constant, unless it is in the RAM of a long delay just then.

    With an `interval` it takes `i` only in the clock after `beat`, which must come every so many clocks. Its parts
    then take turns on shared `units`, and a register holds a value for a whole interval.

    `parameters` has a signal for each of the graph's parameters. Left undriven, it keeps the configuration's value.
    """

    def __init__(self, graph: Graph, depth: int = DEFAULT_DEPTH, target: Target = ECP5, interval: int = 1) -> None:
        self.graph, self.target, self.interval = lowered(graph, target), target, interval
        self.schedule = schedule(self.graph, depth, target, interval)
        self.folding = self.schedule.folding
        self.units = {unit: Pipeline(unit.graph, depth, target) for unit in self.folding.units}
        self.second_readers = second_readers(self.graph, target, self.folding.inside)
        self.latency = self.schedule.latency
        self.parameters = {
            node.name: Signal(shape_of(node.format), name=node.name, init=node.words[0], reset_less=True)
            for node in self.graph.nodes_of(Op.PARAMETER)
        }
        ports = {"i": In(struct_of(graph.input_layout)), "o": Out(struct_of(graph.output_layout))}
        super().__init__(ports | ({"beat": In(1)} if interval > 1 else {}))

    def signals(self) -> dict[str, tuple[str, str]]:
        """For each name in the Verilog, in the order of computing: its named value and its operator."""
        return {node.name: (node.signal, node.op.value) for node in self.graph.nodes}

    def visible(self) -> list[tuple[int, Node]]:
        """The nodes that have a signal, each with its stage."""
        timed = zip(self.schedule.stages, self.graph.nodes, self.schedule.reads, strict=True)
        return [(stage, node) for stage, node, reads in timed if reads and node.op not in (Op.CONSTANT, Op.PARAMETER)]

    def elaborate(self, platform: object) -> Module:
        m = Module()
        graph, stages, reads = self.graph, self.schedule.stages, self.schedule.reads
        beat = Beat(m, self.beat, self.interval, -1) if self.interval > 1 else None
        given = {index: self.i[name] for name, index in graph.inputs.items()}
        for unit, shared in self.units.items():
            m.submodules[unit.name] = shared
            given |= {index: shared.o[name] for use in unit.uses for index, name in use.results.items()}

        shapes, at_stage, roms = shapes_of(graph), dict[int, dict[int, Value]](), dict[str, Memory]()
        for index, (node, stage) in enumerate(zip(graph.nodes, stages, strict=True)):
            if node.op is Op.CONSTANT:
                at_stage[index] = dict.fromkeys(reads[index], Const(node.lo, shape_of(node.format)))
                continue
            if node.op is Op.PARAMETER:
                at_stage[index] = dict.fromkeys(reads[index], self.parameters[node.name])
                continue
            if index in given:
                value = given[index]
            elif index in self.folding.inside:
                continue
            else:
                operands = [at_stage[operand][stage - own_cycles(node)] for operand in node.operands]
                if own_cycles(node):
                    value = _read_table(m, graph.nodes[self.second_readers.get(index, index)], roms, *operands)
                else:
                    value = expression(node, operands, shapes[index].wires)
            signal = Signal(shape_of(node.format), name=node.name)
            m.d.comb += signal.eq(_with_known_bits(node, value))
            at_stage[index] = _delays(m, node, signal, shapes[index].fixed, stage, reads[index], self.target, beat)

        for unit, starts in self.schedule.starts.items():
            assert beat
            turns = [
                (start, {name: at_stage[index][start] for name, index in use.operands.items()})
                for use, start in zip(unit.uses, starts, strict=True)
            ]
            _take_turns(m, unit.name, self.units[unit], turns, beat)
        m.d.comb += [self.o[name].eq(at_stage[index][self.latency]) for name, index in graph.outputs.items()]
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


def _with_known_bits(node: Node, value: Value) -> Value:
    """Registers of a constant 1 all start at 0, so synthesis would merge them into one with wires across the chip."""
    varying, shape = varying_bits(node), shape_of(node.format)
    if varying == shape.width:
        return value
    low = value[:varying] if len(value) >= varying else (value | Const(0, varying))[:varying]
    word = Cat(low, Const(node.lo >> varying, shape.width - varying))
    return word.as_signed() if shape.signed else word


def _delays(
    m: Module, node: Node, signal: Value, fixed: int, stage: int, wanted: Set[int], target: Target, beat: Beat | None
) -> dict[int, Value]:
    """The `signal` of some `stage` in each later stage that is `wanted`. Its `fixed` lowest bits need no register."""
    varying = signal[fixed : max(varying_bits(node), fixed)]
    whole, holds = len(varying) == len(signal), beat and max(wanted, default=0) > stage + 1
    # A RAM is further away than a flip-flop, so logic never feeds one.
    enable = beat[stage] if beat and holds else None
    line = DelayLine(m, signal if whole else varying, node.name, enable=enable, ram_from=1, target=target)

    def later(clocks: int) -> Value:
        delayed = line[beat.registers(clocks) if beat else clocks]
        word = Cat(signal[:fixed], delayed, signal[fixed + len(varying) :])
        return delayed if whole else word.as_signed() if node.format.signed else word

    return {at: later(at - stage) if at > stage else signal for at in sorted(wanted)}


def _take_turns(m: Module, name: str, shared: Pipeline, turns: list[tuple[int, dict[str, Value]]], beat: Beat) -> None:
    """Give a unit the operands of each use in that use's cycle."""
    turn = turn_among(m, name, [start for start, _ in turns], beat)
    for port in shared.graph.inputs:
        operand = Signal.like(shared.i[port], name=f"{name}_{port}", reset_less=True)
        m.d.sync += operand.eq(chosen(turn, [operands.get(port) for _, operands in turns]))
        m.d.comb += shared.i[port].eq(operand)


def _read_table(m: Module, node: Node, roms: dict[str, Memory], address: Value) -> Value:
    if node.name not in roms:
        roms[node.name] = Memory(shape=shape_of(node.format), depth=len(node.words), init=node.words)
        m.submodules[f"{node.name}_rom"] = roms[node.name]
    port = roms[node.name].read_port()
    m.d.comb += port.addr.eq(address)
    return port.data
