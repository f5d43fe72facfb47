"""A program for a fixed number of items, as plain values of one graph."""

from collections.abc import Mapping, Sequence
from itertools import accumulate

from tripletfit.model.arith.functions import wrapped
from tripletfit.model.arith.graph import signals_of
from tripletfit.model.arith.program import OPENS, Again, Compute, Last, Previous, Program, RunningSum
from tripletfit.model.arith.value import Fixed, constant

Item = dict[str, Fixed]


def unrolled(program: Program, items: Sequence[Mapping[str, Fixed]]) -> list[Item]:
    """The outputs for each item, or after a `Last` for that alone. They have the bits that the program gives."""
    values = every_item = [{**item, OPENS: constant(place == 0)} for place, item in enumerate(items)]

    def zero(name: str) -> Fixed:
        return constant(0, program.formats[name].frac)

    for step in program.steps:
        match step:
            case Compute():
                for place, item in enumerate(values):
                    priors = {
                        name: values[place - 1][output] if place else zero(name) for name, output in step.priors.items()
                    }
                    item |= signals_of(step.graph, item | priors)[1]
            case RunningSum():
                for name, term in step.sources.items():
                    for item, total in zip(values, accumulate([item[term] for item in values]), strict=True):
                        item[name] = wrapped(total, program.formats[name])
            case Previous():
                for place, item in enumerate(values):
                    item |= {
                        name: values[place - 1][own] if place else zero(name) for name, own in step.sources.items()
                    }
            case Last():
                every_item, values = values, [dict(values[-1])]
            case Again():
                shared = {name: values[0][name] for name in step.shared}
                ordered = every_item[::-1] if step.backwards else every_item
                values = [item | shared | {OPENS: constant(place == 0)} for place, item in enumerate(ordered)]
    return [{name: item[name] for name in program.output_layout} for item in values]
