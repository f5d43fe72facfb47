"""The estimated cost of the block that runs a method: its pipelines, and what joins them."""

from tripletfit.hdl.compile.cost import delay_cost, memory_cost, pipeline_cost
from tripletfit.hdl.compile.logic import Cost
from tripletfit.hdl.compile.target import ECP5
from tripletfit.hdl.track_fit.block import TrackFit
from tripletfit.hdl.triplet_fit import TripletFit
from tripletfit.model.arith.words import width_of
from tripletfit.model.config import Config
from tripletfit.model.fixed.track.wiring import PRIOR


def fit_cost(config: Config, method: str) -> tuple[Cost, int]:
    """The cost and the latency of `triplet-fit` or `track-fit`."""
    block = TripletFit(config) if method == "triplet" else TrackFit(config, method)
    if isinstance(block, TripletFit):
        cost, places = pipeline_cost(block.pipeline), block.latency
    else:
        cost, places = sum(map(pipeline_cost, block.pipelines.values()), _joints(block)), block.capacity
    passed = config.hardware.tag_bits + 1
    queues = memory_cost(places, passed, ECP5) + memory_cost(places, width_of(block.output_layout) - passed, ECP5)
    return cost + queues + Cost(ff=width_of(block.input_layout) + block.latency), block.latency


def _joints(block: TrackFit) -> Cost:
    """Records wait in RAM, and all else in delay lines: for the next pipeline that reads it, or for the next lap."""
    record, *later = block.pipelines.values()
    cost, now, held_until = Cost(), 0, dict[str, int]()
    for pipeline in later:
        inputs = pipeline.graph.input_layout
        fetched = sum(word.bits for name, word in inputs.items() if name in record.graph.outputs)
        cost += memory_cost(block.capacity, fetched, ECP5)
        for name, word in inputs.items():
            if name.startswith(PRIOR):
                cost += Cost(lut=word.bits, ff=word.bits) + delay_cost(
                    word.bits, block.period - pipeline.latency - 1, ECP5
                )
            elif name in held_until:
                cost += delay_cost(word.bits, now - held_until[name], ECP5)
                held_until[name] = now
        now += pipeline.latency
        held_until |= dict.fromkeys(pipeline.graph.outputs, now)
    return cost
