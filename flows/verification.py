"""Verifying the blocks against the model: what `make sim` runs."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from pathlib import Path

from tripletfit.flows.board.bench import board_bench
from tripletfit.flows.board.exported import HIT_BLOCKS, Build
from tripletfit.flows.recommendation import warn_of_other_blocks
from tripletfit.hdl.blocks import make_block
from tripletfit.model.base.errors import InputError, suggestion
from tripletfit.model.base.names import BLOCKS, SIMULATORS
from tripletfit.model.base.parallel import attend_to_user, parallel_map
from tripletfit.model.base.progress import log, silenced
from tripletfit.model.config import Config
from tripletfit.model.event_data.hits import Hits, without_own_errors
from tripletfit.model.finding.planning import check_bankable
from tripletfit.sim.benches.bench import Bench, BenchOptions
from tripletfit.sim.simulators.cocotb_run import WAVE_FILES, run_job
from tripletfit.sim.simulators.toolchain import find_simulator


@dataclass(frozen=True)
class Verdict:
    """One block in one simulator. `problems` is empty if it passed."""

    block: str
    simulator: str
    words: int
    mismatches: int
    cycles: int
    latency: int | None
    error_sigma: float | None
    problems: tuple[str, ...]


def verify(
    config: Config,
    blocks: Sequence[str] = (),
    *,
    simulators: Sequence[str] = SIMULATORS,
    hits: Hits | None = None,
    long: bool = False,
    seed: int = 1,
    waves: str | Path | None = None,
    jobs: int = 1,
) -> list[Verdict]:
    """Run each block's bench in each simulator, on its own stimuli and on `hits`. `waves` is a folder for waveforms."""
    blocks = blocks or _all_blocks(config)
    for kind, names, known in (("block", blocks, BLOCKS), ("simulator", simulators, SIMULATORS)):
        for name in names:
            if name not in known:
                raise InputError(f"unknown {kind} {name!r}; {suggestion(name, known)}")
    config.check_fixed_point()
    warn_of_other_blocks(config, blocks)
    options = BenchOptions(config, None if hits is None else without_own_errors(hits, "simulated"), long, seed)
    for simulator in simulators:
        find_simulator(simulator)  # installs it, or fails before any Verilog is made
    # The last blocks take the longest, so they start first.
    order = sorted(set(blocks), key=BLOCKS.index, reverse=True)
    run = partial(_verify_block, options=options, simulators=simulators, waves=waves, log_level=log.getEffectiveLevel())
    verdicts = dict(zip(order, parallel_map(run, order, jobs), strict=True))
    if waves is not None:
        log.info("the waveforms are in %s", waves)
    return [verdict for block in dict.fromkeys(blocks) for verdict in verdicts[block]]


def _all_blocks(config: Config) -> Sequence[str]:
    left_out = set() if config.detector.modules else {"front-end"}
    try:
        check_bankable(config)
    except InputError as error:
        log.warning("pattern-bank is left out: %s", error)
        left_out.add("pattern-bank")
    return [block for block in BLOCKS if block not in left_out]


def _verify_block(
    block: str, options: BenchOptions, simulators: Sequence[str], waves: str | Path | None, log_level: int
) -> list[Verdict]:
    attend_to_user(log_level)
    log.info("%s: building, and running its bench in %s", block, " and ".join(simulators))
    make_bench = import_module(f"tripletfit.sim.benches.{block.replace('-', '_')}").make_bench
    # Several blocks run at once, and the progress of their steps would interleave.
    with silenced(below=logging.WARNING):
        benches = {block: make_bench(options)}
        if options.long and block == "track-fit":
            benches["track-fit-merged"] = make_bench(options, "merged")
        if options.config.registers and block in HIT_BLOCKS:
            made = make_block(block, options.config)
            benches[f"{block}-registers"] = board_bench(
                Build(block, options.config, made.method), made, seed=options.seed
            )
        return [
            run_bench(name, bench, simulator, options.seed, waves)
            for name, bench in benches.items()
            for simulator in simulators
        ]


def run_bench(block: str, bench: Bench, simulator: str, seed: int = 1, waves: str | Path | None = None) -> Verdict:
    wave_file = None if waves is None else Path(waves, f"{block}-{simulator}{Path(WAVE_FILES[simulator]).suffix}")
    report = run_job(bench.design, bench.job(seed), simulator, wave_file)
    problems = [bench.explain(report.first_mismatch)] if report.first_mismatch else []
    problems += report.faults or ([] if report.compared else ["no word was compared"])
    if problems:
        problems[-1] += f"\n  the simulator's log is {report.log}"
    return Verdict(
        block,
        simulator,
        report.compared,
        report.mismatches,
        report.cycles,
        report.latency,
        bench.error_sigma,
        (*problems,),
    )
