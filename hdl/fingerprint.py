"""Telling two blocks apart without elaborating either."""

import io
import pickle
from dataclasses import fields, is_dataclass
from types import FunctionType
from typing import Any, Self

from amaranth.lib import wiring

from tripletfit.model.config import Config
from tripletfit.model.config.detector import BY_CONTENT
from tripletfit.model.io.cache import content_key


class Cacheable(wiring.Component):
    """A block whose Verilog follows from the code and its constructor's arguments, so nothing may change it later."""

    made_from: tuple[Any, ...]

    def __new__(cls, *arguments: Any, **keywords: Any) -> Self:
        block: Self = super().__new__(cls)
        block.made_from = cls, arguments, keywords
        return block


def fingerprint(*values: Any) -> str:
    """Values that differ never share one. It serves as a cache's key alone: equal values can differ in it."""
    pickler = _ByValue(stream := io.BytesIO())
    pickler.fast = True  # else the bytes would tell which objects are the same one
    pickler.dump(values)
    return content_key(stream.getvalue())


class _ByValue(pickle.Pickler):
    def persistent_id(self, value: Any) -> Any:
        if isinstance(value, Config):
            return value.model_dump_json(context=BY_CONTENT)
        if is_dataclass(value) and not isinstance(value, type):  # without its cached properties
            return type(value), [getattr(value, field.name) for field in fields(value)]
        if isinstance(value, FunctionType):  # a lambda has no name, but a place in the code
            captured = [cell.cell_contents for cell in value.__closure__ or ()]
            return value.__module__, list(value.__code__.co_positions()), value.__defaults__, captured
        return value.made_from if isinstance(value, Cacheable) else None
