"""The words inside the finder. A hit goes by its layer and its `slot`, its place among that layer's hits."""

from collections.abc import Iterable
from typing import Any

from amaranth import Cat, Mux, Value, signed
from amaranth.lib import data

from tripletfit.hdl.finder.parts import framed_word, pick
from tripletfit.hdl.lib.ports import struct_of, word_of
from tripletfit.luts.barrel_tables import radial_axes
from tripletfit.model.config import Config
from tripletfit.model.finding.planning import plan_of
from tripletfit.model.finding.points import LENGTH_BITS, PHI_BITS
from tripletfit.model.finding.search import block_cells
from tripletfit.model.fixed.hit_word import hit_layout


class Shapes:
    """A `point` lies `along` its layer, in z or a disc's r. `across` is the other of the two, or for the tables of an
    exhaustive plan the radial bin.

    A `candidate` has its extension's number in the plan, and the slots of the far, the near and the third hit.
    A `track` has its slots from the inside out, and `route`: 0, or 1 + the layer that it missed. An exhaustive plan
    needs no more. In another, `past_hole` is 1 + the layer of the hit that it found beyond that one on its way out.
    """

    def __init__(self, config: Config) -> None:
        self.plan, hardware, self.layers = plan_of(config), config.hardware, len(config.detector.layers)
        self.cells = [block_cells(config, layer) for layer in range(self.layers)]
        self.slot, self.layer = hardware.slot_bits, (self.layers - 1).bit_length()
        self.row, self.cell = self.cells[0].phi.bits, self.cells[0].z.bits
        self.max_hits = min(hardware.max_hits, self.plan.max_hits)
        self.is_disc = config.detector.surfaces.is_disc.tolist()
        # What is read after the seeds' search is kept for twice as many events.
        self.bank = hardware.event_buffers.bit_length() - 1
        self.late_bank = self.bank + 1
        self.event = self.late_bank + self.row + self.layer + 1

        exhaustive = self.plan.exhaustive
        self.radial_axes = radial_axes(config) if exhaustive else {}
        length = signed(LENGTH_BITS + (not exhaustive))
        across = max(axis.bits for axis in self.radial_axes.values()) if exhaustive else length
        self.point = data.StructLayout({"phi": PHI_BITS, "along": length, "across": across})
        self.position = struct_of({name: hit_layout(config)[name] for name in "xyz"})
        self.hit = data.StructLayout({"slot": self.slot, "layer": self.layer})
        self.pointer = data.StructLayout({"slot": self.slot, "is_last": 1})
        self.extension = range(len(self.plan.extensions))
        self.candidate = {"extension": self.extension, "slots": self.slots(3)}

        route = range(len(self.plan.sequences) if exhaustive else self.layers + 1)
        ways = {"layers": data.ArrayLayout(self.layer, self.max_hits), "count": range(self.max_hits + 1)}
        ways = {} if exhaustive else ways | {"past_hole": route}
        self.track = data.StructLayout({"slots": self.slots(self.max_hits), "route": route, **ways})
        has = 0 if exhaustive else self.layers
        self.by_layer = data.StructLayout({"slots": self.slots(self.layers), "has": has, "route": route})

    def slots(self, hits: int) -> data.ArrayLayout:
        return data.ArrayLayout(self.slot, hits)

    def candidate_word(self, **fields: Any) -> data.StructLayout:
        return framed_word(**self.candidate, **fields)

    def of_extension(self, name: str, extension: Value, among: Iterable[int] | None = None) -> Value:
        """An attribute of the extension with that number."""
        every = list(self.plan.extensions)
        return pick({at: getattr(every[at], name) for at in (self.extension if among is None else among)}, extension)

    def hits_of(self, candidate: Any) -> list[Any]:
        """The far, the near and the third."""
        layers = (self.of_extension(name, candidate.extension) for name in ("far", "near", "third"))
        return [word_of(self.hit, slot=slot, layer=layer) for slot, layer in zip(candidate.slots, layers, strict=True)]

    def inside_out(self, extension: Value, places: Iterable[Any]) -> Value:
        (far, near, third), outwards = places, self.of_extension("outwards", extension)
        return Mux(outwards, Cat(far, near, third), Cat(third, near, far))

    def count_of(self, track: Any) -> Value:
        return (
            pick((len(each.layers) for each in self.plan.sequences), track.route)
            if self.plan.exhaustive
            else track.count
        )

    def layers_of(self, track: Any) -> list[Value]:
        if not self.plan.exhaustive:
            return list(track.layers)
        padded = [(*each.layers, each.layers[-1]) for each in self.plan.sequences]
        return [pick((layers[place] for layers in padded), track.route) for place in range(self.max_hits)]

    def has_of(self, by_layer: Any) -> Value:
        """A bit for each layer in which a track has a hit."""
        if not self.plan.exhaustive:
            return Value.cast(by_layer.has)
        sequences = self.plan.sequences
        return Cat(pick((at in each.layers for each in sequences), by_layer.route) for at in range(self.layers))

    def coordinates(self, point: Any, is_disc: Value) -> dict[str, Value]:
        """As the graphs of a plan that is not exhaustive take them."""
        along, across = point.along, point.across
        return {"phi": point.phi, "r": Mux(is_disc, along, across), "z": Mux(is_disc, across, along)}
