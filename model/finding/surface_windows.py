"""Windows on cylinders and discs alike, from tables that all share one memory.

A pair of hits gives a straight line in r and z, and φ changes evenly along it. That line is followed to the two faces
of the third layer, and the table adds what bending, scattering and errors can do.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from tripletfit.model.arith.functions import normalise, tabulate
from tripletfit.model.arith.graph import build_graph
from tripletfit.model.arith.integer_backend import Evaluator
from tripletfit.model.arith.value import Fixed, add_or_subtract, constant, port, select, table
from tripletfit.model.arith.words import Format, Layout, width_of
from tripletfit.model.base.arrays import Columns, Ints
from tripletfit.model.finding.points import PHI_BITS, POINT_LAYOUT, PointColumns, hit_columns
from tripletfit.model.finding.windows import GAIN_FRACTION_BITS, Signals, Windows, load_word, mirrored, window_signals

PAIR_PLACE_BITS, PLACE_BITS, TURN_BITS = 6, 4, 3
MAX_GAIN, RECIPROCAL_BITS = 128, 11


class Hit(NamedTuple):
    phi: Fixed
    r: Fixed
    z: Fixed

    def along(self, is_disc: Fixed) -> Fixed:
        return select(is_disc, self.r, self.z)

    def depth(self, is_disc: Fixed) -> Fixed:
        return select(is_disc, self.z, self.r)


def hit_ports(name: str) -> Hit:
    return Hit(**{field: port(f"{name}_{field}", word) for field, word in POINT_LAYOUT.items()})


def fields_at(address: Fixed, words: Columns) -> Signals:
    return {name: table(address, column.tolist(), 0).named(name) for name, column in words.items()}


Read = Callable[[Fixed], Signals]
"""The word at an address within one table."""


def pair_window(header: Signals, read: Read, hit: Hit) -> Signals:
    word, along = read(_place(header, hit, PAIR_PLACE_BITS)), hit.along(header["to_disc"])
    width = word["phi_reach"].scaled(1).floor(0)
    return window_signals(hit.phi - word["phi_reach"], width, along + word["along_low"], along + word["along_high"])


def third_window(header: Signals, read: Read, far: Hit, near: Hit) -> Signals:
    to_disc, falls = header["to_disc"], header["falls"]
    turn = (near.phi - far.phi).wrap(PHI_BITS, signed=True).named("turn")
    turn_bin = (abs(turn) >> header["turn_shift"]).clamp(0, (1 << TURN_BITS) - 1)
    word = read(turn_bin.scaled(PLACE_BITS).floor(0) + _place(header, near, PLACE_BITS))

    # The gains are the way to each face over the way between the two hits, both along the third layer's normal.
    depth = near.depth(to_disc)
    run = add_or_subtract(falls, 0, depth - far.depth(to_disc)).clamp(1, np.inf).named("run")
    fraction, length = normalise(run, RECIPROCAL_BITS)
    inverse = tabulate(lambda f: 1 / (1 + f), fraction, RECIPROCAL_BITS, 16)
    ways = (add_or_subtract(falls, 0, header[face] - depth) for face in ("first_face", "last_face"))
    least, most = (
        ((way * inverse).scaled(1).floor(GAIN_FRACTION_BITS) >> length).clamp(
            -MAX_GAIN, MAX_GAIN - 2**-GAIN_FRACTION_BITS
        )
        for way in ways
    )

    along = near.along(to_disc)
    rise = (along - far.along(to_disc)).named("rise")
    low, high = mirrored(rise < 0, along, (abs(rise) * least).floor(0), (abs(rise) * most).floor(0))
    phi_low, phi_high = (abs(turn) * least).floor(0) + word["phi_low"], (abs(turn) * most).floor(0) + word["phi_high"]
    phi_start, _ = mirrored(turn < 0, near.phi, phi_low, phi_high)
    width = select(word["phi_high"] < word["phi_low"], constant(-1), (phi_high - phi_low).clamp(-1, 2**PHI_BITS - 1))
    return window_signals(phi_start, width, low + word["along_low"], high + word["along_high"])


def _place(header: Signals, hit: Hit, bits: int) -> Fixed:
    """The bin of the hit's place along its own layer."""
    return ((hit.along(header["from_disc"]) >> header["place_shift"]) - header["place_first"]).clamp(0, (1 << bits) - 1)


@dataclass(frozen=True)
class TableSet:
    """Tables of one size: a word of `headers` for each, and all their `words` end to end."""

    headers: Columns
    words: Columns
    header_layout: Layout
    word_layout: Layout

    def evaluator(self, window: Callable[..., Signals], *names: str) -> Evaluator:
        count, depth = (len(next(iter(columns.values()))) for columns in (self.headers, self.words))
        number, hits = port("table", Format.holding(0, count - 1)), [hit_ports(name) for name in names]
        known = number.clamp(0, count - 1)
        start = known.scaled((depth // count).bit_length() - 1).floor(0)
        ends = window(fields_at(known, self.headers), lambda address: fields_at(start + address, self.words), *hits)
        ports = [number, *(field for hit in hits for field in hit)]
        return Evaluator(build_graph(ports, {field.name: ends[field.name] for field in fields(Windows)}), np.int32)


class SurfaceTables:
    """The `WindowTables` of a plan that is not exhaustive."""

    def __init__(self, pairs: TableSet, thirds: TableSet) -> None:
        self.sets = pairs, thirds
        self._pairs, self._thirds = pairs.evaluator(pair_window, "hit"), thirds.evaluator(third_window, "far", "near")

    def pairs(self, seed: Ints | int, hits: PointColumns) -> Windows:
        return Windows(**self._pairs(hit_columns("hit", hits) | {"table": np.broadcast_to(seed, len(hits["phi"]))}))

    def thirds(self, extension: Ints | int, far: PointColumns, near: PointColumns) -> Windows:
        hits = hit_columns("far", far) | hit_columns("near", near)
        return Windows(**self._thirds(hits | {"table": np.broadcast_to(extension, len(far["phi"]))}))

    @property
    def load_layout(self) -> Layout:
        layouts = [layout for each in self.sets for layout in (each.header_layout, each.word_layout)]
        depths = [len(next(iter(each.words.values()))) for each in self.sets]
        return load_word(max(map(width_of, layouts)), max(depths), len(layouts))
