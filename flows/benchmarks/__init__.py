"""What `make bench` measures. Each module here has a `measure()` that yields `Measurement`s."""

import json
import os
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from time import process_time
from typing import Any, NamedTuple

from tripletfit.model.base.errors import ToolError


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
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        assert process.stdout is not None
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise ToolError(f"{' '.join(command)} failed")
    return json.loads(output), usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
