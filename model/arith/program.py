"""Computing over a sequence of items, such as a track's triplets: graphs, with sums and passes between them.

A graph sees one item, and has no memory. What needs more is written as ordinary Python too, and a `Recorder` cuts it
into steps. Each step returns its values as the inputs of later ones, and keeps only those that some later step reads.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import TypeVar

from tripletfit.model.arith.bundles import Bundle, map_values, select_all
from tripletfit.model.arith.functions import wrapped
from tripletfit.model.arith.graph import Graph, ancestry, build_graph
from tripletfit.model.arith.value import Fixed, Op, port
from tripletfit.model.arith.words import Format, Layout

State = TypeVar("State")

OPENS = "opens"
"""An input that is 1 on the first item of a pass."""


@dataclass(frozen=True)
class Compute:
    """A graph for each item. `priors` maps some inputs to its own outputs for the item before."""

    name: str
    graph: Graph
    priors: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class RunningSum:
    """Each output is the sum of its source up to this item, and wraps around in its format."""

    sources: Mapping[str, str]


@dataclass(frozen=True)
class Previous:
    """Each output is its source's value for the item before, and 0 for the first."""

    sources: Mapping[str, str]


@dataclass(frozen=True)
class Last:
    """The steps from here to the end of the pass matter for its last item alone."""


@dataclass(frozen=True)
class Again:
    """A new pass over the items, `backwards` or not. It sees their `per_item` values, and the last one's `shared`."""

    backwards: bool
    per_item: tuple[str, ...] = ()
    shared: tuple[str, ...] = ()


Step = Compute | RunningSum | Previous | Last | Again


@dataclass(frozen=True, eq=False)
class Program:
    """`formats` has every value that passes between steps. The last step is a graph, and gives the outputs."""

    steps: tuple[Step, ...]
    formats: Layout

    @property
    def graphs(self) -> dict[str, Graph]:
        return {step.name: step.graph for step in self.steps if isinstance(step, Compute)}

    @property
    def output_layout(self) -> Layout:
        return [*self.graphs.values()][-1].output_layout


@dataclass(frozen=True)
class _Recorded:
    """A `Compute` that still has all its outputs."""

    name: str
    outputs: dict[str, Fixed]
    priors: dict[str, str]

    def keeping(self, wanted: set[str]) -> Compute:
        """With the outputs that are `wanted`, and the state that those need."""
        outputs = {name: value for name, value in self.outputs.items() if name in wanted}
        inputs = [value for value in ancestry([*outputs.values()]) if value.op is Op.INPUT]
        priors = {value.name: self.priors[value.name] for value in inputs if value.name in self.priors}
        if not wanted.issuperset(priors.values()):
            return self.keeping(wanted.union(priors.values()))
        return Compute(self.name, build_graph(inputs, outputs), priors)


class Recorder:
    """Steps run in the order in which they are recorded. `opens` is 1 on the first item of a pass."""

    def __init__(self, inputs: Iterable[Fixed]) -> None:
        self.opens = port(OPENS, Format(1))
        self._ports = {value.name: value for value in (self.opens, *inputs)}
        self._inputs = set(self._ports)
        self._steps: list[_Recorded | Step] = []
        self._prefix = ""
        self._before_last: set[str] | None = None

    @contextmanager
    def part(self, name: str) -> Iterator[None]:
        """The steps inside have this before their names, so that one function can serve several times."""
        self._prefix = f"{name}_"
        yield
        self._prefix = ""

    def step(self, name: str, values: Bundle) -> Bundle:
        """All that leads to `values` becomes one graph."""
        return self._put_out(self._begin(name), values)

    def recurring(
        self, name: str, like: State, initial: State, advance: Callable[[State], tuple[State, Bundle]]
    ) -> tuple[State, Bundle]:
        """A step that hands a state from item to item. `like` has its formats, within which the algebra must keep it.

        Its latency bounds how fast items can follow each other, so all else belongs in an earlier step.
        """
        step = self._begin(name)

        def kept(state: State) -> State:
            return map_values(
                lambda _, word, value: word if _is_known(word) else wrapped(value, word.format), like, state
            )

        def hand_on(path: str, before: Fixed, value: Fixed) -> Fixed:
            if _is_known(before):
                return before
            after = self._port(name, path, before)
            step.outputs[after.name], step.priors[before.name] = value, after.name
            return after

        prior = map_values(
            lambda path, word: word if _is_known(word) else self._port(name, f"prior_{path}", word), like
        )
        state, results = advance(select_all(self.opens, kept(initial), prior))
        return map_values(hand_on, prior, kept(state)), self._put_out(step, results)

    def running_sum(self, name: str, term: Fixed, most: float) -> Fixed:
        """Of an earlier step's output. The sum must stay within ± `most`. Sums that follow each other are one step."""
        reach = math.ceil(math.ldexp(most, term.frac))
        total = self._port("sum", name, port(name, Format.holding(-reach if term.lo < 0 else 0, reach, term.frac)))
        sources = {total.name: term.name}
        if self._steps and isinstance(previous := self._steps[-1], RunningSum) and term.name not in previous.sources:
            sources |= previous.sources
            self._steps.pop()
        self._steps.append(RunningSum(sources))
        return total

    def previous(self, name: str, values: Bundle) -> Bundle:
        """Of an earlier step's outputs."""
        sources: dict[str, str] = {}

        def held(path: str, value: Fixed) -> Fixed:
            earlier = self._port(name, f"{name}_{path}", port(name, value.format))
            sources[earlier.name] = value.name
            return earlier

        self._steps.append(Previous(sources))
        return map_values(held, values)

    def last(self) -> None:
        self._steps.append(Last())
        self._before_last = set(self._ports)

    def again(self, *, backwards: bool = False) -> None:
        """What the steps since `last` gave is now known to every item."""
        assert self._before_last is not None
        self._steps.append(
            Again(backwards, shared=tuple(name for name in self._ports if name not in self._before_last))
        )
        self._before_last = None

    def finish(self, name: str, outputs: Mapping[str, Fixed]) -> Program:
        """With a last graph."""
        steps: list[Step] = []
        wanted = set(outputs)
        for step in reversed([*self._steps, _Recorded(name, dict(outputs), {})]):
            match step:
                case _Recorded():
                    compute = step.keeping(wanted)
                    wanted = wanted - set(compute.graph.outputs) | set(compute.graph.inputs) - {OPENS, *compute.priors}
                    steps += [compute] if compute.graph.outputs else []
                case RunningSum() | Previous():
                    sources = {total: term for total, term in step.sources.items() if total in wanted}
                    wanted = wanted - set(sources) | set(sources.values())
                    steps += [replace(step, sources=sources)] if sources else []
                case Again():
                    shared = wanted.intersection(step.shared)
                    steps.append(Again(step.backwards, tuple(sorted(wanted - shared)), tuple(sorted(shared))))
                case Last():
                    steps.append(step)
        return Program(tuple(reversed(steps)), {name: value.format for name, value in self._ports.items()})

    def _begin(self, name: str) -> _Recorded:
        self._steps.append(step := _Recorded(self._prefix + name, {}, {}))
        return step

    def _put_out(self, step: _Recorded, values: Bundle) -> Bundle:
        passed: dict[Fixed, Fixed] = {}

        def put_out(path: str, value: Fixed) -> Fixed:
            is_output = value.op is Op.INPUT and value.name not in self._inputs and value.name not in step.priors
            if _is_known(value) or (is_output and self._before_last is None):
                return value
            if value not in passed:
                passed[value] = self._port(step.name, path, value)
                step.outputs[passed[value].name] = value
            return passed[value]

        return map_values(put_out, values)

    def _port(self, step: str, path: str, like: Fixed) -> Fixed:
        """Named by its path in the bundle, and by its step too where that does not tell it from others."""
        name = self._prefix + path
        if not path[:1].isalpha() or name in self._ports:
            name = f"{self._prefix}{step.removeprefix(self._prefix)}_{path}".rstrip("_")
        if name in self._ports:
            raise ValueError(f"two values are called {name}")
        self._ports[name] = Fixed(Op.INPUT, (), like.lo, like.hi, like.frac, name=name)
        return self._ports[name]


def _is_known(value: Fixed) -> bool:
    return value.op is Op.CONSTANT
