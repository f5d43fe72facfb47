"""A Dask cluster as a place to run tasks, with one error for each way of losing it."""

import pickle
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, wait
from contextlib import contextmanager, suppress
from threading import Thread
from time import monotonic
from typing import Any

from tripletfit.model.base.errors import InputError, ToolError
from tripletfit.model.base.progress import log

_CONNECT_SECONDS = 10
_POLL_SECONDS = 1
# For a worker to be restarted, or for a busy scheduler to answer.
_PATIENCE_SECONDS = 60


class Cluster:
    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise ToolError(
                "a scheduler needs Dask: install tripletfit with its extra, as in pip install '.[dask]'"
            ) from None
        try:
            self._client: Any = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
        self._address, self._had_workers = address, False
        self._empty_since: float | None = None

    def close(self) -> None:
        with suppress(OSError):  # the scheduler is gone already
            self._client.close(timeout=_CONNECT_SECONDS)

    def threads(self) -> int:
        """How many tasks can run at once. The first worker may sit in a batch queue, and is awaited without limit."""
        with self._naming_losses():
            count: int = sum(self._client.nthreads(callback_timeout=_PATIENCE_SECONDS).values())
        if count:
            self._had_workers, self._empty_since = True, None
        elif self._empty_since is None:
            self._empty_since = monotonic()
            if self._had_workers:
                log.warning("the cluster has lost its last worker; waiting %g s for another", _PATIENCE_SECONDS)
            else:
                log.warning("the cluster has no workers yet; waiting for one")
        elif self._had_workers and monotonic() - self._empty_since > _PATIENCE_SECONDS:
            raise ToolError(f"the Dask cluster at {self._address} has had no worker for {_PATIENCE_SECONDS:g} s")
        return count

    def submitter(self, function: Callable[[Any], Any]) -> Callable[[Any], Any]:
        """A function that starts `function` on an item, and returns the task."""
        # As a task and not scattered, so that the scheduler can make it again when a worker is lost.
        # Both travel as bytes, because Dask would take tuples and dataclasses apart in search of its own objects.
        shared = self._submit(bytes, pickle.dumps(function))
        return lambda item: self._submit(_apply_pickled, shared, pickle.dumps(item))

    def result(self, task: Any) -> Any:
        # In a thread, because Dask's own timeout would also cancel the transfer of a large result.
        outcome: Future[Any] = Future()

        def fetch() -> None:
            try:
                outcome.set_result(task.result())
            except BaseException as error:
                outcome.set_exception(error)

        Thread(target=fetch, daemon=True).start()
        while not wait([outcome], _POLL_SECONDS).done:
            self.threads()
        with self._naming_losses():
            return outcome.result()

    def _submit(self, *task: Any) -> Any:
        with self._naming_losses(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(*task, pure=False)

    @contextmanager
    def _naming_losses(self) -> Iterator[None]:
        from distributed import KilledWorker

        try:
            yield
        except KilledWorker:
            raise ToolError("a task killed each worker that tried it, perhaps for lack of memory") from None
        except ModuleNotFoundError as error:
            raise ToolError(f"a Dask worker has {error}; install the same tripletfit on every worker") from None
        except Exception as error:
            # A client without its scheduler fails in many ways, AttributeError among them.
            connected = self._client.status == "running" and self._client.scheduler is not None
            if connected and not isinstance(error, CancelledError | OSError):
                raise
            cause = " ".join(str(error).split()) if connected else ""
            raise ToolError(
                f"the Dask cluster at {self._address} was lost or failed: {cause or 'its scheduler does not answer'}"
            ) from None


def _apply_pickled(function: bytes, item: bytes) -> Any:
    return pickle.loads(function)(pickle.loads(item))
