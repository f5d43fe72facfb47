"""The model's formats and layouts as Amaranth shapes."""

from amaranth import Shape
from amaranth.lib import data, stream

from tripletfit.model.fixed.words import Format, Layout


def shape_of(word: Format) -> Shape:
    return Shape(word.bits, word.signed)


def struct_of(layout: Layout) -> data.StructLayout:
    return data.StructLayout({name: shape_of(word) for name, word in layout.items()})


def stream_of(layout: Layout) -> stream.Signature:
    return stream.Signature(struct_of(layout))
