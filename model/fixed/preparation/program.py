"""All passes over a track's hits, and how their outputs make the hits of the fit."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import TypeVar

from tripletfit.model.arith.program import Program, Recorder
from tripletfit.model.arith.value import constant
from tripletfit.model.arith.words import Format, Layout
from tripletfit.model.base.constants import SLIDE_ROUNDS_ON_DISCS
from tripletfit.model.config import Config
from tripletfit.model.fixed.hit_word import HitPorts, hit_layout
from tripletfit.model.fixed.parameters import parameters_of
from tripletfit.model.fixed.preparation.beam_point import beam_z
from tripletfit.model.fixed.preparation.points import Point
from tripletfit.model.fixed.preparation.sliding import Slid, slid_further, slides_on_discs

Word = TypeVar("Word")

BEAM_X, BEAM_Y, BEAM_Z = _BEAM = "beam_x", "beam_y", "beam_z"


@lru_cache(maxsize=16)
def preparation(config: Config, method: str) -> Program | None:
    """From each hit word to a new one, its `slide` and the track's `beam_z`. None if nothing is to be done."""
    rounds = SLIDE_ROUNDS_ON_DISCS if slides_on_discs(config) else int(config.detector.has_strips)
    rounds *= method != "merged"  # which cannot take up a slide
    if not (rounds or config.beam.constrain):
        return None
    hit = HitPorts.numbered(config, "")
    hits, slid = Recorder(hit.ports()), Slid(Point(hit.x, hit.y, hit.z), constant(0))
    for number in range(rounds):
        with hits.part(f"round{number}"):
            slid = slid_further(hits, hit, slid, config, last_round=number == rounds - 1)
    outputs = {"layer": hit.layer, **vars(slid.point)} | ({"slide": slid.slide} if rounds else {})
    if config.beam.constrain:
        outputs[BEAM_Z] = beam_z(hits, slid.point, config)
        if config.registers:
            outputs |= {name: parameters_of(config)[name]() for name in (BEAM_X, BEAM_Y)}
    return hits.finish("prepared", outputs)


def prepared_layout(config: Config, program: Program | None) -> Layout:
    """Of a hit of the fit."""
    if program is None:
        return hit_layout(config)
    layout = {name: word for name, word in program.output_layout.items() if name not in _BEAM}
    if BEAM_Z in program.output_layout:
        layout["is_beam"] = Format(1)
    return layout


def with_beam(
    hits: Sequence[Mapping[str, Word]], config: Config, word: Callable[[int, Format], Word]
) -> list[dict[str, Word]]:
    """The hits of the fit from prepared ones: the beam's point, if any, comes first. `word` makes a constant."""
    if not config.beam.constrain:
        return [dict(hit) for hit in hits]
    layout, beam = {"is_beam": Format(1), **hit_layout(config)}, config.beam
    own = {"is_beam": 1, "layer": len(config.detector.layers), "x": beam.x_mm, "y": beam.y_mm}
    point = {name: word(round(value / layout[name].step), layout[name]) for name, value in own.items()}
    point |= {name.removeprefix("beam_"): hits[0][name] for name in _BEAM if name in hits[0]}
    point |= {"slide": word(0, layout["z"])} if "slide" in hits[0] else {}
    return [
        point,
        *({name: hit[name] for name in hit if name not in _BEAM} | {"is_beam": word(0, Format(1))} for hit in hits),
    ]
