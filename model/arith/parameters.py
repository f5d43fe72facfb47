"""Settings that a graph takes from the configuration."""

import numpy as np

from tripletfit.model.arith.value import Fixed, Op, port
from tripletfit.model.arith.words import Format


class Parameters:
    """Each is a constant, which folds into the logic around it, or with `registers` an input of the graph.

    `ports` has those inputs, and `values` the integer that each parameter is set to.
    """

    def __init__(self, *, registers: bool = False) -> None:
        self._registers = registers
        self.ports: dict[str, Fixed] = {}
        self.values: dict[str, int] = {}

    def __call__(self, name: str, number: float, word: Format) -> Fixed:
        """`number`, rounded down and saturated to `word`."""
        integer = self.values[name] = int(np.clip(np.floor(number / word.step), word.lo, word.hi))
        if self._registers:
            return self.ports.setdefault(name, port(name, word))
        return Fixed(Op.CONSTANT, (), integer, integer, word.frac)

    def change(self, name: str, number: float, word: Format) -> Fixed:
        """How far the parameter has been moved from `number`: for tables that were computed with that value."""
        return self(name, number, word) - self.values[name] * word.step
