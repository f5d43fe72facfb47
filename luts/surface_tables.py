"""The window tables of a plan through any surfaces. `model.finding.surface_windows` reads them."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from tripletfit.luts.memory import Field, Memory
from tripletfit.luts.surface_tracks import GridHits, TrackGrid, incidence
from tripletfit.model.arith.words import Format
from tripletfit.model.base.arrays import Bools, Columns, Floats, Ints
from tripletfit.model.config import Config
from tripletfit.model.finding.cells import axis_over
from tripletfit.model.finding.plan import Extension, Seed
from tripletfit.model.finding.planning import plan_of
from tripletfit.model.finding.points import LENGTH_BITS, PHI_BITS, PHI_STEP, Grid
from tripletfit.model.finding.sequences import about_the_beam
from tripletfit.model.finding.surface_windows import (
    MAX_GAIN,
    PAIR_PLACE_BITS,
    PLACE_BITS,
    RECIPROCAL_BITS,
    TURN_BITS,
    SurfaceTables,
    TableSet,
)
from tripletfit.model.finding.twins import twin_errors
from tripletfit.model.finding.windows import GAIN_FRACTION_BITS, Axis
from tripletfit.model.geometry.surface import Surface

MEMORIES = ("pair_headers", "pair_windows", "third_headers", "third_windows")

_LAYER_BITS = 6
_PLACE_FIELDS = (
    Field("from_disc", 1, meaning="the place of the hit is its r, and else its z"),
    Field("place_shift", 4, meaning="the place's bin is (place >> place_shift) - place_first, clamped"),
    Field("place_first", LENGTH_BITS + 1, True),
    Field("to_disc", 1, meaning="the window runs along r and its depth is z; else the other way round"),
)
_PAIR_HEADER = (*(Field(name, _LAYER_BITS, meaning="a layer") for name in ("inner", "outer")), *_PLACE_FIELDS)
_THIRD_HEADER = (
    *(Field(name, _LAYER_BITS, meaning="a layer") for name in ("far", "near", "third")),
    *_PLACE_FIELDS,
    Field("turn_shift", 4, meaning="the turn's bin is |Δφ| >> turn_shift, clamped"),
    Field("falls", 1, meaning="the depth falls from the far hit to the third"),
    Field("first_face", LENGTH_BITS + 1, True, meaning="the depth at which a track enters the third layer"),
    Field("last_face", LENGTH_BITS + 1, True, meaning="and at which it leaves"),
)
_ALONG = (
    Field("along_low", LENGTH_BITS + 1, True, meaning="added to the lower end of the window, in steps of r or z"),
    Field("along_high", LENGTH_BITS + 1, True, meaning="added to the upper end"),
)
_PAIR_WORD = (Field("phi_reach", PHI_BITS - 1, False, PHI_STEP, "rad", "half width of the window in φ"), *_ALONG)
_THIRD_WORD = (
    Field("phi_low", PHI_BITS, True, PHI_STEP, "rad", "added to the lower end of the window, for Δφ ≥ 0"),
    Field("phi_high", PHI_BITS, True, PHI_STEP, "rad", "added to the upper end; below phi_low, the window is empty"),
    *_ALONG,
)

Table = tuple[dict[str, int], Columns]
"""A header, and words that are not yet rounded."""


def build_memories(config: Config) -> list[Memory]:
    plan, builder = plan_of(config), _Builder(config)
    twins, by_extension = list[Table](), dict[Extension, Table]()
    for layer in range(len(config.detector.layers)):  # the tables of a layer share its grid of tracks
        twins.append(builder.twin_table(layer))
        by_extension |= {each: builder.third_table(each) for each in plan.extensions if each.near == layer}
    pairs, thirds = [*map(builder.pair_table, plan.seeds), *twins], [by_extension[each] for each in plan.extensions]
    return [
        *_memories("pair", _PAIR_HEADER, _PAIR_WORD, pairs, f"{PAIR_PLACE_BITS} bits of the place"),
        *_memories(
            "third", _THIRD_HEADER, _THIRD_WORD, thirds, f"{TURN_BITS} bits of the turn, {PLACE_BITS} of the place"
        ),
    ]


def as_tables(memories: Sequence[Memory]) -> SurfaceTables:
    words = [{field.name: each[field.name] for field in each.fields} for each in memories]
    layouts = [{field.name: Format(field.bits, field.signed) for field in each.fields} for each in memories]
    return SurfaceTables(*(TableSet(words[at], words[at + 1], layouts[at], layouts[at + 1]) for at in (0, 2)))


def _memories(
    kind: str, header: tuple[Field, ...], word: tuple[Field, ...], tables: list[Table], address: str
) -> tuple[Memory, Memory]:
    headers = {field.name: np.array([each[field.name] for each, _ in tables], np.int64) for field in header}
    words = {field.name: field.outwards(np.stack([each[field.name] for _, each in tables])) for field in word}
    return (
        Memory(f"{kind}_headers", header, headers, "the table's number"),
        Memory(f"{kind}_windows", word, words, f"from the top: the table's number, {address}"),
    )


class _Builder:
    def __init__(self, config: Config) -> None:
        self._config, self._sigmas, self._steps = config, config.finder.window_sigmas, Grid.of(config.detector)
        self._surfaces, self._stacks = about_the_beam(config.detector.surfaces, config), config.detector.stacks
        self._tracks = lru_cache(maxsize=1)(self._tracks_through)

    def _tracks_through(self, layer: int, bits: int) -> tuple[Axis, TrackGrid]:
        """One for each edge between the bins of the layer's places."""
        surface = self._surfaces[layer]
        axis = axis_over(surface, self._steps, bits)
        places = np.clip(axis.edges() * self._step(surface.along), surface.low, surface.high)
        return axis, TrackGrid(self._config, layer, places)

    def _step(self, part: Callable[[float, float], Floats]) -> float:
        return float(abs(part(self._steps.r_step_mm, self._steps.z_step_mm)))

    def _place_header(self, axis: Axis, source: int, target: int) -> dict[str, int]:
        from_disc, to_disc = self._surfaces.is_disc[[source, target]]
        return {"from_disc": from_disc, "place_shift": axis.shift, "place_first": axis.first, "to_disc": to_disc}

    def pair_table(self, seed: Seed) -> Table:
        axis, tracks = self._tracks(seed.inner, PAIR_PLACE_BITS)
        chosen = tracks.crossing([seed.inner, seed.outer], seed.most_before, seed.most_between)
        inner, outer = hits = [tracks.hits(layer, chosen) for layer in (seed.inner, seed.outer)]
        frame, lever = _Frame(outer.surface, hits), outer.at.arc / inner.at.arc

        # The window in φ is for any track, and that along the layer for a line from the beam through the inner hit.
        by_phi, by_along = tracks.scatter(chosen, hits, [-1 / inner.at.r, 1 / outer.at.r], [-lever, np.ones(1)])
        phi_errors = sum((hit.sigmas[1] / hit.at.r) ** 2 for hit in hits)
        reach = np.abs(outer.at.phi - inner.at.phi) + self._margin(by_phi, frame.phi_factor, phi_errors) + 2 * PHI_STEP
        reach += sum(hit.play * np.abs(hit.heading[1]) / hit.at.r for hit in hits)
        slope, own = frame.steepest, inner.surface
        off_line = np.abs(frame.along(own.normal_r, own.normal_z)) + slope * np.abs(
            frame.depth(own.normal_r, own.normal_z)
        )
        margin = self._margin(by_along, frame.along_factor, frame.variance(outer) + lever**2 * frame.variance(inner))
        margin += lever * (own.spread * off_line + self._rounding(frame)) + outer.surface.spread * slope
        rise = frame.along(outer.at.r - inner.at.r, outer.at.z - inner.at.z)

        step = self._step(frame.along)
        ends = {
            "phi_reach": reach / PHI_STEP,
            "along_low": (rise - margin) / step,
            "along_high": (rise + margin) / step,
        }
        words = _by_place(_extremes(ends, np.nonzero(chosen)[0], (len(axis) + 1,)))
        return {"inner": seed.inner, "outer": seed.outer} | self._place_header(axis, seed.inner, seed.outer), words

    def twin_table(self, layer: int) -> Table:
        """Where a hit's track can have left another, earlier in the same layer. A coarse grid of tracks will do."""
        (coarse, tracks), surface = self._tracks(layer, PLACE_BITS), self._surfaces[layer]
        chosen = tracks.crossing([layer])
        hit = tracks.hits(layer, chosen)
        frame, (around, along) = _Frame(surface, [hit]), np.array(twin_errors(self._config.detector))[:, layer]
        reach = (2 * hit.play * np.abs(hit.heading[1]) + around) / hit.at.r / PHI_STEP + 2
        back, step = -2 * hit.play * frame.along(hit.heading[0], hit.heading[2]), self._step(frame.along)
        margin = along + self._rounding(frame)
        ends = {"along_low": (np.minimum(back, 0) - margin) / step, "along_high": (np.maximum(back, 0) + margin) / step}
        words = _by_place(_extremes(ends | {"phi_reach": reach}, np.nonzero(chosen)[0], (len(coarse) + 1,)))
        words = {
            name: np.pad(values, (0, (1 << PAIR_PLACE_BITS) - len(values)), "edge") for name, values in words.items()
        }
        return {"inner": layer, "outer": layer} | self._place_header(coarse, layer, layer), words

    def third_table(self, extension: Extension) -> Table:
        layers = extension.far, extension.near, extension.third
        axis, tracks = self._tracks(extension.near, PLACE_BITS)
        stacked = sum(any(a == layer for a, _ in self._stacks) for layer in layers)
        chosen = tracks.crossing(extension.layers, most_between=self._config.finder.max_holes + stacked)
        far, near, third = hits = [tracks.hits(layer, chosen) for layer in layers]
        target, way = third.surface, 1 if extension.outwards else -1
        frame, depth_step = _Frame(target, hits), self._step(target.depth)

        def change(part: Callable[[Floats, Floats], Floats], start: GridHits, end: GridHits) -> Floats:
            return part(end.at.r - start.at.r, end.at.z - start.at.z)

        run, rise = np.maximum(way * change(frame.depth, far, near), depth_step), change(frame.along, far, near)
        gain = np.clip(way * change(frame.depth, near, third) / run, -MAX_GAIN, MAX_GAIN)
        # Inwards, the tracks of the grid turn the other way.
        turn, weights = way * (near.at.phi - far.at.phi), [gain, -1 - gain, np.ones(1)]
        phi_rest = way * (third.at.phi - near.at.phi) - gain * turn
        along_rest = change(frame.along, near, third) - gain * rise

        order = slice(None, None, way)
        lever = (third.at.arc - near.at.arc) / (near.at.arc - far.at.arc)
        by_phi, by_along, by_turn = tracks.scatter(
            chosen,
            hits[order],
            [weight / hit.at.r for weight, hit in zip(weights, hits, strict=True)][order],
            [lever, -1 - lever, np.ones(1)][order],
            [-1 / far.at.r, 1 / near.at.r, np.zeros(1)][order],
        )
        phi_slope, slope = turn / run, way * rise / run
        phi_errors = along_errors = phi_play = along_play = np.zeros(1)
        for weight, hit in zip(weights, hits, strict=True):
            phi_errors = phi_errors + weight**2 * (
                (hit.sigmas[1] / hit.at.r) ** 2 + (phi_slope * frame.depth_error(hit)) ** 2
            )
            along_errors = along_errors + weight**2 * frame.variance(hit)
            # Within a layer's spread, a hit follows the track and not the line.
            ahead, play = frame.depth(hit.heading[0], hit.heading[2]), np.abs(weight) * hit.play
            phi_play = phi_play + play * np.abs(hit.heading[1] / hit.at.r - phi_slope * ahead)
            along_play = along_play + play * np.abs(frame.along(hit.heading[0], hit.heading[2]) - slope * ahead)
        rounded, gain_error = 2 + np.abs(gain), np.abs(gain) * 2.0**-RECIPROCAL_BITS + 2.0**-GAIN_FRACTION_BITS
        phi_margin = self._margin(by_phi, frame.phi_factor, phi_errors) + phi_play
        phi_margin += rounded * (PHI_STEP + np.abs(phi_slope) * depth_step) + np.abs(turn) * gain_error
        along_margin = self._margin(by_along, frame.along_factor, along_errors) + along_play
        along_margin += rounded * self._rounding(frame) + np.abs(rise) * gain_error
        turn_errors = sum((hit.sigmas[1] / hit.at.r) ** 2 for hit in (far, near))
        turn_margin = self._margin(by_turn, frame.phi_factor, turn_errors) + PHI_STEP
        turn_margin += sum(hit.play * np.abs(hit.heading[1]) / hit.at.r for hit in (far, near))

        ends: Columns = {}
        for name, centre, margin, step in (
            ("turn", turn, turn_margin, PHI_STEP),
            ("phi", phi_rest, phi_margin, PHI_STEP),
            ("along", along_rest, along_margin, self._step(frame.along)),
        ):
            ends |= {f"{name}_low": (centre - margin) / step, f"{name}_high": (centre + margin) / step}
        turns = Axis(
            max(min(math.ceil(np.abs(turn).max(initial=0) / PHI_STEP), 1 << 15).bit_length() - TURN_BITS, 0), TURN_BITS
        )
        side = float(target.normal_r + target.normal_z)
        faces = side * (target.position + way * np.array([-1, 1]) * target.spread) / depth_step
        header = {"far": extension.far, "near": extension.near, "third": extension.third, "turn_shift": turns.shift}
        header |= {"falls": int(way * side < 0), "first_face": math.floor(faces[0]), "last_face": math.floor(faces[1])}
        return header | self._place_header(axis, extension.near, extension.third), _by_turn(ends, chosen, turns)

    def _margin(self, scatter: tuple[Floats, Floats], factor: Floats, hit_variance: Floats | float) -> Floats:
        sigma, drift = scatter
        return np.asarray(self._sigmas * np.sqrt((factor * sigma) ** 2 + hit_variance) + factor * drift)

    def _rounding(self, frame: "_Frame") -> Floats:
        return self._step(frame.along) + frame.steepest * self._step(frame.depth)


class _Frame:
    """Tracks as a surface sees them. An offset across a track grows by a factor when it is followed to the surface."""

    def __init__(self, surface: Surface, hits: list[GridHits]) -> None:
        self.along, self.depth = surface.along, surface.depth
        heading = np.stack([hit.heading for hit in hits], axis=1)
        ahead = incidence(surface, heading)
        self.steepest: Floats = (np.abs(surface.along(heading[0], heading[2])) / ahead).max(axis=0)
        self.along_factor: Floats = np.hypot(1, self.steepest)
        self.phi_factor: Floats = np.hypot(1, (np.abs(heading[1]) / ahead).max(axis=0))

    def depth_error(self, hit: GridHits) -> Floats:
        return self.depth(hit.sigmas[0], hit.sigmas[2])

    def variance(self, hit: GridHits) -> Floats:
        """Of a hit's distance from its track, along the surface."""
        return np.asarray(self.along(hit.sigmas[0], hit.sigmas[2]) ** 2 + (self.steepest * self.depth_error(hit)) ** 2)


def _outer(name: str) -> tuple[np.ufunc, float]:
    """The function that widens this end of a window, and the end of an empty one."""
    return (np.fmin, np.inf) if name.endswith("_low") else (np.fmax, -np.inf)


def _extremes(ends: Columns, bins: Ints, shape: tuple[int, ...]) -> Columns:
    words = {}
    for name, values in ends.items():
        widen, empty = _outer(name)
        words[name] = np.full(shape, empty)
        widen.at(words[name].reshape(-1), bins, values)
    return words


def _by_place(at_edges: Columns) -> Columns:
    """A bin covers the tracks of both its edges."""
    return {name: _outer(name)[0](values[..., :-1], values[..., 1:]) for name, values in at_edges.items()}


def _by_turn(ends: Columns, chosen: Bools, turns: Axis) -> Columns:
    """Each track stands for all up to the next bending of the grid, and for their mirror images."""
    place, *_, bending = np.nonzero(chosen)
    following = np.arange(len(place)) + np.append(np.diff(bending) == 1, False)[: len(place)]
    spans = {name: _outer(name)[0](values, values[following]) for name, values in ends.items()}
    mirror = {
        f"{key}_{end}": -spans[f"{key}_{other}"]
        for key in ("turn", "phi")
        for end, other in (("low", "high"), ("high", "low"))
    }
    spans = {name: np.concatenate([values, mirror.get(name, values)]) for name, values in spans.items()}
    low, high = (np.floor(spans.pop(name).clip(-1, 1 << PHI_BITS)).astype(int) for name in ("turn_low", "turn_high"))
    turn = np.arange(len(turns))[:, None]
    turn, track = np.nonzero((high >= 0) & (turns.bin(low) <= turn) & (turn <= turns.bin(high)))
    bins, shape = turn * len(chosen) + np.tile(place, 2)[track], (len(turns), len(chosen))
    return _by_place(_extremes({name: values[track] for name, values in spans.items()}, bins, shape))
