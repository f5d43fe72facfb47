"""The model's formats and layouts as Amaranth shapes and signatures, and words by their fields."""

from collections.abc import Iterable
from typing import Any

from amaranth import Cat, Const, Shape, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from tripletfit.model.arith.words import Format, Layout


def shape_of(word: Format) -> Shape:
    return Shape(word.bits, word.signed)


def struct_of(layout: Layout) -> data.StructLayout:
    return data.StructLayout({name: shape_of(word) for name, word in layout.items()})


def stream_of(layout: Layout) -> stream.Signature:
    return stream.Signature(struct_of(layout))


def credit_stream(shape: Any) -> wiring.Signature:
    """A stream on its way to a `CreditFifo`. A `valid` word always passes; `credit` lets the source start one."""
    return wiring.Signature({"payload": Out(shape), "valid": Out(1), "credit": In(1)})


def word_of(layout: data.StructLayout, /, **fields: Any) -> Any:
    """A word from all its fields, each cut or extended as an assignment would."""
    if fields.keys() != layout.members.keys():
        raise TypeError(f"a word of {', '.join(layout.members)} was given {', '.join(fields)}")
    return layout(Cat(_resized(Value.cast(fields[name]), field.width) for name, field in layout))


def set_fields(word: Any, /, **fields: Any) -> Any:
    """The statement that assigns all fields of `word`."""
    return word.eq(word_of(word.shape(), **fields))


def fields_of(word: Any, names: Iterable[str] | None = None) -> dict[str, Any]:
    """Some fields of a word, or all of them."""
    return {name: word[name] for name in (word.shape().members if names is None else names)}


def _resized(value: Value, bits: int) -> Value:
    return value[:bits] if len(value) >= bits else (value | Const(0, bits))[:bits]
