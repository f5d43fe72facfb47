"""What a triplet crosses: the layers of its hits, and the passive and skipped ones between them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product

from tripletfit.model.arith.functions import any_of
from tripletfit.model.arith.logarithm import Log
from tripletfit.model.arith.value import Fixed, table
from tripletfit.model.config import Config
from tripletfit.model.config.layer import Layer
from tripletfit.model.fixed.bounds import MIN_INCIDENCE
from tripletfit.model.fixed.geometry import Geometry
from tripletfit.model.fixed.hit_word import HitPorts, per_layer
from tripletfit.model.fixed.incidence import Normals, mean_theta, polar_sine


@dataclass(frozen=True, eq=False)
class Crossing:
    """A layer on the track's way. `loss` is at normal incidence, in mm of bending radius."""

    x_over_x0: Log
    loss: Log
    incidence: Log  # the cosine of the angle to its normal


@dataclass(frozen=True, eq=False)
class Unseen(Crossing):
    """A layer between two hits. Where a triplet has fewer of them than the graph, the spare ones are empty."""

    behind: Log  # f, as a share of the segment
    ahead: Log  # 1 − f


@dataclass(frozen=True)
class Material:
    """In order along the track."""

    start: Crossing
    first: list[Unseen]
    middle: Crossing
    second: list[Unseen]
    too_many_holes: Fixed


@dataclass(frozen=True)
class _Place:
    """A shell between the layers of two hits, whose radii are `start` and `end`."""

    shell: Layer
    start: float
    end: float

    @property
    def area_share(self) -> float:
        return (self.shell.radius_mm**2 - self.start**2) / (self.end**2 - self.start**2)


def loses_energy(config: Config) -> bool:
    """Between the first layer's front and the last one's, that is. A fit sees no other loss."""
    first, *_, last = config.detector.layer_scatterers
    return any(shell.energy_loss_gev for shell in config.detector.scatterers[first:last])


def has_material(config: Config) -> bool:
    """Whether more counts than the scattering in the middle hit's layer."""
    return loses_energy(config) or any(_gaps(config).values())


def triplet_material(hits: Sequence[HitPorts], geometry: Geometry, config: Config) -> Material:
    normals, sin_theta = Normals(hits, config), polar_sine(mean_theta(geometry), config.formats.width("weight"))
    first, second = geometry.first, geometry.second
    headings = (
        first.azimuth_turns - first.half_bend_turns,
        first.azimuth_turns + first.half_bend_turns,
        second.azimuth_turns + second.half_bend_turns,
    )
    tilts = [(normals.sine(heading, hit), abs(normals.cosine(heading, hit))) for hit, heading in enumerate(headings)]
    start, middle = (
        Crossing(
            per_layer(config, "x_over_x0", hits[hit]),
            per_layer(config, "energy_loss_gev", hits[hit]) / config.detector.gev_per_mm,
            tilts[hit][1] * sin_theta,
        )
        for hit in (0, 1)
    )
    segments = [_Segment(hits[hit : hit + 2], tilts[hit : hit + 2], sin_theta, config) for hit in (0, 1)]
    too_many_holes = any_of(*(segment.too_many_holes() for segment in segments)).named("too_many_holes")
    return Material(start, segments[0].unseen(), middle, segments[1].unseen(), too_many_holes)


def _gaps(config: Config) -> dict[tuple[int, int], list[Layer]]:
    """For the layers of two hits in a row, the shells between them. Pairs that skip too many layers are left out."""
    detector, gaps = config.detector, {}
    for (start, here), (end, there) in product(enumerate(detector.layer_scatterers), repeat=2):
        if abs(end - start) <= 1 + config.finder.max_holes:
            way = 1 if there >= here else -1
            gaps[start, end] = [detector.scatterers[index] for index in range(here + way, there, way)]
    return gaps


class _Segment:
    """The way between two hits. `tilts` holds the sine and the cosine of the track's angle α to each one's normal."""

    def __init__(
        self, hits: Sequence[HitPorts], tilts: Sequence[tuple[Log, Log]], sin_theta: Log, config: Config
    ) -> None:
        self._hits, self._tilts, self._sin_theta, self._config = hits, tilts, sin_theta, config
        self._gaps, bits = _gaps(config), hits[0].layer.format.bits
        self._address = (hits[0].layer.scaled(bits) + hits[1].layer).named(f"gap_{hits[0].layer.name}")
        self._pairs = [divmod(address, 1 << bits) for address in range(self._address.hi + 1)]

    def too_many_holes(self) -> Fixed:
        return table(self._address, [int(pair not in self._gaps) for pair in self._pairs], 0)

    def unseen(self) -> list[Unseen]:
        return [self._crossing(slot) for slot in range(max(map(len, self._gaps.values())))]

    def _crossing(self, slot: int) -> Unseen:
        detector, precision = self._config.detector, self._sin_theta.precision
        layers = detector.layers
        places = {
            (start, end): _Place(shells[slot], layers[start].radius_mm, layers[end].radius_mm)
            for (start, end), shells in self._gaps.items()
            if slot < len(shells)
        }

        def looked_up(quantity: Callable[[_Place], float], empty: float | None = None) -> Log:
            """Where there is no such shell, any other's value will do unless `empty` is given."""
            spare = quantity(next(iter(places.values()))) if empty is None else empty
            values = [quantity(places[pair]) if pair in places else spare for pair in self._pairs]
            return Log.from_table(self._address, values, precision)

        # On a circle r·sin α is linear in r², and a path is nearly Δ(r²) over the sum of r·cos α at its ends.
        (sin_start, cos_start), (sin_end, cos_end) = self._tilts
        sine = sin_start * looked_up(lambda at: (1 - at.area_share) * at.start / at.shell.radius_mm)
        sine = sine + sin_end * looked_up(lambda at: at.area_share * at.end / at.shell.radius_mm)
        cosine = abs(1 - sine.squared()).root().floored().at_least(MIN_INCIDENCE)
        from_start = cosine + cos_start * looked_up(lambda at: at.start / at.shell.radius_mm)
        to_end = cosine + cos_end * looked_up(lambda at: at.end / at.shell.radius_mm)
        odds = looked_up(lambda at: at.area_share / (1 - at.area_share)) * to_end / from_start  # f/(1 − f)
        ahead = 1 / (1 + odds)
        behind = (odds * ahead).named(f"behind{slot}_{self._hits[0].layer.name}")

        x_over_x0 = looked_up(lambda at: at.shell.x_over_x0, 0)
        loss = looked_up(lambda at: at.shell.energy_loss_gev / detector.gev_per_mm, 0)
        # A track can pass beyond the end of a shell only if that is shorter than the layer of one of the hits.
        if any(at.shell.half_length_mm < layers[end].half_length_mm for pair, at in places.items() for end in pair):
            z_start, z_end = (Log.of(hit.z, precision) for hit in self._hits)
            reach = looked_up(lambda at: at.shell.half_length_mm)
            misses = (ahead * z_start + behind * z_end).exceeds(reach)
            x_over_x0, loss = x_over_x0.unless(misses), loss.unless(misses)
        return Unseen(x_over_x0, loss, cosine * self._sin_theta, behind, ahead)
