"""The one parallel map, behind `--jobs` and `--scheduler`."""

import logging
import multiprocessing
import os
import pickle
import signal
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import chain, islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeVar

from tripletfit.model.base.errors import InputError, ToolError
from tripletfit.model.base.progress import log

Item = TypeVar("Item")
Result = TypeVar("Result")

_cluster: ContextVar[Any] = ContextVar("cluster", default=None)
_CONNECT_SECONDS = 10
# What a worker process applies to each item. It is sent once, as it can hold tables or samples.
_worker_function: list[Callable[[Any], Any]] = []


def parallel_map(function: Callable[[Item], Result], items: Iterable[Item], jobs: int = 1) -> Iterator[Result]:
    """`map` in up to `jobs` processes, or one for each core if that is 0; or on the cluster, inside `dask_cluster`.

    Results come in the order of `items`, which are drawn only as workers need them. All must pickle.
    """
    if jobs < 0:
        raise InputError(f"jobs must not be negative, but is {jobs}")
    items = iter(items)
    if (client := _cluster.get()) is not None:
        return _on_cluster(client, function, items)
    head = list(islice(items, min(jobs or _cores(), _cores())))
    if len(head) < 2:
        return map(function, chain(head, items))
    return _in_processes(function, chain(head, items), len(head))


@contextmanager
def dask_cluster(address: str) -> Iterator[None]:
    """Inside this block, all parallel work runs on the Dask cluster whose scheduler is at `address`."""
    try:
        from distributed import Client
    except ImportError:
        raise ToolError(
            "a scheduler needs Dask: install tripletfit with its extra, as in pip install '.[dask]'"
        ) from None
    try:
        client: Any = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
    token = _cluster.set(client)
    try:
        yield
    finally:
        _cluster.reset(token)
        client.close()


def attend_to_user(log_level: int) -> None:
    """For a task that takes minutes: in a worker, report progress and answer an interrupt as the parent does."""
    if _worker_function:
        logging.basicConfig(level=log_level, format="%(message)s")
        signal.signal(signal.SIGINT, signal.default_int_handler)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _in_order(submit: Callable[[Item], Any], items: Iterator[Item], in_flight: Callable[[], int]) -> Iterator[Any]:
    pending: deque[Any] = deque()
    while True:
        pending.extend(map(submit, islice(items, max(in_flight() - len(pending), 0))))
        if not pending:
            return
        yield pending.popleft().result()


def _in_processes(function: Callable[[Item], Result], items: Iterator[Item], workers: int) -> Iterator[Result]:
    with TemporaryDirectory() as scratch:
        # Through a file: were it written to the pipe of a worker that dies on start-up, the write would never end.
        shared = Path(scratch, "function")
        shared.write_bytes(pickle.dumps(function))
        # A fork would copy locks that the CSV reader's threads hold.
        pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _start_worker, (shared,))
        try:
            yield from _in_order(lambda item: pool.submit(_apply, item), items, lambda: 2 * workers)
        except BrokenProcessPool:
            raise ToolError(
                "a worker process died, perhaps for lack of memory; use fewer jobs. "
                'A script that uses several must start under `if __name__ == "__main__":`'
            ) from None
        finally:
            pool.shutdown(cancel_futures=True)


def _start_worker(function: Path) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # only the parent answers an interrupt
    _worker_function.append(pickle.loads(function.read_bytes()))


def _apply(item: Any) -> Any:
    try:
        return _worker_function[0](item)
    finally:
        signal.signal(signal.SIGINT, signal.SIG_IGN)


def _on_cluster(client: Any, function: Callable[[Item], Result], items: Iterator[Item]) -> Iterator[Result]:
    from distributed import KilledWorker

    def submit(*task: Any) -> Any:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return client.submit(*task, pure=False)

    try:
        if not client.nthreads():
            log.warning("the cluster has no workers yet; waiting for one")
        # As a task and not scattered, so that the scheduler can make it again when a worker is lost.
        # Both travel as bytes, because Dask would take tuples and dataclasses apart in search of its own objects.
        shared = submit(bytes, pickle.dumps(function))
        yield from _in_order(
            lambda item: submit(_apply_pickled, shared, pickle.dumps(item)),
            items,
            lambda: 2 * max(1, sum(client.nthreads().values())),
        )
    except KilledWorker:
        raise ToolError("a task killed each worker that tried it, perhaps for lack of memory") from None
    except (CancelledError, OSError) as error:
        raise ToolError(f"the Dask cluster was lost or failed: {error}") from None
    except ModuleNotFoundError as error:
        raise ToolError(f"a Dask worker has {error}; install the same tripletfit on every worker") from None


def _apply_pickled(function: bytes, item: bytes) -> Any:
    return pickle.loads(function)(pickle.loads(item))
