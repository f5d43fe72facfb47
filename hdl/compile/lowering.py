"""A graph rewritten for a target's multipliers and RAMs. It gives the same bits."""

from collections import defaultdict
from contextlib import nullcontext
from functools import lru_cache

from tripletfit.hdl.compile.shapes import shapes_of
from tripletfit.hdl.compile.target import Target
from tripletfit.model.arith.graph import MAX_NODE_BITS, Graph, Node, build_graph
from tripletfit.model.arith.value import Fixed, Op, select, shareable, table


@lru_cache(maxsize=64)
def lowered(graph: Graph, target: Target) -> Graph:
    """Wide products and shifts are split, and tables share a RAM. Every node keeps its name and its range."""
    values: list[Fixed] = []
    shapes, shared, words_of = shapes_of(graph), _shared_tables(graph, target), dict[tuple[int, ...], Fixed]()
    for index, node in enumerate(graph.nodes):
        operands = tuple(values[operand] for operand in node.operands)
        with shareable(node.call) if node.call else nullcontext():
            value = Fixed(node.op, operands, node.lo, node.hi, node.frac, node.shift, node.words, node.name)
            if node.op is Op.MULTIPLY and not target.multiplies(*(operand.format for operand in operands)):
                value = _in_place_of(node, _product(operands[0], operands[1], target))
            elif node.op is Op.SHIFT_RIGHT:
                narrows = shapes[index].live < shapes[node.operands[0]].bits
                value = _in_place_of(node, _shifted(operands[0], operands[1], narrows=narrows))
            elif group := shared.get(index):
                tables = [graph.nodes[member] for member in group]
                if group not in words_of:
                    words_of[group] = table(operands[0], _side_by_side(tables), 0)
                below = sum(each.format.bits for each in tables[: group.index(index)])
                field = words_of[group].scaled(-below).floor(0).wrap(node.format.bits, signed=node.format.signed)
                value = _in_place_of(node, field.scaled(-node.frac))
        values.append(value)
    return build_graph(
        [values[index] for index in graph.inputs.values()], {name: values[at] for name, at in graph.outputs.items()}
    )


def _in_place_of(node: Node, value: Fixed) -> Fixed:
    return Fixed(Op.RESIZE, (value,), node.lo, node.hi, node.frac, name=node.name)


def _product(a: Fixed, b: Fixed, target: Target) -> Fixed:
    if target.multiplies(a.format, b.format):
        return a * b
    wide, narrow = sorted((a, b), key=lambda value: -value.format.signed_bits)
    longer, shorter = target.multiplier
    if narrow.format.signed_bits > shorter and wide.format.signed_bits <= longer > shorter:
        wide, narrow, longer = narrow, wide, shorter
    high, low = wide.split(wide.frac - (longer - 1))
    return _product(high, narrow, target) + _product(low, narrow, target)


def _shifted(value: Fixed, places: Fixed, *, narrows: bool) -> Fixed:
    """A row of multiplexers for each bit. The long steps go first if few bits come out, and else last."""
    for bit in sorted(range(places.format.bits), reverse=narrows):
        moves = places.scaled(-bit).floor(0).wrap(1, signed=False)
        value = select(moves, value.scaled(-(1 << bit)).floor(value.frac), value)
    return value


def _shared_tables(graph: Graph, target: Target) -> dict[int, tuple[int, ...]]:
    """A table joins a larger one in block RAM if that then takes no more RAMs than the two did."""
    by_address: dict[int, list[list[int]]] = defaultdict(list)
    tables = [index for index, node in enumerate(graph.nodes) if node.op is Op.TABLE]
    for index in sorted(tables, key=lambda index: -graph.nodes[index].format.bits):
        node = graph.nodes[index]
        words, own = len(node.words), node.format.bits
        alone = target.block_rams(words, own) if target.is_block_ram(words, own) else 0
        for group in by_address[node.operands[0]]:
            bits = sum(graph.nodes[member].format.bits for member in group)
            added = target.block_rams(words, bits + own) - target.block_rams(words, bits)
            if target.is_block_ram(words, bits) and bits + own < MAX_NODE_BITS and added < max(alone, 1):
                group.append(index)
                break
        else:
            by_address[node.operands[0]].append([index])
    groups = [tuple(group) for groups in by_address.values() for group in groups if len(group) > 1]
    return {index: group for group in groups for index in group}


def _side_by_side(tables: list[Node]) -> list[int]:
    words = [0] * len(tables[0].words)
    for node in reversed(tables):
        bits = node.format.bits
        words = [above << bits | word & (1 << bits) - 1 for above, word in zip(words, node.words, strict=True)]
    return words
