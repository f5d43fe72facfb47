"""The clock behind a summary's `seconds`. It stands still while code is compiled or loaded."""

from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter

_paused = 0.0


def computing_seconds() -> float:
    return perf_counter() - _paused


@contextmanager
def compiling() -> Iterator[None]:
    global _paused
    started = computing_seconds()
    try:
        yield
    finally:
        _paused = perf_counter() - started
