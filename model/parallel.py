"""The one parallel map behind `--jobs`."""

import multiprocessing
import os
import signal
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from itertools import chain, islice
from typing import TypeVar

from tripletfit.model.errors import InputError, ToolError

Item = TypeVar("Item")
Result = TypeVar("Result")


def parallel_map(function: Callable[[Item], Result], items: Iterable[Item], jobs: int = 1) -> Iterator[Result]:
    """`map` in up to `jobs` processes, or one for each core if that is 0. Results come in the order of `items`.

    Items are drawn only as workers need them. With several jobs, the function, items and results must pickle.
    """
    if jobs < 0:
        raise InputError(f"jobs must not be negative, but is {jobs}")
    workers = min(jobs or _cores(), _cores())
    items = iter(items)
    head = list(islice(items, workers))
    if len(head) < 2:
        return map(function, chain(head, items))
    return _in_processes(function, chain(head, items), len(head))


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _in_processes(function: Callable[[Item], Result], items: Iterator[Item], workers: int) -> Iterator[Result]:
    # A fork would copy locks that the CSV reader's threads hold. Only the parent answers an interrupt.
    pool = ProcessPoolExecutor(
        workers, multiprocessing.get_context("spawn"), signal.signal, (signal.SIGINT, signal.SIG_IGN)
    )
    try:
        pending: deque[Future[Result]] = deque(pool.submit(function, item) for item in islice(items, 2 * workers))
        while pending:
            result = pending.popleft().result()
            pending.extend(pool.submit(function, item) for item in islice(items, 1))
            yield result
    except BrokenProcessPool:
        raise ToolError(
            "a worker process died, perhaps for lack of memory; use fewer jobs. "
            'A script that uses several must start under `if __name__ == "__main__":`'
        ) from None
    finally:
        pool.shutdown(cancel_futures=True)
