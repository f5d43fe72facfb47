"""What `make bench` measures. Each module here has a `measure()` that yields `Measurement`s."""

import json
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from time import process_time
from typing import Any, NamedTuple

from tripletfit.model.base.errors import ToolError

# A process inherits its parent's peak of memory, so a small one stands between.
_MEASURING = """
import resource, subprocess, sys
status = subprocess.call(sys.argv[1:])
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
sys.exit(status)
"""


class Measurement(NamedTuple):
    """In the manual, a benchmark's table has a row for each `subject` and a column for each `unit`."""

    subject: str
    value: float
    unit: str


def least_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """CPU time. The least of a few runs leaves out what the first builds."""
    seconds = []
    for _ in range(repeats):
        started = process_time()
        work()
        seconds.append(process_time() - started)
    return min(seconds)


def run_command(*arguments: object) -> tuple[dict[str, Any], float]:
    """Run `tripletfit` as a user would. Returns its JSON summary and its peak memory in MB."""
    command = [str(Path(sys.executable).with_name("tripletfit")), *map(str, arguments), "--json"]
    done = subprocess.run([sys.executable, "-c", _MEASURING, *command], stdout=subprocess.PIPE, check=False)
    if done.returncode:
        raise ToolError(f"{' '.join(command)} failed")
    summary, peak = done.stdout.rsplit(maxsplit=1)
    return json.loads(summary), int(peak) / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
