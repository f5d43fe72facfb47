"""From the seeds' triplets to whole tracks, for a plan that is not exhaustive. Model: `model.finding.linking`.

The chains of one depth go round together: choice, search, triplet fit, and back into the lists one hit longer.
"""

from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from tripletfit.hdl.finder.backplane import Backplane
from tripletfit.hdl.finder.chain_lists import ChainLists
from tripletfit.hdl.finder.chain_search import ChainSearch
from tripletfit.hdl.finder.counters import counted
from tripletfit.hdl.finder.lane import far_first
from tripletfit.hdl.finder.parts import forward, framed, framed_word, named, pick, taken
from tripletfit.hdl.finder.triplets import CandidateFit
from tripletfit.hdl.lib.delay_line import Stages
from tripletfit.hdl.lib.escort import Escort, fifo
from tripletfit.hdl.lib.ports import fields_of, set_fields, word_of
from tripletfit.hdl.lib.ram import ram
from tripletfit.model.finding.chains import LinkTable
from tripletfit.model.finding.cuts import link_cut_graph
from tripletfit.model.finding.plan import NOT_MISSED, TOTAL

_FINISHED = 512  # one block RAM deep


class Chaining(wiring.Component):
    """Takes the triplets that are `found`. Its own have their fit through the port `ask`."""

    def __init__(self, plane: Backplane, tables: Any, triplets: wiring.Signature, fit: CandidateFit, ask: Any) -> None:
        self._plane, self._tables, self._fit, self._ask, shapes = plane, tables, fit, ask, plane.shapes
        self._links, stage = LinkTable(plane.plan), range(len(plane.plan.stages))
        self._body = data.StructLayout({"track": shapes.track, "stage": stage, "turn": stage})
        self._chain = data.StructLayout(
            {**self._body.members, "far": shapes.hit, "near": shapes.hit, "state": fit.state}
        )
        ends = {name: self._chain[name].shape for name in ("far", "near", "stage", "turn")}
        self._tip = data.StructLayout(
            ends | {"count": shapes.track["count"].shape, "holed": 1, "chi2": fit.state["chi2"].shape}
        )
        super().__init__({"i": In(triplets), "o": Out(framed(track=shapes.track))})

    def elaborate(self, platform: object) -> Module:
        m, plane, capacity = Module(), self._plane, self._plane.hardware.chains
        m.submodules.lists = lists = ChainLists(plane, self._tip)
        m.submodules.search = search = ChainSearch(plane, self._tables, lists.o, self._fit, self._ask)
        m.submodules.bodies, m.submodules.states = bodies, states = (
            ram(self._body.size, capacity),
            ram(self._fit.state.size, capacity),
        )
        wiring.connect(m, lists.o, search.i)

        started, starts, loaded = self._started(m, lists.loading)
        grown, grows, paused = self._grown(m, self._linked(m, search.o, states.read_port()), bodies.read_port())
        stages = Stages(m)
        chain = stages.delay(self._chain(Mux(starts, started, grown)), "chain")
        fields = {"count": chain.track.count, "holed": chain.track.route.any(), "chi2": chain.state.chi2}
        m.d.comb += [
            lists.append.eq(stages.delay(starts | grows, "appends", reset=True)),
            lists.settled.eq(stages.delay(loaded | paused, "settled", reset=True)),
            set_fields(lists.tip, **fields_of(chain, ("far", "near", "stage", "turn")), **fields),
        ]
        for memory, word in ((bodies, Cat(chain.track, chain.stage, chain.turn)), (states, chain.state)):
            port = memory.write_port()
            m.d.comb += [port.en.eq(lists.append), port.addr.eq(lists.index), port.data.eq(word)]
        return m

    def _started(self, m: Module, loading: Value) -> tuple[Any, Value, Value]:
        """The seeds' triplets wait for the event before theirs. Returns a chain, whether it is one, and their end."""
        shapes, plan = self._plane.shapes, self._plane.plan
        m.submodules.seeded = seeded = fifo(self.i.payload.shape(), self._plane.hardware.triplets)
        forward(m, self.i, seeded.i, only=self.i.payload.found | self.i.payload.end)
        word, has_ended = self.i.payload.shape()(Value.cast(seeded.o.payload)), Signal()
        m.d.comb += seeded.o.ready.eq(loading & ~has_ended)
        m.d.sync += has_ended.eq(loading & (has_ended | (seeded.o.valid & word.end)))

        far, near, third = shapes.hits_of(word)
        outwards = shapes.of_extension("outwards", word.extension)
        slots, layers = (far_first(outwards, far[name], near[name]) for name in ("slot", "layer"))
        track = word_of(shapes.track, slots=slots, layers=layers, count=2, route=0, past_hole=0)
        turn = pick((start.turn for start in plan.starts), word.extension)
        pair = word_of(self._chain, track=track, stage=0, turn=turn, far=far, near=near, state=word.state)
        chain = self._extended(m, named(m, pair, "pair"), slice(self._links.first_start, None), word.extension, third)
        return chain, taken(seeded.o) & ~word.end, taken(seeded.o) & word.end

    def _linked(self, m: Module, triplets: Any, states: Any) -> Escort:
        """Whether each triplet `agrees` with its chain, and the chain's `state` before and after it."""
        word, stages, state = triplets.payload, Stages(m), self._fit.state
        m.submodules.link_cut = cut = self._plane.pipeline(link_cut_graph(self._plane.config, self._fit.layout))
        own = stages.line(state(stages.read(states, word.index)), "own")
        layout = data.StructLayout({name: shape for name, shape in word.shape().members.items() if name != "state"})
        result = data.StructLayout({"agrees": 1, "state": state})
        m.submodules.linked = linked = Escort(layout, result, 2 + cut.latency)
        forward(m, triplets, linked.i, word_of(layout, **fields_of(word, layout.members)))
        agrees = cut.o.agrees & stages.delay(word.found, "found", 2 + cut.latency)
        after = word_of(state, **fields_of(cut.o, state.members))
        m.d.comb += [
            set_fields(
                cut.i,
                **{f"chain_{name}": each for name, each in fields_of(own[1]).items()},
                **fields_of(stages.delay(word.state, "triplet", 2)),
            ),
            set_fields(linked.result, agrees=agrees, state=Mux(agrees, after, own[1 + cut.latency])),
        ]
        return linked

    def _grown(self, m: Module, linked: Escort, bodies: Any) -> tuple[Any, Value, Value]:
        """Send the chains that end. Returns one that goes on, whether there is one, and a depth's end."""
        plane, shapes, links, word = self._plane, self._plane.shapes, self._links, linked.o.payload
        m.submodules.finished = finished = fifo(self.o.payload.shape(), min(plane.hardware.tracks, _FINISHED))
        forward(m, finished.o, self.o)
        stages = Stages(m, finished.i.ready)
        m.d.comb += linked.o.ready.eq(stages.enable)

        # A chain takes the hits of its first link that has any.
        is_served, served_by = Signal(), Signal.like(word.link)
        takes = linked.answer.agrees & (~is_served | (word.link == served_by))
        stalls = word.last & ~word.pauses & ~is_served & ~takes
        with m.If(taken(linked.o)):
            m.d.sync += [
                is_served.eq(~word.last & (is_served | takes)),
                served_by.eq(Mux(is_served, served_by, word.link)),
            ]
        flags = stages.delay(
            Cat(takes, stalls, word.pauses, word.end) & linked.o.valid.replicate(4), "flags", 2, reset=True
        )
        takes, stalls, pauses, end = flags
        body = self._body(stages.delay(stages.read(bodies, word.index), "body"))
        state, word = stages.delay(linked.answer.state, "state", 2), stages.delay(word, "word", 2)

        far, near, third = shapes.hits_of(word)
        parent = named(m, word_of(self._chain, **fields_of(body), far=far, near=near, state=state), "parent")
        track, stage, has_hole = body.track, body.stage, body.track.route.any()
        needed = plane.config.min_hits + (has_hole & ~pick(links.leaves, stage))
        turns = stalls & pick(links.turns, stage) & ~(has_hole & pick(links.missed_first != NOT_MISSED, stage))
        goes_on = stages.enable & (takes | turns)
        has_space = counted(m, goes_on, stages.enable & end, [plane.counters["links", TOTAL]])
        m.d.comb += [
            finished.i.payload.eq(word_of(framed_word(track=shapes.track), track=track, end=end)),
            finished.i.valid.eq(end | (stalls & pick(links.ends, stage) & (track.count >= needed))),
        ]
        chain = Mux(takes, self._extended(m, parent, slice(links.first_start), word.link, third), self._turned(parent))
        return chain, goes_on & has_space, stages.enable & pauses & ~end

    def _extended(self, m: Module, chain: Any, links: slice, link: Value, hit: Any) -> Any:
        """`Chains.extended`, by one of those `links`."""
        shapes, track = self._plane.shapes, chain.track
        outwards, stack, target = (
            named(m, pick(getattr(self._links, name)[links], link), name) for name in ("outwards", "stack", "target")
        )
        route, hit = named(m, pick(self._links.missed[links] + 1, link), "route"), named(m, hit, "added")

        def with_hit(places: Any, new: Value) -> Value:
            appended = Cat(Mux(track.count == at, new, each) for at, each in enumerate(places))
            return Mux(outwards, appended, Cat(new, places))

        longer = word_of(
            shapes.track,
            slots=with_hit(track.slots, hit.slot),
            layers=with_hit(track.layers, hit.layer),
            count=track.count + 1,
            route=route | track.route,
            past_hole=Mux(route.any() & outwards, hit.layer + 1, track.past_hole),
        )
        ends = {"far": Mux(stack, chain.far, chain.near), "near": Mux(stack, chain.near, hit)}
        return word_of(self._chain, **fields_of(chain) | ends | {"track": longer, "stage": target})

    def _turned(self, chain: Any) -> Any:
        """Ready to grow outwards from its seed."""
        track = chain.track
        hits = [Cat(*hit) for hit in zip(track.slots, track.layers, strict=True)]
        far, near = (
            pick({count: hits[count - back] for count in range(3, len(hits) + 1)}, track.count) for back in (2, 1)
        )
        route = track.route | pick(self._links.missed_first + 1, chain.stage)
        turned = {
            "track": word_of(track.shape(), **fields_of(track) | {"route": route}),
            "stage": chain.turn,
            "turn": 0,
        }
        return word_of(self._chain, **fields_of(chain) | turned | {"far": far, "near": near})
