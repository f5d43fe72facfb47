"""Placing a graph's nodes in pipeline stages: the least latency first, then the fewest flip-flops."""

from collections import defaultdict
from dataclasses import dataclass
from functools import lru_cache
from graphlib import TopologicalSorter

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import coo_array

from tripletfit.hdl.compile.folding import Folding, Unit, folded
from tripletfit.hdl.compile.logic import delay_of, is_block_ram, own_cycles
from tripletfit.hdl.compile.shapes import shapes_of
from tripletfit.hdl.compile.target import DEFAULT_DEPTH, ECP5, Target
from tripletfit.model.arith.graph import Graph

Constraint = tuple[int, int, int]
"""(earlier, later, gap): variable `later` is at least `gap` above variable `earlier`."""


@dataclass(frozen=True)
class Schedule:
    """`stages[i]` is the cycle, counted from the inputs, in which node i has its value. Outputs come from registers.

    `reads[i]` has the cycles in which something reads it, and `starts` that in which each use of a unit reads its
    operands. No two starts of a unit fall on the same clock of the interval.
    """

    folding: Folding
    stages: tuple[int, ...]
    reads: tuple[frozenset[int], ...]
    starts: dict[Unit, list[int]]
    latency: int


@dataclass(frozen=True)
class _Step:
    """A node, or a use of a unit: a `delay`, then registers for some `cycles`, and a further delay `behind` those."""

    operands: tuple[int, ...] = ()
    bits: int = 0
    delay: int = 0
    cycles: int = 0
    behind: int = 0


@lru_cache(maxsize=256)
def schedule(graph: Graph, depth: int = DEFAULT_DEPTH, target: Target = ECP5, interval: int = 1) -> Schedule:
    """Allow `depth` units of delay between registers."""
    folding = folded(graph, interval, target)
    steps, units = _steps(graph, folding, depth, target)
    order = list(TopologicalSorter({index: step.operands for index, step in enumerate(steps)}).static_order())
    constraints = _timing_constraints(steps, order, depth)
    before = defaultdict(list)
    for earlier, later, gap in constraints:
        before[later].append((earlier, gap))

    def settled(stages: list[int], *, in_turn: bool) -> tuple[list[int], int]:
        """Each step no earlier than it was, nor than its operands allow. `in_turn`, a use waits for a free clock."""
        taken: dict[Unit, set[int]] = defaultdict(set)
        for index in order:
            stages[index] = max([stages[index], *(stages[earlier] + gap for earlier, gap in before[index])])
            if in_turn and index in units:
                while stages[index] % interval in taken[units[index]]:
                    stages[index] += 1
                taken[units[index]].add(stages[index] % interval)
            elif steps[index].operands[:1] and steps[index].operands[0] in units:
                stages[index] = stages[steps[index].operands[0]]
        return stages, 1 + max(stages[index] for index in graph.outputs.values())

    _, latency = settled([0] * len(steps), in_turn=False)
    stages, latency = settled(_fewest_flip_flops(graph, steps, constraints, latency), in_turn=True)
    reads: list[set[int]] = [set() for _ in steps]
    for step, stage in zip(steps, stages, strict=True):
        for operand in step.operands:
            reads[operand].add(stage - step.cycles)
    for index in graph.outputs.values():
        reads[index].add(latency)
    starts = defaultdict(list)
    for index, unit in units.items():
        starts[unit].append(stages[index] - steps[index].cycles)
    count = len(graph.nodes)
    return Schedule(folding, tuple(stages[:count]), tuple(map(frozenset, reads[:count])), dict(starts), latency)


def _steps(graph: Graph, folding: Folding, depth: int, target: Target) -> tuple[list[_Step], dict[int, Unit]]:
    """The nodes, and after them the uses of units, each with its unit. A unit's results are wires from its use."""
    shapes, steps, units = shapes_of(graph), [], {}
    for index, node in enumerate(graph.nodes):
        behind = target.ram_delays[1] * is_block_ram(node, target)
        step = _Step(node.operands, shapes[index].bits, delay_of(graph, index, target), own_cycles(node), behind)
        steps.append(_Step() if index in folding.inside else step)
    for unit in folding.units:
        # The multiplexer has a register of its own.
        cycles, choice = 1 + schedule(unit.graph, depth, target).latency, (len(unit.uses) - 1).bit_length()
        for use in unit.uses:
            units[len(steps)] = unit
            for index in use.results:
                steps[index] = _Step((len(steps),), shapes[index].bits)
            bits = sum(shapes[index].bits for index in use.results)
            steps.append(_Step(tuple(use.operands.values()), bits, min(choice, 4), cycles))
    return steps, units


def _timing_constraints(steps: list[_Step], order: list[int], depth: int) -> list[Constraint]:
    """Every path that is too slow for one stage must hold a register."""
    constraints = []
    delay_from: dict[int, dict[int, int]] = {}
    for index in order:
        step, paths = steps[index], dict[int, int]()
        for operand in step.operands:
            constraints.append((operand, index, step.cycles))
            for origin, so_far in delay_from[operand].items():
                paths[origin] = max(paths.get(origin, 0), so_far + step.delay)
        too_slow = {origin for origin, total in paths.items() if step.delay and total > depth}
        constraints += [(origin, index, 1 + step.cycles) for origin in sorted(too_slow)]
        if step.cycles:
            delay_from[index] = {index: step.behind} if step.behind else {}
        else:
            reached = {origin: total for origin, total in paths.items() if origin not in too_slow}
            delay_from[index] = reached | {index: step.delay} if step.delay else reached
    return constraints


def _fewest_flip_flops(graph: Graph, steps: list[_Step], timing: list[Constraint], latency: int) -> list[int]:
    """Retiming as a linear program, in each step's stage and the last stage that reads it.

    Its constraints are differences, so the solution is whole. A slight preference for early stages makes it unique,
    and with that the same whatever the solver's version.
    """
    count = len(steps)
    constraints = timing + [(index, count + index, 0) for index in range(count)]
    for index, step in enumerate(steps):
        constraints += [(index, count + operand, -step.cycles) for operand in step.operands]
    bounds = [(0, latency - 1 if step.operands else 0) for step in steps] + [(0, latency)] * count
    for index in graph.outputs.values():
        bounds[count + index] = (latency, latency)

    bits = np.array([step.bits for step in steps])
    earlier, later, gaps = np.array(constraints).T
    rows = np.arange(len(gaps))
    matrix = coo_array((np.repeat([1, -1], len(gaps)), (np.tile(rows, 2), np.concatenate([earlier, later]))))
    cost = (2 * count + 1) * np.concatenate([-bits, bits]) + 1
    solution = linprog(cost, A_ub=matrix, b_ub=-gaps, bounds=bounds, method="highs-ds", options={"presolve": False})
    return [round(stage) for stage in solution.x[:count]]
