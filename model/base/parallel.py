"""The one parallel map, behind `--jobs` and `--scheduler`."""

import logging
import multiprocessing
import os
import pickle
import shutil
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from itertools import chain, islice
from multiprocessing.connection import Connection
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeVar

from tripletfit.model.base.cluster import Cluster
from tripletfit.model.base.errors import InputError, ToolError

Item = TypeVar("Item")
Result = TypeVar("Result")

_cluster: ContextVar[Cluster | None] = ContextVar("cluster", default=None)
# What an orphaned worker gets to end its own programs and remove their files.
_CLEAN_UP_SECONDS = 3
# What a worker process applies to each item. It is sent once, as it can hold tables or samples.
_worker_function: list[Callable[[Any], Any]] = []
_in_task, _abandoned = threading.Lock(), threading.Event()


def parallel_map(function: Callable[[Item], Result], items: Iterable[Item], jobs: int = 1) -> Iterator[Result]:
    """`map` in up to `jobs` processes, or one for each core if that is 0; or on the cluster, inside `dask_cluster`.

    Results come in the order of `items`, which are drawn only as workers need them. All must pickle.
    """
    if jobs < 0:
        raise InputError(f"jobs must not be negative, but is {jobs}")
    items = iter(items)
    if (cluster := _cluster.get()) is not None:
        return _in_order(cluster.submitter(function), cluster.result, items, lambda: 2 * max(1, cluster.threads()))
    head = list(islice(items, min(jobs or _cores(), _cores())))
    if len(head) < 2:
        return map(function, chain(head, items))
    return _in_processes(function, chain(head, items), len(head))


@contextmanager
def standing_workers(
    function: Callable[[Item], Result], jobs: int
) -> Iterator[Callable[[Iterable[Item]], Iterator[Result]]]:
    """`parallel_map` for many short lists, which share their processes: one takes seconds to start."""
    workers = min(jobs or _cores(), _cores())
    if workers < 2 or _cluster.get() is not None:
        yield partial(parallel_map, function, jobs=jobs)
    else:
        with _pool(function, workers) as mapped:
            yield mapped


@contextmanager
def dask_cluster(address: str) -> Iterator[None]:
    """Inside this block, all parallel work runs on the Dask cluster whose scheduler is at `address`."""
    cluster = Cluster(address)
    token = _cluster.set(cluster)
    try:
        yield
    finally:
        _cluster.reset(token)
        cluster.close()


def attend_to_user(log_level: int) -> None:
    """For a task that takes minutes: in a worker, report progress and answer an interrupt as the parent does."""
    if _worker_function:
        logging.basicConfig(level=log_level, format="%(message)s")
        signal.signal(signal.SIGINT, signal.default_int_handler)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _in_order(
    submit: Callable[[Item], Any], result: Callable[[Any], Any], items: Iterator[Item], in_flight: Callable[[], int]
) -> Iterator[Any]:
    pending: deque[Any] = deque()
    while True:
        pending.extend(map(submit, islice(items, max(in_flight() - len(pending), 0))))
        if not pending:
            return
        yield result(pending.popleft())


def _in_processes(function: Callable[[Item], Result], items: Iterator[Item], workers: int) -> Iterator[Result]:
    with _pool(function, workers) as mapped:
        yield from mapped(items)


@contextmanager
def _pool(function: Callable[[Item], Result], workers: int) -> Iterator[Callable[[Iterable[Item]], Iterator[Result]]]:
    with TemporaryDirectory() as scratch:
        # Through a file: were it written to the pipe of a worker that dies on start-up, the write would never end.
        shared = Path(scratch, "function")
        shared.write_bytes(pickle.dumps(function))
        # A fork would copy locks that the CSV reader's threads hold.
        context = multiprocessing.get_context("spawn")
        # Nothing is sent. It closes when the results are no longer wanted, or when this process dies in any way.
        lifeline, our_end = context.Pipe(duplex=False)
        pool = ProcessPoolExecutor(workers, context, _start_worker, (shared, lifeline))

        def submit(item: Item) -> Future[Any]:
            return pool.submit(_apply, item)

        try:
            yield lambda items: _in_order(submit, Future.result, iter(items), lambda: 2 * workers)
        except BrokenProcessPool:
            raise ToolError(
                "a worker process died, perhaps for lack of memory; use fewer jobs. "
                'A script that uses several must start under `if __name__ == "__main__":`'
            ) from None
        finally:
            our_end.close()
            pool.shutdown(cancel_futures=True)
            lifeline.close()


def _start_worker(function: Path, lifeline: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # only the parent answers an interrupt
    signal.signal(signal.SIGUSR1, _leave_abandoned_task)
    threading.Thread(target=_follow_parent, args=(lifeline, function.parent), daemon=True).start()
    _worker_function.append(pickle.loads(function.read_bytes()))


def _follow_parent(lifeline: Connection, scratch: Path) -> None:
    """A living parent ends its workers itself: one that left while sending a result would block it."""
    parent, main_thread = multiprocessing.parent_process(), threading.main_thread().ident
    assert parent is not None
    assert main_thread is not None
    lifeline.poll(None)
    _abandoned.set()
    if _in_task.locked():
        signal.pthread_kill(main_thread, signal.SIGUSR1)
    parent.join()
    shutil.rmtree(scratch, ignore_errors=True)
    _in_task.acquire(timeout=_CLEAN_UP_SECONDS)
    os._exit(1)


def _leave_abandoned_task(*_signal: object) -> None:
    if _abandoned.is_set() and _in_task.locked():
        raise SystemExit(1)


def _apply(item: Any) -> Any:
    try:
        with _in_task:
            _leave_abandoned_task()
            return _worker_function[0](item)
    finally:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
