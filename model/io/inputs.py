"""The guard that keeps a run from writing over a file that it reads. Readers and writers report to it."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

from tripletfit.model.base.errors import InputError


@dataclass
class _Run:
    inputs: set[Path] = field(default_factory=set)
    open_outputs: list[Path] = field(default_factory=list)


_run: ContextVar[_Run | None] = ContextVar("run", default=None)


@contextmanager
def protecting_inputs() -> Iterator[None]:
    """Everything inside this block is one run. Outside any, nothing is refused."""
    token = _run.set(_Run())
    try:
        yield
    finally:
        _run.reset(token)


def note_input(path: Path) -> None:
    if run := _run.get():
        run.inputs.add(path)
        for output in run.open_outputs:
            _refuse_same(output, path)


def check_output(path: Path) -> None:
    """Raise if `path` is, by any name, a file that the run has read."""
    if run := _run.get():
        for source in run.inputs:
            _refuse_same(path, source)


@contextmanager
def open_output(path: Path) -> Iterator[None]:
    """As `check_output`, and also for the inputs that are read within the block."""
    check_output(path)
    outputs = (_run.get() or _Run()).open_outputs
    outputs.append(path)
    try:
        yield
    finally:
        outputs.remove(path)


def _refuse_same(output: Path, source: Path) -> None:
    with suppress(OSError):  # one of them is missing, which its reader or writer reports
        if output.is_file() and output.samefile(source):
            alias = "" if output == source else f", as {source}"
            raise InputError(f"{output} is an input of this command{alias}; choose another output")
