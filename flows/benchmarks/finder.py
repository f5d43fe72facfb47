"""The finder block's clocks for an event, in Verilator, where every word is checked against the model."""

from collections.abc import Iterator

from tripletfit.flows.benchmarks import Measurement
from tripletfit.flows.benchmarks._samples import sample_for
from tripletfit.flows.finding import find
from tripletfit.flows.performance.page import record
from tripletfit.flows.performance.runs import SIMULATED


def measure() -> Iterator[Measurement]:
    for name, run in SIMULATED.items():
        if sample := sample_for(run.preset):
            summary = find(sample.hits, run.config, engine="verilator").summary
            yield Measurement(name, summary["cycles"] / summary["events"], "clocks")
            yield Measurement(name, summary["mean_latency"], "mean latency")
            yield Measurement(name, summary["latency"], "latency")
            yield Measurement(name, summary["overflows"], "dropped")
            record({f"{name}.{key}": value for key, value in run.stamp().items()})
