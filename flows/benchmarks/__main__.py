"""Run the benchmarks that are named as arguments, or all of them, on one core, and write each into the manual."""

import os
import pkgutil
import sys
from importlib import import_module

from tripletfit.flows import benchmarks
from tripletfit.flows.performance.page import record
from tripletfit.model.base.errors import suggestion

if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})

available = [module.name for module in pkgutil.iter_modules(benchmarks.__path__) if not module.name.startswith("_")]
if unknown := [name for name in sys.argv[1:] if name not in available]:
    sys.exit(f"unknown benchmark {unknown[0]!r}; {suggestion(unknown[0], available)}")
for name in sys.argv[1:] or available:
    table: dict[str, dict[str, float]] = {}
    for subject, value, unit in import_module(f"{benchmarks.__name__}.{name}").measure():
        table.setdefault(subject, {})[unit] = float(f"{value:.6g}")
        number = f"{value:,.0f}" if value >= 1000 else f"{value:.4g}"
        sys.stdout.write(f"{f'{name}: {subject}':<72}{number:>12} {unit}\n")
        sys.stdout.flush()
    if table:
        record({f"bench.{name}": table})
