"""What a triplet crosses: the layers of its hits, and the passive and skipped ones between them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add

from tripletfit.model.arith.bundles import select_all
from tripletfit.model.arith.functions import any_of
from tripletfit.model.arith.logarithm import Log
from tripletfit.model.arith.value import Fixed, constant, scope, select, table
from tripletfit.model.config import Config
from tripletfit.model.config.layer import Layer
from tripletfit.model.fixed.bounds import MIN_INCIDENCE
from tripletfit.model.fixed.direction import Direction, on_disc
from tripletfit.model.fixed.gaps import scatterers_between
from tripletfit.model.fixed.hit_word import HitPorts, layer_log, squared_radius


@dataclass(frozen=True, eq=False)
class Scatterer:
    """What the track goes through in one layer. `loss` is in mm of bending radius."""

    x_over_x0: Log
    loss: Log


@dataclass(frozen=True, eq=False)
class InnerScatterer(Scatterer):
    """A layer between two hits. Where a triplet crosses fewer of them than the graph has, the others are empty."""

    behind: Log  # f, as a share of the segment
    ahead: Log  # 1 − f


@dataclass(frozen=True)
class Material:
    """In order along the track."""

    start: Scatterer
    first: list[InnerScatterer]
    middle: Scatterer
    second: list[InnerScatterer]
    too_many_holes: Fixed

    @property
    def thickness(self) -> Log:
        """X/X0 of all that scatters between the first hit and the last."""
        return reduce(add, (each.x_over_x0 for each in (*self.first, *self.second, self.middle)))


def loses_energy(config: Config) -> bool:
    """Between the first layer's front and the last one's, that is. A fit sees no other loss."""
    detector = config.detector
    first, *_, last = detector.layer_scatterers
    return any(
        each.energy_loss_gev for each in detector.scatterers[slice(None) if detector.has_discs else slice(first, last)]
    )


def triplet_material(hits: Sequence[HitPorts], at: Sequence[Direction], config: Config) -> Material:
    detector, between = config.detector, scatterers_between(config)
    start, middle = (
        Scatterer(
            *(
                _traversed(layer_log(values, hit, config), track.incidence(on_disc(hit, config)), config)
                for values in (
                    detector.per_layer("x_over_x0"),
                    detector.per_layer("energy_loss_gev") / config.as_built.detector.gev_per_mm,
                )
            )
        )
        for hit, track in zip(hits[:2], at, strict=False)
    )
    start = Scatterer(start.x_over_x0, start.loss.unless(hits[0].is_beam))
    if not (any(between.values()) or loses_energy(config)):
        return Material(start, [], middle, [], constant(0))
    with scope("first"):
        first, skips_first = _Gap(hits[:2], at[:2], between, config).crossed()
    with scope("second"):
        second, skips_second = _Gap(hits[1:], at[1:], between, config).crossed()
    return Material(start, first, middle, second, any_of(skips_first, skips_second).named("too_many_holes"))


def _traversed(amount: Log, incidence: Log, config: Config) -> Log:
    return amount / incidence if config.detector.path_length else amount


class _Gap:
    """The way between two hits. Their layers address a table of the scatterers that may lie on it."""

    def __init__(
        self,
        hits: Sequence[HitPorts],
        at: Sequence[Direction],
        between: dict[tuple[int, int], list[Layer]],
        config: Config,
    ) -> None:
        self._hits, self._at, self._config, self._precision = hits, at, config, at[0].sin_theta.precision
        # The first kind of gap is that of too many holes.
        self._kinds = [(), *dict.fromkeys(map(tuple, between.values()))]
        kind_of = {pair: self._kinds.index(tuple(layers), 1) for pair, layers in between.items()}
        bits = hits[1].layer.format.bits
        address = hits[0].layer.scaled(bits) + hits[1].layer
        kinds = [kind_of.get(divmod(pair, 1 << bits), 0) for pair in range(address.hi + 1)]
        self._kind = table(address, kinds, 0).named("gap")

    def crossed(self) -> tuple[list[InnerScatterer], Fixed]:
        """The scatterers, and whether the hits' layers are too far apart."""
        scatterers = []
        for slot in range(max(map(len, self._kinds))):
            with scope(f"slot{slot}"):
                scatterers.append(self._scatterer([kind[slot] if slot < len(kind) else None for kind in self._kinds]))
        return scatterers, self._kind < 1

    def _scatterer(self, layers: list[Layer | None]) -> InnerScatterer:
        """`layers` has one for each kind of gap."""
        spare, precision = next(filter(None, layers)), self._precision

        def word(quantity: Callable[[Layer], float], like: Fixed) -> Fixed:
            numbers = (min(max(quantity(layer or spare), like.least), like.most) for layer in layers)
            return table(self._kind, [constant(number, like.frac).lo for number in numbers], like.frac)

        def log(quantity: Callable[[Layer], float]) -> Log:
            return Log.from_table(self._kind, [quantity(layer or spare) for layer in layers], precision)

        def holds(condition: Callable[[Layer | None], bool]) -> Fixed:
            return table(self._kind, [int(condition(layer)) for layer in layers], 0)

        is_disc = holds(lambda layer: bool((layer or spare).surface.is_disc))
        r2, z = [squared_radius(hit) for hit in self._hits], [hit.z for hit in self._hits]
        (r_start, r_end), (start, end) = (Log.of(each, precision).root().floored() for each in r2), self._at

        # How far the layer lies from the two hits: a cylinder in r², and a disc in z.
        own_r2, own_z = word(lambda layer: layer.radius_mm**2, r2[0]), word(lambda layer: layer.z_mm, z[0])
        to_start, to_end = (
            Log.of(select(is_disc, _as_integer(own_z - z[hit]), _as_integer(own_r2 - r2[hit])), precision)
            for hit in (0, 1)
        )
        lies_between, odds = to_start.negative ^ to_end.negative, abs(to_start / to_end)

        # On a circle r·sin τ is linear in r², and a path is nearly Δ(r²) over the sum of r·cos τ at its ends.
        radius = log(lambda layer: layer.radius_mm)
        sine = (r_start * start.sin_tilt + r_end * end.sin_tilt * odds) / (radius * (1 + odds))
        cosine = abs(1 - sine.squared()).root().floored().at_least(MIN_INCIDENCE)
        paths = (radius * cosine + r_end * abs(end.cos_tilt)) / (radius * cosine + r_start * abs(start.cos_tilt))
        odds = select_all(is_disc, odds, odds * paths)  # f/(1 − f)
        ahead = 1 / (1 + odds)
        behind = (odds * ahead).named("behind")

        empty = holds(lambda layer: layer is None) | ~lies_between
        if self._may_pass_beyond(layers):
            along = [
                select_all(is_disc, r, Log.of(hit.z, precision))
                for r, hit in zip((r_start, r_end), self._hits, strict=True)
            ]
            place = ahead * along[0] + behind * along[1]
            inside = is_disc & log(lambda layer: layer.r_min_mm).exceeds(place)
            empty |= place.exceeds(log(lambda layer: float(layer.surface.high))) | inside
        incidence = Direction(start.sin_theta, start.cos_theta, sine, cosine).incidence(is_disc)
        gev_per_mm = self._config.as_built.detector.gev_per_mm
        x_over_x0, loss = (
            _traversed(amount, incidence, self._config)
            for amount in (log(lambda layer: layer.x_over_x0), log(lambda layer: layer.energy_loss_gev / gev_per_mm))
        )
        # The curvature is that at the first hit, so a loss before it does not count.
        return InnerScatterer(x_over_x0.unless(empty), loss.unless(empty | self._hits[0].is_beam), behind, ahead)

    def _may_pass_beyond(self, layers: list[Layer | None]) -> bool:
        """In a barrel, a track can pass beyond the end of a layer only if that is shorter than some other."""
        detector = self._config.detector
        longest = detector.per_layer("half_length_mm").max()
        return detector.has_discs or any(layer.half_length_mm < longest for layer in layers if layer)


def _as_integer(value: Fixed) -> Fixed:
    """Where only a ratio counts, so that one logarithm serves for two units."""
    return value.scaled(value.frac)
