"""The user cache: folders that are named by what they were built from, and safe to share between runs."""

import gzip
import hashlib
import json
import os
import shutil
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Literal

from filelock import FileLock, Timeout
from platformdirs import user_cache_path

from tripletfit.model.base.errors import InputError
from tripletfit.model.base.progress import log
from tripletfit.model.io.code_version import code_version

_CHECKSUMS = ".checksums.json"
_QUIET_SECONDS = 5


def cache_root() -> Path:
    return Path(os.environ.get("TRIPLETFIT_CACHE") or user_cache_path("tripletfit")).absolute()


def content_key(*parts: str | bytes) -> str:
    """A name that changes when any of the parts does."""
    digest = hashlib.sha256()
    for part in parts:
        digest.update(hashlib.sha256(part.encode() if isinstance(part, str) else part).digest())
    return digest.hexdigest()[:20]


def code_key(*parts: str | bytes) -> str:
    """A name for a result, which also changes with any file of tripletfit, with Python, and with any library."""
    return content_key(code_version(), *parts)


def cached_folder(
    kind: str, key: str, build: Callable[[Path], None], *, code: Literal["all", "imported", "none"] = "all"
) -> Path:
    """A folder of the cache. `build` fills it if it is missing, unfinished or damaged.

    `key` stands for the data that go in. The code is covered here: by default all of it, which is always right.
    Where an outside program works long on text that is wholly in `key`, "imported" narrows that to the module of
    `build` and what it imports. "none" is for downloads, and for keys that cover their code.
    """
    if code != "none":
        key = content_key(code_version(None if code == "all" else build.__module__), key)
    folder = cache_root() / kind / key
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        with _locked(folder.parent / f"{key}.lock"):
            if not _is_intact(folder):
                _fill(folder, build)
    except OSError as error:
        reason = error.strerror or error
        raise InputError(f"cannot use the cache {cache_root()}: {reason}; set TRIPLETFIT_CACHE") from error
    return folder


def cached_text(kind: str, key: str, make: Callable[[], str]) -> str:
    """The same for one text, which depends on all of the code."""

    def build(folder: Path) -> None:
        (folder / "text.gz").write_bytes(gzip.compress(make().encode(), 1))

    return gzip.decompress((cached_folder(kind, key, build) / "text.gz").read_bytes()).decode()


def _locked(path: Path) -> AbstractContextManager[object]:
    lock = FileLock(path)
    try:
        return lock.acquire(timeout=_QUIET_SECONDS)
    except Timeout:
        log.info("waiting for another run, which is building %s", path.with_suffix(""))
        return lock.acquire()


def _fill(folder: Path, build: Callable[[Path], None]) -> None:
    if folder.is_file():
        folder.unlink()
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    try:
        build(folder)
        files = (file for file in folder.rglob("*") if file.is_file())
        checksums = {str(file.relative_to(folder)): content_key(file.read_bytes()) for file in files}
        (folder / _CHECKSUMS).write_text(json.dumps(checksums))
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)  # the disk may be full
        raise


def _is_intact(folder: Path) -> bool:
    try:
        checksums = dict(json.loads((folder / _CHECKSUMS).read_text()))
        matches = [content_key((folder / name).read_bytes()) == key for name, key in checksums.items()]
    except (OSError, ValueError, TypeError):
        return False
    return bool(matches) and all(matches)
