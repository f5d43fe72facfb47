"""Progress and notes. Both go to standard error, and the library shows neither unless logging is set to INFO."""

import io
import logging
import multiprocessing
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

from tqdm import tqdm

log = logging.getLogger("tripletfit")


class _LineLog(io.StringIO):
    """Turns a bar's redrawing into plain lines, for a log file."""

    def write(self, text: str) -> int:
        if line := text.replace("\x1b[A", "").strip():
            log.info("%s", line)
        return len(text)


@contextmanager
def silenced(below: int = logging.ERROR) -> Iterator[None]:
    """For trials and repeated work, whose warnings and progress would mislead."""
    level = log.level
    log.setLevel(max(below, log.getEffectiveLevel()))
    try:
        yield
    finally:
        log.setLevel(level)


def progress_bar(description: str, total: int | None, unit: str) -> "tqdm[NoReturn]":
    """A bar that appears once the step has taken two seconds. A log file gets a line now and then instead."""
    interactive = sys.stderr.isatty() and not multiprocessing.parent_process()  # workers cannot share a line
    return tqdm(
        desc=description,
        total=total,
        unit=unit,
        unit_scale=total is None or total > 9999,
        delay=2,
        leave=False,
        file=sys.stderr if interactive else _LineLog(),
        mininterval=0.2 if interactive else 15,
        maxinterval=15,
        disable=not log.isEnabledFor(logging.INFO),
    )
