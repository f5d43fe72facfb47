"""Which parts of a graph take turns on one piece of hardware, if a word comes only every few clocks.

Calls of one function share a unit where that saves more than its multiplexers cost: the nodes that they have in common
exist once, as wide as the widest. The multipliers and the tables in block RAM that are then left share units too.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

from tripletfit.hdl.compile.logic import is_block_ram, logic_cost
from tripletfit.hdl.compile.shapes import shapes_of
from tripletfit.hdl.compile.target import Target
from tripletfit.model.arith.graph import MAX_NODE_BITS, Graph, Node, build_graph
from tripletfit.model.arith.value import Fixed, Op, constant
from tripletfit.model.arith.words import Format

# What a multiplier or a block RAM is worth in LUTs, and what a multiplexer takes for each bit of a further use.
_LUTS_OF_A_BLOCK, _LUTS_OF_A_CHOICE = 200, 0.8

_Key = tuple[object, ...]
"""What a node does to which operands. Those are the numbers of earlier keys."""


@dataclass(frozen=True)
class Use:
    """The nodes of the graph that feed a unit's inputs, and those that its outputs stand for."""

    operands: dict[str, int]
    results: dict[int, str]


@dataclass(frozen=True, eq=False)
class Unit:
    name: str
    graph: Graph
    uses: tuple[Use, ...]


@dataclass(frozen=True, eq=False)
class Folding:
    units: tuple[Unit, ...] = ()
    inside: frozenset[int] = frozenset()  # the nodes that the units compute


@dataclass
class _Group:
    """A unit in the making. Each use maps the numbers of keys to its nodes."""

    keys: dict[_Key, int] = field(default_factory=dict)
    uses: list[dict[int, int]] = field(default_factory=list)

    def matched(self, graph: Graph, nodes: list[int]) -> tuple[dict[_Key, int], dict[int, int]]:
        """The keys with those of a further use, and that use."""
        keys, use, inputs = dict(self.keys), dict[int, int](), dict[int, int]()
        number_of: dict[int, int] = {}
        for index in nodes:
            node, operands = graph.nodes[index], list[int]()
            for operand in _in_order(graph, node):
                if operand in number_of:
                    number = number_of[operand]
                elif graph.nodes[operand].op is Op.CONSTANT and node.op is not Op.MULTIPLY:
                    number = keys.setdefault((Op.CONSTANT, graph.nodes[operand].lo), len(keys))
                else:
                    # A lone multiplier's operands have an input each, even in a square.
                    place = len(operands) if len(nodes) == 1 else inputs.setdefault(operand, len(inputs))
                    number = keys.setdefault((Op.INPUT, place), len(keys))
                use[number] = operand
                operands.append(number)
            limits = (node.lo, node.hi) if node.op in (Op.WRAP, Op.CLAMP) else None
            key = node.op, tuple(operands), node.align, node.shift, node.words, limits
            number_of[index] = keys.setdefault(key, len(keys))
            use[number_of[index]] = index
        return keys, use


def folded(graph: Graph, interval: int, target: Target) -> Folding:
    """No unit has more than `interval` uses."""
    if interval == 1:
        return Folding()
    calls: dict[str, dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
    for index, node in enumerate(graph.nodes):
        if node.call and node.op not in (Op.INPUT, Op.CONSTANT):
            calls[node.call.function][node.call.number].append(index)
    groups = [
        (function, group)
        for function, nodes in calls.items()
        for group in _grouped(graph, [*nodes.values()], interval, target)
    ]
    inside = {index for _, group in groups for index in _computed(group)}

    left = [(index, node) for index, node in enumerate(graph.nodes) if index not in inside]
    singles = {
        "multiplier": [[index] for index, node in left if node.op is Op.MULTIPLY],
        "table": [[index] for index, node in left if is_block_ram(node, target)],
    }
    groups += [(kind, group) for kind, nodes in singles.items() for group in _grouped(graph, nodes, interval, target)]
    units = tuple(_unit(graph, f"{kind}{place}", group) for place, (kind, group) in enumerate(groups))
    return Folding(units, frozenset(index for _, group in groups for index in _computed(group)))


def _grouped(graph: Graph, calls: list[list[int]], interval: int, target: Target) -> list[_Group]:
    """Calls that are most alike come one after the other, and each joins the group in which it saves most."""
    shapes, groups = shapes_of(graph), list[_Group]()

    def likeness(nodes: list[int]) -> tuple[object, ...]:
        keys, use = _Group().matched(graph, nodes)
        widths = [-shapes[use[number]].bits for key, number in keys.items() if key[0] is Op.INPUT]
        return -len(keys), [(graph.nodes[index].op.value, graph.nodes[index].align) for index in nodes], widths

    def saving(group: _Group, nodes: list[int]) -> float:
        _, use = group.matched(graph, nodes)
        if any(_span(graph, [*group.uses, use], number).bits >= MAX_NODE_BITS for number in use):
            return 0
        common = [(key, use[number]) for key, number in group.keys.items() if number in use]
        costs = [logic_cost(graph, index, target) for key, index in common if key[0] is not Op.INPUT]
        chosen = sum(shapes[index].bits for key, index in common if key[0] is Op.INPUT)
        return sum(cost.lut + _LUTS_OF_A_BLOCK * (cost.dsp + cost.bram) for cost in costs) - _LUTS_OF_A_CHOICE * chosen

    for nodes in sorted(calls, key=likeness):
        savings = [(saving(group, nodes), group) for group in groups if len(group.uses) < interval]
        most, group = max(savings, key=lambda pair: pair[0], default=(0, _Group()))
        if most <= 0:
            groups.append(group := _Group())
        group.keys, use = group.matched(graph, nodes)
        group.uses.append(use)
    return [group for group in groups if len(group.uses) > 1]


def _in_order(graph: Graph, node: Node) -> list[int]:
    """A product's wider operand comes first, as it does in a multiplier."""
    if node.op is Op.MULTIPLY:
        return sorted(node.operands, key=lambda operand: -graph.nodes[operand].format.signed_bits)
    return list(node.operands)


def _computed(group: _Group) -> Iterator[int]:
    numbers = {number for key, number in group.keys.items() if key[0] not in (Op.INPUT, Op.CONSTANT)}
    return (index for use in group.uses for number, index in use.items() if number in numbers)


def _range(graph: Graph, uses: list[dict[int, int]], number: int) -> tuple[int, int]:
    nodes = [graph.nodes[use[number]] for use in uses if number in use]
    return min(node.lo for node in nodes), max(node.hi for node in nodes)


def _span(graph: Graph, uses: list[dict[int, int]], number: int) -> Format:
    return Format.holding(*_range(graph, uses, number))


def _unit(graph: Graph, name: str, group: _Group) -> Unit:
    """Its graph works on whole numbers, since the uses have their binary points in different places."""
    values: list[Fixed] = []
    inputs: dict[int, Fixed] = {}
    for key, number in group.keys.items():
        lo, hi = _range(graph, group.uses, number)
        node = next(graph.nodes[use[number]] for use in group.uses if number in use)
        if key[0] is Op.CONSTANT:
            values.append(constant(lo))
        elif key[0] is Op.INPUT:
            values.append(inputs.setdefault(number, Fixed(Op.INPUT, (), lo, hi, 0, name=f"operand{key[1]}")))
        else:
            assert isinstance(key[1], tuple)
            operands = tuple(values[at].scaled(by).floor(0) for at, by in zip(key[1], node.align, strict=True))
            values.append(Fixed(node.op, operands, lo, hi, 0, node.shift, node.words))

    readers: dict[int, set[int]] = defaultdict(set)
    for index, node in enumerate(graph.nodes):
        for operand in node.operands:
            readers[operand].add(index)
    outputs, uses = dict[str, Fixed](), []
    for use in group.uses:
        own = {index: number for number, index in use.items() if values[number].op not in (Op.INPUT, Op.CONSTANT)}
        results = {at: f"result{own[at]}" for at in own if readers[at] - own.keys() or at in graph.outputs.values()}
        outputs |= {output: values[own[index]] for index, output in results.items()}
        uses.append(Use({port.name: use[number] for number, port in inputs.items() if number in use}, results))
    return Unit(name, build_graph(inputs.values(), outputs), tuple(uses))
