"""How the graphs of a track fit hand values to each other: by name."""

from collections.abc import Mapping

from tripletfit.model.arith.graph import Graph, Node, build_graph
from tripletfit.model.arith.logarithm import Log
from tripletfit.model.arith.value import Fixed, Op, constant
from tripletfit.model.arith.words import Format

PRIOR = "prior_"
"""An input `prior_x` is the graph's own output `x` for the track's previous triplet, or 0 if there was none."""

PLANES = ("phi", "theta")


class Wiring:
    """The ports of one graph. Reading a value of an earlier graph makes an input for it, with that value's range."""

    def __init__(self, known: Mapping[str, Format | Node], precision: int) -> None:
        self._known, self._precision = known, precision
        self._inputs: dict[str, Fixed] = {}
        self.outputs: dict[str, Fixed] = {}

    def __contains__(self, name: str) -> bool:
        return name in self._known

    def __getitem__(self, name: str) -> Fixed:
        return self._input(name, self._known[name])

    def __setitem__(self, name: str, value: Fixed) -> None:
        self.outputs[name] = value.named(f"{name}_out" if name in self._known else name)

    def prior(self, name: str, word: Format) -> Fixed:
        return self._input(PRIOR + name, word)

    def log(self, name: str) -> Log:
        return Log(
            self[f"log_{name}"], self._precision, self[f"{name}_sign"] if f"{name}_sign" in self else constant(0)
        )

    def prior_log(self, name: str, octaves: int) -> Log:
        """For a number from 2^−`octaves` to 1."""
        exponent = Fixed(Op.INPUT, (), -octaves << self._precision, 0, self._precision)
        sign = self.prior(f"{name}_sign", Format(1))
        return Log(self._input(f"{PRIOR}log_{name}", exponent), self._precision, sign)

    def put_log(self, name: str, value: Log) -> None:
        self[f"log_{name}"] = value.exponent
        if not value.negative.equals(0) or f"{PRIOR}{name}_sign" in self._inputs:
            self[f"{name}_sign"] = value.negative

    def graph(self) -> Graph:
        for name, state in self._inputs.items():
            if name.startswith(PRIOR):
                new = self.outputs[name.removeprefix(PRIOR)]
                if new.frac != state.frac or new.lo < state.lo or new.hi > state.hi:
                    raise ValueError(f"{new} does not fit {state}")
        return build_graph(self._inputs.values(), self.outputs)

    def _input(self, name: str, span: Format | Node | Fixed) -> Fixed:
        return self._inputs.setdefault(name, Fixed(Op.INPUT, (), span.lo, span.hi, span.frac, name=name))
