"""A program's passes as pipelines, with the cycle in which each step starts."""

from dataclasses import dataclass, field

from tripletfit.hdl.compile.pipeline import Pipeline
from tripletfit.hdl.compile.target import Target
from tripletfit.model.arith.program import Again, Compute, Previous, Program, RunningSum


@dataclass
class Pass:
    """Cycles count from an item's entry. `given` has the values that it enters with, but for the first pass."""

    given: Again | None
    steps: list[tuple[Compute | RunningSum | Previous, int]] = field(default_factory=list)
    pipelines: dict[str, Pipeline] = field(default_factory=dict)
    ready: dict[str, int] = field(default_factory=dict)  # when each of its own values appears
    cycles: int = 0

    def start_of(self, name: str) -> int:
        return next(start for step, start in self.steps if isinstance(step, Compute) and step.name == name)

    @property
    def recurrence(self) -> int:
        """The cycles that must lie between two items of a sequence."""
        recurring = (step.name for step, _ in self.steps if isinstance(step, Compute) and step.priors)
        return max((self.pipelines[name].latency for name in recurring), default=1)


def passes_of(program: Program, depth: int, target: Target, interval: int = 1) -> list[Pass]:
    passes = [Pass(None)]
    for step in program.steps:
        this = passes[-1]
        if isinstance(step, Again):
            passes.append(Pass(step))
        elif isinstance(step, RunningSum | Previous):
            this.steps.append((step, this.cycles))
            this.cycles += 1
            this.ready |= dict.fromkeys(step.sources, this.cycles)
        elif isinstance(step, Compute):
            this.steps.append((step, this.cycles))
            this.pipelines[step.name] = pipeline = Pipeline(step.graph, depth, target, interval)
            this.cycles += pipeline.latency
            this.ready |= dict.fromkeys(step.graph.outputs, this.cycles)
    return passes
