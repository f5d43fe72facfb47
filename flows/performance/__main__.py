"""Synthesise the runs that are named as arguments, or all of them, and write each into the page."""

import logging
import sys

from tripletfit.flows.performance.page import record
from tripletfit.flows.performance.runs import RUNS
from tripletfit.flows.synthesis.flow import synthesise_block
from tripletfit.model.base.errors import suggestion
from tripletfit.model.config import load_config

logging.basicConfig(level=logging.INFO, format="%(message)s")
if unknown := [name for name in sys.argv[1:] if name not in RUNS]:
    sys.exit(f"unknown run {unknown[0]!r}; {suggestion(unknown[0], RUNS)}")
for name in sys.argv[1:] or RUNS:
    run = RUNS[name]
    config = load_config(run.preset, {f"hardware.{key}": value for key, value in run.settings.items()})
    summary = synthesise_block(config, run.block, f"build/synth/{name}", target=run.target)
    figures = {key: summary[key] for key in ("lut", "ff", "dsp", "bram", "fmax_mhz", "latency")}
    record({f"{name}.{key}": value for key, value in figures.items() if value is not None})
    sys.stdout.write(f"{name}: {figures}\n")
