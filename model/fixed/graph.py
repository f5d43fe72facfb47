"""A finished computation: named nodes in order, with repeats merged and all that no output needs pruned."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from tripletfit.model.errors import InputError
from tripletfit.model.fixed.value import Fixed, Op
from tripletfit.model.fixed.words import Format, Layout

# fxpmath is exact up to here, and int64 has room to spare.
MAX_NODE_BITS = 52

_ALIGNED_OPERANDS = {Op.ADD: 0, Op.SUBTRACT: 0, Op.LESS: 0, Op.ADD_OR_SUBTRACT: 1, Op.SELECT: 1}


@dataclass(frozen=True)
class Node:
    """A `Fixed` whose operands are indices of earlier nodes. Each operand is first shifted left by its `align`."""

    name: str
    op: Op
    operands: tuple[int, ...]
    align: tuple[int, ...]
    lo: int
    hi: int
    frac: int
    shift: int
    words: tuple[int, ...]

    @cached_property
    def format(self) -> Format:
        return Format.holding(self.lo, self.hi, self.frac)


@dataclass(frozen=True, eq=False)
class Graph:
    """`inputs` and `outputs` map the ports' names to nodes."""

    nodes: tuple[Node, ...]
    inputs: dict[str, int]
    outputs: dict[str, int]

    @property
    def input_layout(self) -> Layout:
        return {name: self.nodes[index].format for name, index in self.inputs.items()}

    @property
    def output_layout(self) -> Layout:
        return {name: self.nodes[index].format for name, index in self.outputs.items()}

    def nodes_of(self, op: Op) -> list[Node]:
        return [node for node in self.nodes if node.op is op]


def build_graph(inputs: Iterable[Fixed], outputs: Mapping[str, Fixed]) -> Graph:
    """The graph from `inputs` (made by `port`) to `outputs`. An input that nothing reads keeps its place."""
    ports = list(inputs)
    nodes: list[Node] = []
    index_of: dict[Fixed, int] = {}
    known: dict[Node, int] = {}
    for value in _ancestry([*ports, *outputs.values()]):
        operands = tuple(index_of[operand] for operand in value.operands)
        identity = value.name if value.op is Op.INPUT else ""
        node = Node(
            identity, value.op, operands, _align(value), value.lo, value.hi, value.frac, value.shift, value.words
        )
        index = index_of[value] = known.setdefault(node, len(nodes))
        if index == len(nodes):
            nodes.append(node)
        nodes[index] = replace(nodes[index], name=nodes[index].name or value.name)
    for name, value in outputs.items():
        nodes[index_of[value]] = replace(nodes[index_of[value]], name=nodes[index_of[value]].name or name)

    graph = Graph(
        _with_unique_names(nodes),
        {value.name: index_of[value] for value in ports},
        {name: index_of[value] for name, value in outputs.items()},
    )
    _check(graph)
    return graph


def _ancestry(roots: list[Fixed]) -> list[Fixed]:
    """All values that lead to `roots`, in the order in which they were made."""
    seen, pending = set(roots), list(roots)
    while pending:
        fresh = set(pending.pop().operands) - seen
        seen |= fresh
        pending += fresh
    return sorted(seen, key=lambda value: value.serial)


def _align(value: Fixed) -> tuple[int, ...]:
    first = _ALIGNED_OPERANDS.get(value.op, len(value.operands))
    frac = max((operand.frac for operand in value.operands[first:]), default=0)
    return (0,) * first + tuple(frac - operand.frac for operand in value.operands[first:])


def _with_unique_names(nodes: list[Node]) -> tuple[Node, ...]:
    """An unnamed node is called after the first named one that it leads to."""
    owner = [node.name for node in nodes]
    owner_index = [index if node.name else len(nodes) for index, node in enumerate(nodes)]
    for index in reversed(range(len(nodes))):
        for operand in nodes[index].operands:
            if owner_index[index] < owner_index[operand]:
                owner[operand], owner_index[operand] = owner[index], owner_index[index]
    uses: Counter[str] = Counter()
    named = []
    for node, prefix in zip(nodes, owner, strict=True):
        stem = node.name or f"{prefix}_{node.op.value}"
        named.append(replace(node, name=f"{stem}_n{uses[stem]}" if uses[stem] else stem))
        uses[stem] += 1
    return tuple(named)


def _check(graph: Graph) -> None:
    for index, node in enumerate(graph.nodes):
        if node.op is Op.INPUT and index not in graph.inputs.values():
            raise ValueError(f"the port {node.name} is read, but is not among the inputs")
        operand_bits = (graph.nodes[i].format.bits + by for i, by in zip(node.operands, node.align, strict=True))
        if (bits := max([node.format.bits, *operand_bits])) > MAX_NODE_BITS:
            raise InputError(
                f"[formats]: {node.name} would need {bits} bits, and the limit is {MAX_NODE_BITS}; use narrower words"
            )
