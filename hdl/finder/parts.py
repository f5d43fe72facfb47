"""What the finder's steps are joined with. On its inner streams, an empty word with `end` closes an event."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

from amaranth import Array, Cat, Const, Module, Signal, Value
from amaranth.lib import data, stream

from tripletfit.hdl.lib.fifos import Buffer

Kind = TypeVar("Kind", bound=Hashable)


def framed_word(**fields: Any) -> data.StructLayout:
    return data.StructLayout({**fields, "end": 1})


def framed(**fields: Any) -> stream.Signature:
    return stream.Signature(framed_word(**fields))


def taken(port: Any) -> Value:
    return port.valid & port.ready


def named(m: Module, value: Any, name: str) -> Any:
    """Amaranth copies an expression at each use, and a signal only once."""
    signal = Signal(value.shape(), name=name)
    m.d.comb += signal.eq(value)
    return signal


def forward(m: Module, source: Any, sink: Any, payload: Any = None, only: Value | int = 1) -> None:
    """Join streams whose words have the same bits under other names, or are made into `payload`.

    A word is dropped unless `only` holds.
    """
    payload = Value.cast(source.payload if payload is None else payload)
    assert len(payload) == len(Value.cast(sink.payload))
    m.d.comb += [sink.payload.eq(payload), sink.valid.eq(source.valid & only), source.ready.eq(sink.ready)]


def fork(m: Module, source: Any, *sinks: Any) -> None:
    """The handshake of a word that goes to all `sinks` at once. Their `ready` must not wait for `valid`."""
    m.d.comb += source.ready.eq(Cat(sink.ready for sink in sinks).all())
    for sink in sinks:
        m.d.comb += sink.valid.eq(Cat(source.valid, *(other.ready for other in sinks if other is not sink)).all())


def buffered(m: Module, name: str, word: Any, valid: Value, ready: Signal, depth: int = 4) -> Any:
    """A stream of `word`, through a buffer."""
    m.submodules[name] = buffer = Buffer(stream.Signature(word.shape()), depth)
    m.d.comb += [buffer.i.payload.eq(word), buffer.i.valid.eq(valid), ready.eq(buffer.i.ready)]
    return buffer.o


def events_passed(m: Module, ends: Value, bits: int) -> Signal:
    """How many `ends` have passed on a stream. Its lowest bits are the bank that holds the stream's present event."""
    event = Signal(bits)
    with m.If(ends):
        m.d.sync += event.eq(event + 1)
    return event


def pick(choices: Iterable[Any] | Mapping[int, Any], index: Value) -> Value:
    """`choices[index]`. Any of them may come for an index that has none."""
    given = dict(choices) if isinstance(choices, Mapping) else dict(enumerate(choices))
    values = {
        key: Value.cast(each) if isinstance(each, Value | data.View) else int(each) for key, each in given.items()
    }
    first = next(iter(values.values()))
    if len({each if isinstance(each, int) else (id(each),) for each in values.values()}) == 1:
        return Value.cast(first)
    return Value.cast(Array(values.get(key, first) for key in range(1 << len(index)))[index])


def pick_by(kinds: Mapping[int, Kind], make: Callable[[Kind], Any], index: Value) -> Value:
    """`make(kinds[index])`, with logic for each kind that differs."""
    distinct = list(dict.fromkeys(kinds.values()))
    return pick(map(make, distinct), pick({key: distinct.index(kind) for key, kind in kinds.items()}, index))


def is_among(members: Iterable[int], index: Value) -> Value:
    wanted = set(members)
    return pick((number in wanted for number in range(1 << len(index))), index)[0]


def more_than(bits: Value, most: int) -> Sequence[Value]:
    """Whether more than 0, 1, … `most` of the bits are set."""
    size = 1 << (len(bits) - 1).bit_length()
    counts = [Cat(bits, Const(0, size - len(bits))), *[Const(0, size)] * most]
    while size := size // 2:
        low, high = [each[:size] for each in counts], [each[size:] for each in counts]
        counts = [one | other for one, other in zip(low, high, strict=True)]
        for count in range(most + 1):
            for part in range(count):
                counts[count] |= low[part] & high[count - 1 - part]
    return counts
