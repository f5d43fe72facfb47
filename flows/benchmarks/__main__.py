"""Run the benchmarks that are named as arguments, or all of them, on one core."""

import os
import pkgutil
import sys
from importlib import import_module

from tripletfit.flows import benchmarks

if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})

available = [module.name for module in pkgutil.iter_modules(benchmarks.__path__) if not module.name.startswith("_")]
for name in sys.argv[1:] or available:
    for subject, value, unit in import_module(f"{benchmarks.__name__}.{name}").measure():
        number = f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
        sys.stdout.write(f"{subject:<72}{number:>12} {unit}\n")
        sys.stdout.flush()
