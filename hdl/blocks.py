"""The blocks that can be exported and synthesised, with the meaning of their words."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from amaranth.lib import wiring

from tripletfit.hdl.control.block import Controlled
from tripletfit.hdl.control.controls import FITS, Controls, Tables, controls_of
from tripletfit.hdl.control.register_map import FRONT_END_COUNTS
from tripletfit.hdl.finder.block import Finder
from tripletfit.hdl.finder.latency import worst_latency
from tripletfit.hdl.front_end import FrontEnd
from tripletfit.hdl.linker import Linker
from tripletfit.hdl.pattern_bank import PatternMatcher
from tripletfit.hdl.track_fit.block import TrackFit
from tripletfit.hdl.triplet_fit import TripletFit
from tripletfit.luts.memory import Field
from tripletfit.luts.sources import candidate_source
from tripletfit.luts.window_tables import load_memories
from tripletfit.model.arith.words import Format, Layout
from tripletfit.model.base.errors import InputError, suggestion
from tripletfit.model.base.names import DEFAULT_METHOD, TRACK_METHODS
from tripletfit.model.config import Config
from tripletfit.model.finding.bank_words import BANK_MEANINGS
from tripletfit.model.finding.patterns import PatternBank

# Units and meanings by a field's name, less any number at its end.
_GLOSSARY = {
    "layer": ("", "the hit's layer; the number of layers marks a hit outside the detector"),
    "x": ("mm", "the hit's position"),
    "y": ("mm", "the hit's position"),
    "z": ("mm", "the hit's position"),
    "kappa": ("1/mm", "the signed curvature in space"),
    "sigma_kappa": ("1/mm", "the error of kappa"),
    "chi2": ("", "the fit's chi-squared"),
    "theta": ("rad", "the polar angle"),
    "phi": ("turn", "the azimuth at the perigee"),
    "d0": ("mm", "the transverse impact parameter"),
    "z0": ("mm", "z at the perigee"),
    "flags": ("", "status bits; 0 is ok"),
    "tag": ("", "passed through"),
    "last": ("", "ends a frame"),
    "hit": ("", "the place of the track's hit among the event's hits in that layer"),
    "has": ("", "the track has a hit in that layer"),
    "route": ("", "0, or 1 + the layer that the track missed"),
    "sector": ("", "the sector that the event's words are for"),
    "misdirected": ("", "hits that lie outside the sector and its margins"),
    "overflow": ("", "something of the event was dropped for lack of room or time"),
    "zero": ("", "padding"),
    "key": ("", "what is stored under or searched for"),
    "value": ("", "what is stored"),
    "context": ("", "returned with each match of its search"),
    "dropped": ("", "in an end word: the event's stores that found no room"),
    "end": ("", "ends a track, or in the linker an event"),
    "module": ("", "the module's address, as in sectors.csv; any number past the last marks an unknown one"),
    **dict.fromkeys("uv", ("mm", "the hit's position on its module")),
    **dict.fromkeys(("cx", "cy", "cz"), ("mm", "the module's centre")),
    "masked": ("", "the module's hits are dropped"),
}
_FRONT_END_TRAILER = {name: ("", meaning.lower()) for name, meaning in FRONT_END_COUNTS.items()} | {
    "refused": ("", "the latest load was for a table of another shape, and changed nothing")
}


@dataclass(frozen=True)
class Block:
    """`streams` gives the fields of each port of `component`, the lowest bits first.

    `latency` counts clocks, and `timing` says from what to what. `clock_mhz` is what its constraints ask for.
    `trailers` has the fields of the word with `last`, for a stream in which they are others.
    """

    name: str
    component: wiring.Component
    streams: dict[str, tuple[Field, ...]]
    latency: int
    timing: str
    method: str | None = None
    clock_mhz: int = 125
    trailers: dict[str, tuple[Field, ...]] = field(default_factory=dict)
    controls: Controls = field(default_factory=Controls)
    worst_latency: int | None = None  # of a finder with a budget

    @property
    def identifier(self) -> str:
        return self.name.replace("-", "_")

    def is_input(self, stream: str) -> bool:
        return bool(self.component.signature.members[stream].flow == wiring.In)


def make_block(name: str, config: Config, method: str | None = None, bank: PatternBank | None = None) -> Block:
    """`method` chooses the track fit, in a block that has one. A `bank` takes the place of a finder's window tables."""
    method = _checked_method(name, method)
    config.check_fixed_point()
    tables = (load_memories(config) if bank is None else bank) if name == "finder" else None
    block = _MAKERS[name](config, *(given for given in (method, tables) if given is not None))
    controls = controls_of(name, config, method, tables)
    if not controls.registers and controls.table_shape is None:
        return block
    sectors = config.hardware.sectors if name not in FITS else 1
    return replace(block, component=Controlled(block.component, controls, sectors), controls=controls)


def _checked_method(name: str, method: str | None) -> str | None:
    if name not in _MAKERS:
        raise InputError(f"unknown block {name!r}; {suggestion(name, _MAKERS)}")
    if name not in _WITH_TRACK_FIT:
        if method is not None:
            raise InputError(f"{name} has no method to choose; {' and '.join(_WITH_TRACK_FIT)} have")
        return None
    if method not in (None, *TRACK_METHODS):
        raise InputError(f"{name} has no method {method!r}; {suggestion(str(method), TRACK_METHODS)}")
    return method or DEFAULT_METHOD


def _front_end(config: Config) -> Block:
    block = FrontEnd(config)
    words = block.words
    streams = {"i": _fields(words.raw), "tables": _fields(words.load), "o": _fields(words.hit)}
    trailers = {"o": _fields(words.trailer, _FRONT_END_TRAILER)}
    return Block("front-end", block, streams, block.latency, "from a raw hit to its hit word", trailers=trailers)


def _triplet_fit(config: Config) -> Block:
    block = TripletFit(config)
    streams = {"i": _fields(block.input_layout), "o": _fields(block.output_layout)}
    return Block("triplet-fit", block, streams, block.latency, "from a triplet to its fit")


def _track_fit(config: Config, method: str) -> Block:
    block = TrackFit(config, method)
    streams = {"i": _fields(block.input_layout), "o": _fields(block.output_layout)}
    return Block("track-fit", block, streams, block.latency, "from a track's last triplet to its fit", method)


def _linker(config: Config) -> Block:
    block = Linker.of(config)
    streams = {name: _fields(_unsigned_layout(getattr(block, name))) for name in block.signature.members}
    return Block("linker", block, streams, block.latency, "from a search to its first entry")


def _pattern_bank(config: Config) -> Block:
    block = PatternMatcher.of(config)
    words = block.words
    streams = {
        port: tuple(
            replace(field, meaning=BANK_MEANINGS.get(field.name.rstrip("01234567"), field.meaning))
            for field in _fields(layout)
        )
        for port, layout in (("load", words.load), ("i", words.hit), ("o", words.road))
    }
    timing = "from an event's end to a road of sector 0, and one more for each hit of its fullest layer"
    return Block("pattern-bank", block, streams, block.LATENCY, timing, clock_mhz=100)


def _finder(config: Config, method: str, tables: Tables) -> Block:
    block = Finder(config, method, candidate_source(config, tables))
    words = block.words
    streams = {"i": _fields(words.hit), "tables": _fields(block.load_layout), "o": _fields(words.track)}
    timing = "in the arithmetic alone; searching, linking and choosing add to it, by the event"
    trailers, latency = {"o": _fields(words.trailer)}, block.latency
    return Block(
        "finder", block, streams, latency, timing, method, 100, trailers, worst_latency=worst_latency(config, latency)
    )


_MAKERS: Mapping[str, Callable[..., Block]] = {
    "triplet-fit": _triplet_fit,
    "track-fit": _track_fit,
    "linker": _linker,
    "pattern-bank": _pattern_bank,
    "finder": _finder,
    "front-end": _front_end,
}
_WITH_TRACK_FIT = ("track-fit", "finder")


def _fields(layout: Layout, own: Mapping[str, tuple[str, str]] | None = None) -> tuple[Field, ...]:
    def notes(name: str) -> tuple[str, str]:
        stem = name.rstrip("0123456789")
        # Beside `z1`, `z0` is that of the first hit and not of the perigee.
        return (_GLOSSARY | dict(own or {})).get(stem if f"{stem}1" in layout else name, ("", ""))

    return tuple(Field(name, word.bits, word.signed, word.step, *notes(name)) for name, word in layout.items())


def _unsigned_layout(port: Any) -> Layout:
    return {name: Format(member.width) for name, member in port.payload.shape()}
