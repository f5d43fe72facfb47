"""What all steps of the finder share: the stored hits, the counters, the budget and the words that load tables."""

from collections.abc import Sequence

from amaranth import Module, Signal, Value
from amaranth.lib import data

from tripletfit.hdl.compile.pipeline import Pipeline
from tripletfit.hdl.compile.target import target_of
from tripletfit.hdl.finder.counters import Counter, counted
from tripletfit.hdl.finder.shapes import Shapes
from tripletfit.hdl.lib.meter import Meter
from tripletfit.hdl.lib.ports import struct_of
from tripletfit.model.arith.graph import Graph
from tripletfit.model.arith.words import Layout
from tripletfit.model.config import Config
from tripletfit.model.config.hardware import BUDGET_BITS
from tripletfit.model.finding.counters import counters_of
from tripletfit.model.finding.finder_words import FinderWords, counter_field
from tripletfit.model.finding.tally import FLAGGED, LATE, capacity_of


class Backplane:
    """No step asks the hit store for anything. Each keeps a copy of what it needs of its own layers, from `written`.

    There, `adds` writes a hit and `marks` its row's mask of filled cells. `twins` writes the slot of a hit's twin.
    """

    def __init__(self, config: Config, words: FinderWords, steps: Sequence[str], load: Layout, budget: Signal) -> None:
        self.config, self.hardware, self.shapes = config, config.hardware, Shapes(config)
        shapes, self.plan = self.shapes, self.shapes.plan
        address = {"adds": 1, "event": shapes.event, "layer": shapes.layer, "slot": shapes.slot}
        lists = {"marks": 1, "row": shapes.row, "cell": shapes.cell, "mask": 1 << shapes.cell, "is_last": 1}
        hit = {"older": shapes.pointer, "point": shapes.point, "position": shapes.position}
        self.written = Signal(data.StructLayout(address | lists | hit), name="written")
        twin = data.StructLayout({"slot": shapes.slot, "exists": 1})
        self.twins = Signal(data.StructLayout(address | {"twin": twin}), name="twins")
        self.load, self.loads = Signal(struct_of(load), name="load"), Signal(name="loads")
        self.budget = budget

        # A lane counts the pairs of a hit, and the arbiter the tracks that it had to leave.
        amounts = {"pairs": 0 if "roads" in steps else shapes.slot + 1}
        undecided = {(LATE, "_arbiter"): (len(self.plan.sequences) * self.hardware.tracks).bit_length()}
        self.counters = {
            (step, label): Counter(
                words.trailer[counter_field(step, label)].bits,
                capacity_of(step, self.hardware),
                self.hardware.events,
                undecided.get((step, str(label)), amounts.get(step, 0)),
            )
            for step, label in counters_of(config, steps)
        }

    def pipeline(self, graph: Graph) -> Pipeline:
        return Pipeline(graph, self.hardware.stage_depth, target_of(self.config))

    def count_flags(self, m: Module, what: str, flagged: Value, end: Value) -> None:
        if counter := self.counters.get((FLAGGED, f"_{what}")):
            counted(m, flagged, end, [counter])

    def time(self, m: Module, part: str, meter: Meter, ends: Value | None = None, clocks: int = 1) -> None:
        """Hold a part to the budget, if it has one, and count what it drops. Its `works` stands for `clocks`."""
        if counter := self.counters.get((LATE, f"_{part}")):
            ends = meter.ends if ends is None else ends
            self.expire(m, meter, ends, clocks)
            counted(m, meter.starts & meter.expired, ends, [counter])

    def expire(self, m: Module, meter: Meter, ends: Value, clocks: int = 1) -> None:
        after_next = Signal(BUDGET_BITS + 1, init=clocks)
        with m.If(ends):
            m.d.sync += [after_next.eq(clocks), meter.expired.eq(0)]
        with m.Elif(meter.works & ~meter.expired):
            m.d.sync += [
                after_next.eq(after_next + clocks),
                meter.expired.eq(self.budget.any() & (after_next >= self.budget)),
            ]
