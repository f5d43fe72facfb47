"""The estimated cost of the block that runs a method: its pipelines, and what joins them."""

from tripletfit.hdl.compile.cost import delay_cost, memory_cost, pipeline_cost
from tripletfit.hdl.compile.logic import Cost
from tripletfit.hdl.compile.target import Target, target_of
from tripletfit.hdl.track_fit.block import TrackFit
from tripletfit.hdl.track_fit.passes import Pass
from tripletfit.hdl.triplet_fit import TripletFit
from tripletfit.model.arith.program import Compute
from tripletfit.model.arith.words import Layout, width_of
from tripletfit.model.config import Config


def fit_cost(config: Config, method: str) -> tuple[Cost, int]:
    """The cost and the latency of `triplet-fit` or `track-fit`."""
    target = target_of(config)
    block = TripletFit(config) if method == "triplet" else TrackFit(config, method)
    if isinstance(block, TripletFit):
        cost, places = pipeline_cost(block.pipeline), block.latency
    else:
        core, places = block.core, block.core.capacity
        cost = _passes(core.passes, core.program.formats, core.period, target, core.interval)
        for parts, words, bits in map(core.stored_as, core.records().values()):
            cost += memory_cost(words, bits, target) + Cost(lut=2 * bits * (parts - 1) // 3, ff=2 * bits * (parts - 1))
        if front := block.preparation:
            formats = front.program.formats
            cost += _passes(front.passes, formats, 1, target, 1) + memory_cost(
                front.capacity, width_of(front.program.output_layout), target
            )
            for given in filter(None, (this.given for this in front.passes)):
                cost += memory_cost(1, sum(formats[name].bits for name in (*given.per_item, *given.shared)), target)
    passed = config.hardware.tag_bits + 1
    queues = memory_cost(places, passed, target) + memory_cost(places, width_of(block.output_layout) - passed, target)
    return cost + queues + Cost(ff=width_of(block.input_layout) + block.latency), block.latency


def _passes(passes: list[Pass], formats: Layout, period: int, target: Target, interval: int) -> Cost:
    """The steps, and the delay lines in which values wait: for the next step that reads them, or for the next item."""
    cost = Cost()
    for this in passes:
        cost = sum(map(pipeline_cost, this.pipelines.values()), cost)
        held_until = dict(this.ready) | dict.fromkeys(this.given.shared if this.given else (), 0)
        for step, start in this.steps:
            if not isinstance(step, Compute):
                bits = sum(formats[name].bits for name in step.sources)
                cost += Cost(lut=2 * bits, ff=bits)
                continue
            reads = {name: start for name in step.graph.inputs if name not in step.priors}
            for name, cycle in (reads | dict.fromkeys(step.priors.values(), start + period)).items():
                cost += delay_cost(formats[name].bits, max(cycle - held_until.get(name, cycle), 0), target, interval)
                held_until[name] = max(cycle, held_until.get(name, 0))
    return cost
