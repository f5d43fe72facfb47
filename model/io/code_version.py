"""A fingerprint of the code that computes something. It is found from the files, so there is no list to keep."""

import ast
import hashlib
import os
import platform
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib.metadata import PackageNotFoundError, distribution
from pathlib import Path

_PACKAGE = __name__.partition(".")[0]
_ROOT = Path(__file__).parents[__name__.count(".") - 1]


@cache
def code_version(module: str | None = None) -> str:
    """Covers Python, the required libraries, and every file of the package: or only what `module` can import."""
    digest = hashlib.sha256(repr((platform.python_version(), platform.machine(), _libraries())).encode())
    for file in sorted(_all_files() if module is None else _reached_from(module)):
        digest.update(os.fsencode(file.relative_to(_ROOT)) + hashlib.sha256(file.read_bytes()).digest())
    return digest.hexdigest()


@cache
def _libraries() -> list[tuple[str, str]]:
    """The installed version of all that the package requires, directly or not."""
    versions: dict[str, str] = {}
    wanted = [_PACKAGE]
    while wanted:
        if (name := re.sub(r"[-_.]+", "-", wanted.pop()).lower()) in versions:
            continue
        with suppress(PackageNotFoundError):  # required on another platform only
            metadata = distribution(name).metadata
            versions[name] = metadata["Version"]
            required = (line for line in metadata.get_all("Requires-Dist", []) if not re.search(r"\bextra *==", line))
            wanted += [re.split(r"[^\w.-]", line)[0] for line in required]
    return sorted(versions.items())


def _all_files() -> Iterator[Path]:
    for folder, folders, names in os.walk(_ROOT, followlinks=True):  # an editable install consists of links
        folders[:] = [name for name in folders if name != "__pycache__" and not name.startswith(".")]
        files = (Path(folder, name) for name in names if not name.startswith("."))
        yield from filter(Path.is_file, files)


def _reached_from(module: str) -> set[Path]:
    """The module, what it imports anywhere in its text, and so on, with the data files beside them."""
    found: set[Path] = set()
    wanted = [module]
    while wanted:
        for file in set(_files_of(wanted.pop())) - found:
            found.add(file)
            for node in ast.walk(ast.parse(file.read_bytes())):
                if isinstance(node, ast.Import | ast.ImportFrom):
                    prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                    names = [prefix + alias.name for alias in node.names]
                    if getattr(node, "level", 0) or {"importlib", "importlib.import_module"} & set(names):
                        return set(_all_files())  # it may import anything
                    wanted += names
    folders = {file.parent for file in found}
    data = {file for file in _all_files() if file.parent in folders and file.suffix != ".py"}
    return found | data or set(_all_files())


def _files_of(name: str) -> Iterator[Path]:
    """The package's files that run when a dotted name is imported."""
    package, *steps = name.split(".")
    for depth in range(len(steps) + 1 if package == _PACKAGE else 0):
        stem = _ROOT.joinpath(*steps[:depth])
        yield from filter(Path.is_file, [stem / "__init__.py", *([stem.with_suffix(".py")] if depth else [])])
