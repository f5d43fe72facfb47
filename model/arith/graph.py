"""A finished computation: named nodes in order, with repeats merged and all that no output needs pruned."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from tripletfit.model.arith.value import Call, Fixed, Op, new_call
from tripletfit.model.arith.words import Format, Layout
from tripletfit.model.base.arrays import Ints
from tripletfit.model.base.errors import InputError

# fxpmath is exact up to here, and int64 has room to spare.
MAX_NODE_BITS = 52

_ALIGNED_OPERANDS = {Op.ADD: 0, Op.SUBTRACT: 0, Op.LESS: 0, Op.ADD_OR_SUBTRACT: 1, Op.SELECT: 1}

Content = tuple[str, Op, tuple[int, ...], tuple[int, ...], int, int, int, int, tuple[int, ...]]
"""The fields of a `Node`, with no name unless it is an input: equal content is one node."""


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
    call: Call | None = None

    @property
    def signal(self) -> str:
        """The named value that this is, or is a step on the way to."""
        return re.sub(rf"(_{self.op.value})?(_n\d+)?$", "", self.name)

    @cached_property
    def format(self) -> Format:
        return Format.holding(self.lo, self.hi, self.frac)

    @cached_property
    def word_array(self) -> Ints:
        return np.array(self.words, np.int64)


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

    def misfit(self, name: str) -> ValueError:
        return ValueError(f"{name} does not fit its port: {self.input_layout[name]}")

    def nodes_of(self, op: Op) -> list[Node]:
        return [node for node in self.nodes if node.op is op]


def build_graph(inputs: Iterable[Fixed], outputs: Mapping[str, Fixed]) -> Graph:
    """The graph from `inputs` (made by `port`) to `outputs`. An input that nothing reads keeps its place."""
    ports = list(inputs)
    index_of: dict[Fixed, int] = {}
    index_by_content: dict[Content, int] = {}
    names: dict[int, str] = {}
    calls: dict[int, Call | None] = {}
    for value in ancestry([*ports, *outputs.values()]):
        operands = tuple(index_of[operand] for operand in value.operands)
        content = (value.op, operands, _align(value), value.lo, value.hi, value.frac, value.shift, value.words)
        # Two inputs are never the same signal.
        port = value.name if value.op in (Op.INPUT, Op.PARAMETER) else ""
        index = index_of[value] = index_by_content.setdefault((port, *content), len(index_by_content))
        calls.setdefault(index, value.call)
        if value.name:
            names.setdefault(index, value.name)
    for name, value in outputs.items():
        names.setdefault(index_of[value], name)

    numbered = {call: call and Call(call.function, at) for at, call in enumerate(dict.fromkeys(calls.values()))}
    return finished_graph(
        tuple(index_by_content),
        tuple(names.items()),
        tuple(numbered[call] for call in calls.values()),
        tuple((value.name, index_of[value]) for value in ports),
        tuple((name, index_of[value]) for name, value in outputs.items()),
    )


@lru_cache(maxsize=128)
def finished_graph(
    contents: tuple[Content, ...],
    names: tuple[tuple[int, str], ...],
    calls: tuple[Call | None, ...],
    inputs: tuple[tuple[str, int], ...],
    outputs: tuple[tuple[str, int], ...],
) -> Graph:
    """Equal graphs are one object, so what is worked out for it serves every configuration that leads to it."""
    graph = Graph(_named_nodes(contents, dict(names), calls), dict(inputs), dict(outputs))
    _check(graph)
    return graph


def signals_of(graph: Graph, inputs: Mapping[str, Fixed] | None = None) -> tuple[list[Fixed], dict[str, Fixed]]:
    """The inputs and outputs of a finished graph, to build on. With `inputs`, it is built anew on those."""
    values: list[Fixed] = []
    calls = {node.call: node.call and new_call(node.call.function) for node in graph.nodes}
    for node in graph.nodes:
        operands = tuple(values[index] for index in node.operands)
        value = Fixed(
            node.op, operands, node.lo, node.hi, node.frac, node.shift, node.words, node.name, calls[node.call]
        )
        values.append(inputs[node.name] if inputs and node.op is Op.INPUT else value)
    return [values[index] for index in graph.inputs.values()], {name: values[at] for name, at in graph.outputs.items()}


def ancestry(roots: list[Fixed]) -> list[Fixed]:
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


def _named_nodes(contents: Sequence[Content], names: dict[int, str], calls: Sequence[Call | None]) -> tuple[Node, ...]:
    """An unnamed node is called after the first named one that it leads to."""
    owner = [index if index in names else len(contents) for index in range(len(contents))]
    for index, (_, _, operands, *_) in reversed(list(enumerate(contents))):
        for operand in operands:
            owner[operand] = min(owner[operand], owner[index])
    uses: Counter[str] = Counter()
    taken: set[str] = set()
    nodes = []
    for index, content in enumerate(contents):
        stem = names.get(index) or f"{names[owner[index]]}_{content[1].value}"
        name = stem
        while name in taken:  # an unrolled graph brings names that are numbered already
            uses[stem] += 1
            name = f"{stem}_n{uses[stem]}"
        taken.add(name)
        nodes.append(Node(name, *content[1:], calls[index]))
    return tuple(nodes)


def _check(graph: Graph) -> None:
    for index, node in enumerate(graph.nodes):
        if node.op is Op.INPUT and index not in graph.inputs.values():
            raise ValueError(f"the port {node.name} is read, but is not among the inputs")
        operand_bits = (graph.nodes[i].format.bits + by for i, by in zip(node.operands, node.align, strict=True))
        if (bits := max([node.format.bits, *operand_bits])) > MAX_NODE_BITS:
            raise InputError(
                f"[formats]: {node.name} would need {bits} bits, and the limit is {MAX_NODE_BITS}; use narrower words"
            )
