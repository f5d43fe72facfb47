"""Output that appears whole or not at all."""

import os
import re
import shutil
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from tripletfit.model.base.errors import InputError
from tripletfit.model.io.inputs import check_output, open_output

_DESCRIPTOR = re.compile(r"(?:/dev|/proc/(\d+)(?:/task/\d+)?)/fd/(\d+)")


@contextmanager
def atomic_file(path: Path) -> Iterator[Path]:
    """Yield a scratch file that takes the place of `path` if the block ends well."""
    if path.is_dir():
        raise InputError(f"{path}: is a folder; give the name of a file")
    with open_output(path), _naming_failures(path):
        if path.exists() and not path.is_file():
            yield path  # a pipe or a device must be written to, not replaced
        elif descriptor := _descriptor_behind(path):
            with TemporaryDirectory() as temporary:
                yield Path(temporary, path.name)
                _append(Path(temporary, path.name), descriptor)
        else:
            target = path.resolve()
            with _scratch_in(target.parent, path) as scratch:
                yield scratch / target.name
                _publish({scratch / target.name: target})


@contextmanager
def atomic_folder(path: Path) -> Iterator[Path]:
    """Yield a scratch folder whose files move into `path` if the block ends well. Other files there stay."""
    if path.exists() and not path.is_dir():
        raise InputError(f"{path}: is a file; give the name of a folder")
    with _scratch_in(path, path) as scratch:
        yield scratch
        moves = {file: path / file.relative_to(scratch) for file in sorted(scratch.rglob("*")) if file.is_file()}
        for target in moves.values():
            if target.is_dir():
                raise InputError(f"{target}: a folder is in the way of this file")
            check_output(target)
        for target in moves.values():
            target.parent.mkdir(parents=True, exist_ok=True)
        _publish(moves)


def _descriptor_behind(path: Path) -> re.Match[str] | None:
    """The process and the number of the open file that a name like /dev/stdout stands for."""
    while path.exists():  # which a loop of links does not
        path = path.parent.resolve() / path.name
        if (match := _DESCRIPTOR.fullmatch(str(path))) or not path.is_symlink():
            return match
        path = path.parent / path.readlink()
    return None


def _append(file: Path, descriptor: re.Match[str]) -> None:
    """Through the descriptor itself if it is ours, so that what is printed later follows and overwrites nothing."""
    name, process, number = descriptor.group(0, 1, 2)
    sys.stdout.flush()
    ours = process is None or process == Path("/proc/self").resolve().name
    with file.open("rb") as source, os.fdopen(os.dup(int(number)), "wb") if ours else Path(name).open("ab") as sink:
        shutil.copyfileobj(source, sink)


@contextmanager
def _scratch_in(folder: Path, output: Path) -> Iterator[Path]:
    """A scratch folder on the output's file system, so that a rename can publish from it."""
    created = [parent for parent in (folder, *folder.parents) if not parent.exists()]
    scratch = folder / f".tripletfit-{uuid.uuid4().hex[:12]}"
    try:
        with _naming_failures(output):
            scratch.mkdir(parents=True)
            yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        for parent in created:
            with suppress(OSError):  # it holds output, of this run or of another
                parent.rmdir()


@contextmanager
def _naming_failures(output: Path) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise  # the reader has seen enough, as in `| head`
    except OSError as error:
        raise InputError(f"cannot write {output}: {error.strerror or error}") from error


def _publish(moves: dict[Path, Path]) -> None:
    """A full disk may show only in fsync, so all files are on the disk before the first takes another's place."""
    for file, target in moves.items():
        with file.open("rb") as written:
            os.fsync(written.fileno())
        if target.is_file():
            shutil.copymode(target, file)
    try:
        _rename(moves)
    except (KeyboardInterrupt, SystemExit):
        _rename(moves)  # to stop now would leave old and new files mixed
        raise


def _rename(moves: dict[Path, Path]) -> None:
    for file, target in moves.items():
        if file.exists():
            file.replace(target)
