"""Telling two blocks apart without elaborating either."""

import io
import pickle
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
        return value.made_from if isinstance(value, Cacheable) else None
