"""The bit-accurate model of a program: its steps, one after the other, on many sequences of one length."""

from collections.abc import Callable

import numpy as np

from tripletfit.model.arith.integer_backend import Evaluator
from tripletfit.model.arith.program import OPENS, Again, Compute, Last, Previous, Program, RunningSum
from tripletfit.model.base.arrays import Columns

Observer = Callable[[str, int, Columns], None]
"""Is told the name of each graph that runs, the item's place in its pass, and the inputs."""


class ProgramModel:
    def __init__(self, program: Program) -> None:
        self._program = program
        self._evaluators = {name: Evaluator(graph) for name, graph in program.graphs.items()}

    def __call__(self, inputs: Columns, observe: Observer | None = None) -> Columns:
        """From arrays of shape (items, sequences) to such arrays. After a `Last` there is one item."""
        shape = next(iter(inputs.values())).shape
        opens = np.zeros(shape, np.int64)
        opens[0] = 1
        values = every_item = inputs | {OPENS: opens}
        first_item = 0
        for step in self._program.steps:
            match step:
                case Compute():
                    values = values | self._computed(step, values, first_item, observe)
                case RunningSum():
                    for total, term in step.sources.items():
                        word = self._program.formats[total]
                        values = values | {total: (values[term].cumsum(axis=0) - word.lo) % 2**word.bits + word.lo}
                case Previous():
                    values = values | {
                        name: np.roll(values[own], 1, axis=0) * (1 - opens) for name, own in step.sources.items()
                    }
                case Last():
                    every_item, first_item = values, shape[0] - 1
                    values = {name: column[-1:] for name, column in values.items()}
                case Again():
                    shared = {name: np.broadcast_to(values[name], shape) for name in step.shared}
                    values = {name: every_item[name][:: -1 if step.backwards else 1] for name in step.per_item}
                    values, first_item = values | shared | {OPENS: opens}, 0
        return {name: values[name] for name in self._program.output_layout}

    def _computed(self, step: Compute, values: Columns, first_item: int, observe: Observer | None) -> Columns:
        evaluate, shape = self._evaluators[step.name], values[OPENS].shape
        given = {name: values[name] for name in step.graph.inputs if name not in step.priors}
        if not (step.priors or observe):
            outputs = evaluate({name: column.ravel() for name, column in given.items()})
            return {name: column.reshape(shape) for name, column in outputs.items()}
        items: list[Columns] = []
        for item in range(shape[0]):
            inputs = {name: column[item] for name, column in given.items()}
            for name, output in step.priors.items():
                inputs[name] = items[-1][output] if items else np.zeros(shape[1], np.int64)
            if observe:
                observe(step.name, first_item + item, inputs)
            items.append(evaluate(inputs))
        return {name: np.stack([outputs[name] for outputs in items]) for name in step.graph.outputs}
