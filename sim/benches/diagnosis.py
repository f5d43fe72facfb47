"""Finding the first signal of a pipeline that differs from the model."""

from dataclasses import replace

from tripletfit.hdl.compile.pipeline import Pipeline
from tripletfit.hdl.design import Design
from tripletfit.model.arith.integer_backend import Evaluator
from tripletfit.model.base.arrays import Columns
from tripletfit.sim.simulators.cocotb_run import run_job
from tripletfit.sim.simulators.stream_job import Job

ALL_AGREE = "replayed in Icarus, every signal of the arithmetic agrees: the fault lies after it, or in the flow control"


def first_wrong_signal(design: Design, job: Job, pipeline: Pipeline, path: str, offset: int, inputs: Columns) -> str:
    """Replay `job` in Icarus, where every signal can be read, and follow one row of `inputs` through its stages.

    That row must reach the pipeline, which is the instance `path`, `offset` clocks after the job's first word went in.
    """
    # Asked for a signal that has its instance's name, Icarus gives the instance.
    readable = (pair for pair in pipeline.visible() if pair[1].name != path.rpartition(".")[2])
    watched = sorted(readable, key=lambda pair: pair[0])
    probes = {f"{path}.{node.name}": offset + stage for stage, node in watched}
    probed = run_job(design, replace(job, probes=probes), "icarus").probed
    model = Evaluator(pipeline.graph).trace(inputs)
    for stage, node in watched:
        bits, expected = probed.get(f"{path}.{node.name}"), int(model[node.name][0])
        got = bits if bits is None or bits <= node.format.hi else bits - (1 << node.format.bits)
        if got != expected:
            shown = "undefined" if got is None else got
            return (
                f"the first signal that differs is {node.name} in stage {stage}: {shown}, and {expected} in the model"
            )
    return ALL_AGREE
