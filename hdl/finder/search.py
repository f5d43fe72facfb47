"""Sharing a search among lanes. Work is dealt in turn and collected in turn, so no word depends on their number."""

from collections.abc import Iterable, Sequence
from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from tripletfit.hdl.finder.addresses import WINDOW
from tripletfit.hdl.finder.backplane import Backplane
from tripletfit.hdl.finder.parts import framed, pick, taken
from tripletfit.hdl.finder.walker import Walker
from tripletfit.hdl.lib.delay_line import Stages
from tripletfit.hdl.lib.fifos import Buffer
from tripletfit.hdl.lib.ports import fields_of, word_of


def lane_depth(lanes: int) -> int:
    """One lane alone needs more space, for both the windows that are on their way and those that it works on."""
    return 32 if lanes == 1 else 16


def _turn(m: Module, lanes: int, moves: Value, ends: Value, name: str) -> Signal:
    """Each event starts at lane 0."""
    turn = Signal(range(lanes), name=name)
    with m.If(moves):
        m.d.sync += turn.eq(Mux(ends | (turn == lanes - 1), 0, turn + 1))
    return turn


def deal(m: Module, source: Any, lanes: Sequence[Any], only: Value | int = 1) -> None:
    """The handshakes that give each word to one lane, and an event's end to all. Words without `only` are dropped."""
    end, all_ready = source.payload.end, Cat(lane.ready for lane in lanes).all()
    turn = _turn(m, len(lanes), taken(source) & (only | end), end, "dealt")
    m.d.comb += source.ready.eq(all_ready)
    for number, lane in enumerate(lanes):
        m.d.comb += lane.valid.eq(taken(source) & (end | (only & (turn == number))))


def collect(m: Module, lanes: Sequence[Any], enable: Value) -> tuple[Any, Value]:
    """The words that `deal` gave rise to, each group up to its `last`: a register, and whether it is valid."""
    word, valid, stages = Signal.like(lanes[0].payload), Signal(), Stages(m, enable)
    all_ended = Signal()  # a register, since the lanes lie far apart
    m.d.sync += all_ended.eq(Cat(lane.valid & lane.payload.end for lane in lanes).all() & ~(all_ended & enable))
    turn = _turn(m, len(lanes), enable & valid & word.last, all_ended, "collected")
    m.d.comb += [
        word.eq(pick((lane.payload for lane in lanes), turn)),
        valid.eq(all_ended | pick((lane.valid & ~lane.payload.end for lane in lanes), turn)),
    ]
    for number, lane in enumerate(lanes):
        m.d.comb += lane.ready.eq(enable & (all_ended | ((turn == number) & ~lane.payload.end)))
    return stages.delay(word, "collected"), stages.delay(valid, "has_collected", reset=True)


def thinned(m: Module, source: Any, word: Any, name: str, closing: Iterable[str] = ()) -> Any:
    """A stream of `word` with the handshake of `source`, less the words that are not `found`.

    The last of a group that is left becomes its `last`, and takes the `closing` fields from the one that was. A group
    with nothing found keeps its own.
    """
    held = stream.Signature(word.shape()).create(path=(name,))
    kept, is_held = Signal(word.shape(), reset_less=True, name=f"{name}_word"), Signal(name=f"{name}_is_held")
    is_open = is_held & ~kept.last
    m.d.comb += [
        held.payload.eq(kept),
        held.valid.eq(is_held & (kept.last | (source.valid & word.found))),
        source.ready.eq(held.ready | ~is_held | (is_open & ~word.found)),
    ]
    with m.If(source.ready):
        m.d.sync += is_held.eq(is_open | (source.valid & (word.found | word.last)))
        with m.If(~is_open | (source.valid & word.found)):
            m.d.sync += kept.eq(word)
        with m.Elif(source.valid):
            m.d.sync += [kept[field].eq(word[field]) for field in ("last", *closing)]
    return held


class WindowSearch(wiring.Component):
    """Gives each `context` with the `slot` of every hit in its `window`, which follows after `lead` clocks."""

    def __init__(self, plane: Backplane, part: str, layers: Iterable[int], context: Any, lead: int, lanes: int) -> None:
        layers, self._found = list(layers), framed(context=context, slot=plane.shapes.slot)
        self._walkers = [Walker(plane, f"{part}{at}", layers, context, lead, lane_depth(lanes)) for at in range(lanes)]
        words = framed(context=context, layer=plane.shapes.layer)
        super().__init__({"i": In(words), "window": In(WINDOW), "o": Out(self._found)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.found = found = Buffer(self._found)
        wiring.connect(m, found.o, wiring.flipped(self.o))
        out = found.i.payload
        deal(m, self.i, [walker.i for walker in self._walkers])
        for number, walker in enumerate(self._walkers):
            m.submodules[f"lane_{number}"] = walker
            asked = word_of(walker.i.payload.shape(), **fields_of(self.i.payload), asks=1)
            m.d.comb += [walker.i.payload.eq(asked), walker.window.eq(self.window)]
        word, valid = collect(m, [walker.o for walker in self._walkers], found.i.ready)
        m.d.comb += [
            out.eq(word_of(out.shape(), **fields_of(word, out.shape().members))),
            found.i.valid.eq(valid & (word.found | word.end)),
        ]
        return m
