"""Synthesise the runs that are named as arguments, or all of them, and write each into the page.

With `--mark` nothing is synthesised: the figures whose Verilog has changed since are marked as stale.
"""

import logging
import sys

from tripletfit.flows.performance.page import record, stored
from tripletfit.flows.performance.runs import RUNS, SIMULATED
from tripletfit.model.base.errors import suggestion

logging.basicConfig(level=logging.INFO, format="%(message)s")
names = [name for name in sys.argv[1:] if name != "--mark"]
known = RUNS | SIMULATED if "--mark" in sys.argv else RUNS
if unknown := [name for name in names if name not in known]:
    sys.exit(f"unknown run {unknown[0]!r}; {suggestion(unknown[0], known)}")
for name in names or known:
    if (modules := known[name].modules) and not modules.is_file():
        logging.warning("%s is missing, so %s is left as it is", modules, name)
        continue
    if "--mark" in sys.argv:
        figures = {"stale": known[name].is_stale(stored().get(f"{name}.verilog"))}
    else:
        figures = known[name].measured(f"build/synth/{name}")
    record({f"{name}.{key}": value for key, value in figures.items()})
    sys.stdout.write(f"{name}: {figures}\n")
