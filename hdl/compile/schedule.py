"""Placing a graph's nodes in pipeline stages: the least latency first, then the fewest flip-flops."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import coo_array

from tripletfit.hdl.compile.target import DEFAULT_DEPTH, ECP5, Target
from tripletfit.model.arith.graph import Graph, Node
from tripletfit.model.arith.value import Op

Constraint = tuple[int, int, int]
"""(earlier, later, gap): variable `later` is at least `gap` above variable `earlier`."""


@dataclass(frozen=True)
class Schedule:
    """`stages[i]` is the cycle, counted from the inputs, in which node i has its value. Outputs come from registers."""

    stages: tuple[int, ...]
    latency: int


def own_cycles(node: Node) -> int:
    """A table is read through a register of its own. All else is combinational."""
    return int(node.op is Op.TABLE)


def is_block_ram(node: Node, target: Target) -> bool:
    return node.op is Op.TABLE and len(node.words) * node.format.bits > target.logic_table_bits


def is_sign_test(node: Node, graph: Graph) -> bool:
    """A comparison with zero is a wire."""
    return node.op is Op.LESS and graph.nodes[node.operands[1]].lo == graph.nodes[node.operands[1]].hi == 0


@lru_cache(maxsize=32)
def schedule(graph: Graph, depth: int = DEFAULT_DEPTH, target: Target = ECP5) -> Schedule:
    """Allow `depth` units of delay between registers."""
    constraints = _timing_constraints(graph, depth, target)
    earliest = [0] * len(graph.nodes)
    for earlier, later, gap in constraints:
        earliest[later] = max(earliest[later], earliest[earlier] + gap)
    latency = 1 + max(earliest[index] for index in graph.outputs.values())
    return Schedule(_fewest_flip_flops(graph, constraints, latency), latency)


def _timing_constraints(graph: Graph, depth: int, target: Target) -> list[Constraint]:
    """Every path that is too slow for one stage must hold a register. They are listed in the order of `later`."""
    constraints = []
    delay_from: list[dict[int, int]] = []
    for index, node in enumerate(graph.nodes):
        delay = 0 if is_sign_test(node, graph) else target.delays.get(node.op, 0)
        paths: dict[int, int] = {}
        for operand in node.operands:
            constraints.append((operand, index, own_cycles(node)))
            for origin, so_far in delay_from[operand].items():
                paths[origin] = max(paths.get(origin, 0), so_far + delay)
        too_slow = {origin for origin, total in paths.items() if delay and total > depth}
        constraints += [(origin, index, 1 + own_cycles(node)) for origin in sorted(too_slow)]
        if node.op is Op.TABLE:
            delay_from.append({index: target.ram_delay} if is_block_ram(node, target) else {})
        else:
            reached = {origin: total for origin, total in paths.items() if origin not in too_slow}
            delay_from.append(reached | {index: delay} if delay else reached)
    return constraints


def _fewest_flip_flops(graph: Graph, timing: list[Constraint], latency: int) -> tuple[int, ...]:
    """Retiming as a linear program, in each node's stage and the last stage that reads it.

    Its constraints are differences, so the solution is whole. A slight preference for early stages makes it unique,
    and with that the same whatever the solver's version.
    """
    count = len(graph.nodes)
    constraints = timing + [(index, count + index, 0) for index in range(count)]
    for index, node in enumerate(graph.nodes):
        constraints += [(index, count + operand, -own_cycles(node)) for operand in node.operands]
    bounds = [(0, 0 if node.op in (Op.INPUT, Op.CONSTANT) else latency - 1) for node in graph.nodes]
    bounds += [(0, latency)] * count
    for index in graph.outputs.values():
        bounds[count + index] = (latency, latency)

    bits = np.array([0 if node.op is Op.CONSTANT else node.format.bits for node in graph.nodes])
    earlier, later, gaps = np.array(constraints).T
    rows = np.arange(len(gaps))
    matrix = coo_array((np.repeat([1, -1], len(gaps)), (np.tile(rows, 2), np.concatenate([earlier, later]))))
    cost = (2 * count + 1) * np.concatenate([-bits, bits]) + 1
    solution = linprog(cost, A_ub=matrix, b_ub=-gaps, bounds=bounds, method="highs-ds")
    return tuple(round(stage) for stage in solution.x[:count])
