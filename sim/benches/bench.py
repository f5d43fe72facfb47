"""What a block's bench consists of."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tripletfit.hdl.design import Design
from tripletfit.model.arith.words import Layout, from_integers, unpack
from tripletfit.model.config import Config
from tripletfit.model.event_data.estimates import Estimates
from tripletfit.model.event_data.hits import Hits
from tripletfit.sim.simulators.stream_job import Job, Mismatch, Phase


@dataclass(frozen=True)
class BenchOptions:
    config: Config
    hits: Hits | None = None  # the user's, to run besides the bench's own
    long: bool = False
    seed: int = 1


@dataclass(frozen=True)
class Bench:
    """The first phase should run at full rate: its latency is the one reported.

    `explain` says in words which input gave a mismatch, and where the block first went wrong.
    """

    design: Design
    phases: list[Phase]
    explain: Callable[[Mismatch], str]
    latency: int  # the longest that a word stays inside, if nothing stalls
    error_sigma: float | None = None  # rms of κ against the float fit
    patience: int = 0  # clocks that the block may be silent for, if it can be so for longer than its latency

    def job(self, seed: int) -> Job:
        streams = list(self.design.inputs), list(self.design.outputs)
        patience = max(self.patience, 1000 + 4 * self.latency)
        return Job(self.phases, *streams, patience=patience, drain_cycles=self.latency + 10, seed=seed)


def kappa_error(fixed: Estimates, exact: Estimates) -> float | None:
    """For `Bench.error_sigma`, over the fits that are ok in both."""
    both = (fixed.status | exact.status) == 0
    errors = (fixed.kappa[both] - exact.kappa[both]) / exact.sigma_kappa[both]
    return float(np.sqrt(np.mean(errors**2))) if both.any() else None


def fields_of(layout: Layout, word: int) -> dict[str, int]:
    return {name: int(values[0]) for name, values in unpack(layout, from_integers(layout, [word])).items()}


def first_wrong_field(layout: Layout, mismatch: Mismatch) -> str:
    if mismatch.got is None:
        return "the output has undefined bits"
    expected, got = fields_of(layout, mismatch.expected), fields_of(layout, mismatch.got)
    name = next((name for name in layout if expected[name] != got[name]), None)
    return (
        f"output {name} is {got[name]}, and {expected[name]} in the model" if name else "the output's top bits differ"
    )
