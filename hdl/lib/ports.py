"""The model's formats and layouts as Amaranth shapes and signatures."""

from typing import Any

from amaranth import Shape
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from tripletfit.model.arith.words import Format, Layout


def shape_of(word: Format) -> Shape:
    return Shape(word.bits, word.signed)


def struct_of(layout: Layout) -> data.StructLayout:
    return data.StructLayout({name: shape_of(word) for name, word in layout.items()})


def stream_of(layout: Layout) -> stream.Signature:
    return stream.Signature(struct_of(layout))


def pushed(shape: Any) -> wiring.Signature:
    """A stream on its way to a `Catch`. A `valid` word always passes; `room` tells the source that one may start."""
    return wiring.Signature({"payload": Out(shape), "valid": Out(1), "room": In(1)})
