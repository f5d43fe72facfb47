"""Progress and notes. Both go to standard error, and the library shows neither unless logging is set to INFO."""

import logging
import sys
from typing import NoReturn

from tqdm import tqdm

log = logging.getLogger("tripletfit")


def progress_bar(description: str, total: int | None, unit: str) -> "tqdm[NoReturn]":
    """A bar that appears once the step has taken two seconds. In a log file it is redrawn rarely."""
    return tqdm(
        desc=description,
        total=total,
        unit=unit,
        unit_scale=total is None or total > 9999,
        delay=2,
        leave=False,
        mininterval=0.2 if sys.stderr.isatty() else 15,
        maxinterval=15,
        disable=not log.isEnabledFor(logging.INFO),
    )
