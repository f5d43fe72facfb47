"""A folder of memories and other files, with a manifest that says what they are and what they were made for."""

import hashlib
import json
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from tripletfit.luts.memory import Field, Memory, word_layout
from tripletfit.luts.memory_files import ENCODERS, FORMATS, from_npz
from tripletfit.model.base.errors import InputError
from tripletfit.model.config import Config
from tripletfit.model.config.detector import BY_CONTENT
from tripletfit.model.io.atomic import atomic_folder
from tripletfit.model.io.inputs import check_output, note_input

MANIFEST = "manifest.json"
FORMAT = "tripletfit"
FORMAT_VERSION = 1


@dataclass(frozen=True)
class Folder:
    """What `write_folder` was given. `config` is plain data, so that keys of other releases do no harm."""

    path: Path
    config: dict[str, Any]
    hash: str
    details: dict[str, Any]
    memories: dict[str, Memory]

    def memory(self, name: str) -> Memory:
        if name not in self.memories:
            raise InputError(f"{self.path}: has no memory {name}; make the folder again")
        return self.memories[name]


def config_values(config: Config, *keys: str) -> dict[str, Any]:
    """The values at and below some dotted keys, under the names that `--set` takes."""
    values = _flatten(config.model_dump(mode="json", context=BY_CONTENT))
    chosen: dict[str, Any] = {}
    for key in keys:
        below = {name: value for name, value in values.items() if f"{name}.".startswith(f"{key}.")}
        if not below:
            raise KeyError(key)
        chosen |= below
    return chosen


def values_hash(depends_on: Mapping[str, Any]) -> str:
    """SHA-256 of the values, whatever their order."""
    return _json_checksum(_flatten(_plain(depends_on)))


def write_folder(
    path: Path,
    kind: str,
    config: Config,
    depends_on: Mapping[str, Any],
    memories: Iterable[Memory] = (),
    *,
    details: Mapping[str, Any] | None = None,
    files: Mapping[str, str | bytes] | None = None,
    layouts: Mapping[str, Sequence[Field]] | None = None,
    formats: Sequence[str] = FORMATS,
) -> None:
    """Write each memory in all `formats`, further `files`, and the manifest: all of them or none.

    `kind` is the command that makes such folders. `depends_on` holds the values that decide the content, and no
    others. `details` is any JSON that the reader needs, and `layouts` gives the fields of the words in some `files`.
    """
    memories = list(memories)
    earlier = _earlier_files(path, kind)
    listed: dict[str, dict[str, Any]] = {}
    with atomic_folder(path) as scratch:
        for name, content, notes in _contents(memories, formats, files or {}, layouts or {}):
            if name in listed or name == MANIFEST or not _stays_inside(name):
                raise ValueError(f"{name!r} is not a new name inside the folder")
            (scratch / name).parent.mkdir(parents=True, exist_ok=True)
            (scratch / name).write_bytes(content)
            listed[name] = {"sha256": _checksum(content), **notes}
        manifest = _plain(
            {
                "format": FORMAT,
                "format_version": FORMAT_VERSION,
                "kind": kind,
                "hash": values_hash(depends_on),
                "depends_on": _flatten(_plain(depends_on)),
                "config": config.model_dump(mode="json", context=BY_CONTENT),
                "details": details or {},
                "memories": {memory.name: memory.layout() for memory in memories},
                "files": listed,
            }
        )
        manifest["manifest_sha256"] = _json_checksum(manifest)
        (scratch / MANIFEST).write_bytes(json.dumps(manifest, indent=2, ensure_ascii=False).encode() + b"\n")
    for name in earlier.keys() - listed.keys():
        with suppress(OSError, InputError):  # a file that the user has changed, or given as input, is theirs
            check_output(path / name)
            _verified(path, name, earlier[name]["sha256"])
            (path / name).unlink()


def check_writable(path: Path, kind: str) -> None:
    """Raise what `write_folder` would about the place, before long work."""
    _earlier_files(path, kind)
    with atomic_folder(path):
        pass


def load_folder(path: Path, kind: str, depends_on: Mapping[str, Any] | None = None) -> Folder:
    """Check every file, and read the memories. With `depends_on`, the folder must have been made for those values."""
    manifest = load_manifest(path, kind)
    try:
        if depends_on is not None:
            _check_values(path, kind, manifest["depends_on"], _flatten(_plain(depends_on)))
        memories = {}
        for name, entry in manifest["files"].items():
            note_input(path / name)
            content = _verified(path, name, entry["sha256"])
            if "memory" in entry and name.endswith(".npz"):
                memories[entry["memory"]] = from_npz(content, entry["memory"], manifest["memories"][entry["memory"]])
        return Folder(path, manifest["config"], manifest["hash"], manifest["details"], memories)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError, zipfile.BadZipFile) as error:
        raise InputError(f"{path / MANIFEST}: does not describe the folder ({error!r}); make it again") from None


def load_manifest(path: Path, kind: str) -> dict[str, Any]:
    """The manifest alone, for a reader that needs few of the folder's files, and takes them with `checked_file`."""
    note_input(path / MANIFEST)
    return _read_manifest(path, kind)


def checked_file(path: Path, manifest: Mapping[str, Any], name: str) -> Path:
    note_input(path / name)
    _verified(path, name, manifest["files"].get(name, {}).get("sha256", ""))
    return path / name


def _contents(
    memories: Iterable[Memory],
    formats: Sequence[str],
    files: Mapping[str, str | bytes],
    layouts: Mapping[str, Sequence[Field]],
) -> Iterator[tuple[str, bytes, dict[str, Any]]]:
    """Each file's name, its bytes, and what the manifest says of its words."""
    for memory in memories:
        for suffix in dict.fromkeys([*formats, "npz"]):  # a folder is loaded from the archives
            yield f"{memory.name}.{suffix}", ENCODERS[suffix](memory), {"memory": memory.name}
    for name, content in files.items():
        notes = {"fields": word_layout(layouts[name])} if name in layouts else {}
        yield name, content.encode() if isinstance(content, str) else content, notes


def _read_manifest(path: Path, kind: str) -> dict[str, Any]:
    file = path / MANIFEST
    if not file.is_file():
        fault = f"has no {MANIFEST}" if path.is_dir() else "is not a folder" if path.exists() else "no such folder"
        raise InputError(f"{path}: {fault}; give a folder that `tripletfit {kind}` wrote")
    try:
        manifest = json.loads(file.read_bytes())
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{file}: damaged, not valid JSON: {error}") from None
    if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
        raise _OccupiedError(f"{file}: not a manifest of tripletfit")
    version = manifest.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(f"{file}: format version {version} is newer than this release's {FORMAT_VERSION}; upgrade")
    if manifest.pop("manifest_sha256", None) != _json_checksum(manifest):
        raise InputError(f"{file}: damaged or edited, its checksum differs; make the folder again")
    if manifest.get("kind") != kind:
        raise _OccupiedError(f"{path}: was written by `tripletfit {manifest.get('kind')}`, not `tripletfit {kind}`")
    return manifest


class _OccupiedError(InputError):
    """The folder has a manifest that belongs to something else."""


def _earlier_files(path: Path, kind: str) -> dict[str, Any]:
    """The files of the output that is about to be replaced."""
    try:
        return dict(_read_manifest(path, kind).get("files", {}))
    except _OccupiedError as error:
        raise InputError(f"{error}; choose another folder") from None
    except InputError:
        return {}


def _check_values(path: Path, kind: str, stored: dict[str, Any], wanted: dict[str, Any]) -> None:
    keys = [key for key in wanted | stored if key not in stored or key not in wanted or stored[key] != wanted[key]]
    if keys:
        there, here = (json.dumps(values[keys[0]]) if keys[0] in values else "absent" for values in (stored, wanted))
        more = f" ({len(keys)} values differ)" if len(keys) > 1 else ""
        raise InputError(
            f"{path}: made for another configuration: {keys[0]} is {there} there and {here} here{more}; "
            f"run `tripletfit {kind}` again"
        )


def _verified(path: Path, name: str, checksum: str) -> bytes:
    file = path / name
    if not _stays_inside(name) or not file.is_file():
        raise InputError(f"{path}: damaged, {name} is missing; make the folder again")
    try:
        content = file.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror}") from None
    # A checkout on Windows may change the line ends of text, which no tool minds.
    if _checksum(content) != checksum and (
        name.endswith(".npz") or _checksum(content.replace(b"\r\n", b"\n")) != checksum
    ):
        raise InputError(f"{file}: damaged or edited, its checksum differs from the manifest's; make the folder again")
    return content


def _stays_inside(name: str) -> bool:
    return not PurePosixPath(name).is_absolute() and ".." not in PurePosixPath(name).parts


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _json_checksum(value: Any) -> str:
    return _checksum(json.dumps(value, sort_keys=True, separators=(",", ":")).encode())


def _plain(value: Any) -> Any:
    """`value` as it comes back from JSON."""

    def convert(item: Any) -> Any:
        return item.tolist() if isinstance(item, np.ndarray | np.generic) else dict(item)

    return json.loads(json.dumps(value, default=convert, allow_nan=False))


def _flatten(value: Any, key: str = "") -> dict[str, Any]:
    """Nested dictionaries and lists as one dictionary with dotted keys."""
    if not isinstance(value, dict | list) or (key and not value):
        return {key: value}
    flat: dict[str, Any] = {}
    for step, item in value.items() if isinstance(value, dict) else enumerate(value):
        flat |= _flatten(item, f"{key}.{step}" if key else str(step))
    return flat
