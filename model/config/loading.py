"""From a preset or a TOML file, and `--set` overrides, to a `Config`; and back to TOML."""

import tomllib
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, get_args

import tomli_w
from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo
from pydantic_core import ErrorDetails

from tripletfit.model.base.errors import InputError, suggestion
from tripletfit.model.config.detector import FILE_KEYS
from tripletfit.model.config.schema import Config
from tripletfit.model.io.inputs import note_input

_PRESET_FOLDER = Path(__file__).parent / "presets"
PRESETS = tuple(sorted(path.stem for path in _PRESET_FOLDER.glob("*.toml")))
_MAX_FILE_BYTES = 1 << 20


def load_config(source: str | Path | Mapping[str, Any] | Config, settings: Mapping[str, Any] | None = None) -> Config:
    """Load a preset by its name, a TOML file, or a dictionary with the sections of one.

    `settings` overrides keys, as in `{"formats.bits": 18, "detector.layers.*.sigma_r_mm": 0.05}`.
    Defaults are derived after that, so they follow the overrides.
    """
    if isinstance(source, Config):
        return with_settings(source, settings) if settings else source
    if isinstance(source, Mapping):
        return _validate(_plain(source), settings or {}, "configuration")
    if not isinstance(source, str | PathLike):
        raise InputError(f"a configuration is a preset's name, a file or a dictionary, not {type(source).__name__}")
    path = _PRESET_FOLDER / f"{source}.toml" if source in PRESETS else Path(source)
    document = _read_toml(path)
    detector = document.get("detector")
    for key in FILE_KEYS:
        if isinstance(detector, dict) and isinstance(name := detector.get(key), str) and name:
            detector[key] = path.parent / name
    changed = any(key.startswith("detector") for key in settings or {})
    return _validate(document, settings or {}, str(source)).named(Path(source).name + " (changed)" * changed)


def with_settings(config: Config, settings: Mapping[str, Any]) -> Config:
    """A copy with some keys overridden. All other keys keep their values, derived ones too."""
    document = config_document(config)
    # As they were read: the files may have changed.
    document["detector"] |= {key: getattr(config.detector, key) for key in FILE_KEYS}
    return _validate(document, settings, "configuration").named(config.name)


def config_document(config: Config) -> dict[str, Any]:
    """Every key, as plain data."""
    record = {} if config.made_for is None else {"made_for": config.made_for.model_dump(mode="json")}
    return config.model_dump(mode="json") | record


def config_toml(config: Config) -> str:
    """Every key, as TOML that loads to the same configuration."""
    return tomli_w.dumps(config_document(config))


def _read_toml(path: Path) -> dict[str, Any]:
    note_input(path)
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_FILE_BYTES + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file or preset; {suggestion(str(path), PRESETS)}") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(content) > _MAX_FILE_BYTES:
        raise InputError(f"{path}: a configuration is at most 1 MiB")
    encoding = "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    try:
        # Only comments can hold more than ASCII, so an undecodable byte does no harm.
        return tomllib.loads(content.decode(encoding, errors="replace"))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None


def _validate(document: dict[str, Any], settings: Mapping[str, Any], origin: str) -> Config:
    for key, value in settings.items():
        _assign(document, key.split("."), _plain(value), key)
    try:
        return Config.model_validate(document)
    except ValidationError as error:
        place = f"{origin} (with its overrides)" if settings else origin
        raise InputError(f"{place}: {_describe(_root_cause(error.errors()))}") from None


def _plain(value: Any) -> Any:
    """A copy of a caller's value in TOML's types, which numpy's are not."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value


def _assign(parent: Any, path: list[str], value: Any, key: str) -> None:
    step, *rest = path
    targets: list[Any]
    if isinstance(parent, dict):
        targets = [step]
        if rest:
            parent.setdefault(step, {})
    elif not isinstance(parent, list):
        raise InputError(f"cannot set {key}: what stands before {step!r} is a value, not a section")
    elif step == "*":
        targets = list(range(len(parent)))
    elif step.isdecimal() and int(step) < len(parent):
        targets = [int(step)]
    else:
        raise InputError(f"cannot set {key}: expected * or an index from 0 to {len(parent) - 1} in place of {step!r}")
    for target in targets:
        if rest:
            _assign(parent[target], rest, value, key)
        else:
            parent[target] = value


def _root_cause(errors: list[ErrorDetails]) -> ErrorDetails:
    """A newer format explains unknown keys, and a misspelt key explains a missing one."""
    return min(errors, key=lambda error: (error["loc"] != ("version",), error["type"] != "extra_forbidden"))


def _describe(error: ErrorDetails) -> str:
    key = ".".join(map(str, error["loc"]))
    match error["type"]:
        case "extra_forbidden":
            return f"unknown key {key}; {suggestion(str(error['loc'][-1]), _keys_of(error['loc'][:-1]))}"
        case "missing":
            return f"{key} is missing"
        case "value_error":
            return f"{key}: {error['ctx']['error']}".removeprefix(": ")
        case "model_type" | "dict_type":
            return f"{key} must be a section, as in [{key}]"
        case "tuple_type":
            return f"{key} must be a list of sections, each under [[{key}]]"
    return f"{key}: {error['msg'].replace('Input should', 'must')}, not {error['input']!r}"


def _keys_of(location: tuple[int | str, ...]) -> list[str]:
    section: type[BaseModel] = Config
    for step in location:
        if isinstance(step, str):
            annotation: Any = _fields(section)[step].annotation
            section = (get_args(annotation) or (annotation,))[0]
    return list(_fields(section))


def _fields(section: type[BaseModel]) -> dict[str, FieldInfo]:
    return {field.alias or name: field for name, field in section.model_fields.items()}
