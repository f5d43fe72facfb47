"""From the seeds' triplets to track candidates: chains pass through the plan's stages, depth by depth."""

from dataclasses import replace

import numpy as np

from tripletfit.model.arith.words import Layout
from tripletfit.model.base.arrays import Bools, Ints, blocks
from tripletfit.model.base.errors import InputError
from tripletfit.model.config import Config
from tripletfit.model.finding.cells import ranges
from tripletfit.model.finding.chains import Chains, LinkTable
from tripletfit.model.finding.cuts import LinkCut
from tripletfit.model.finding.extrapolating import extrapolated_hits
from tripletfit.model.finding.linker_memory import link as search_memory
from tripletfit.model.finding.linker_memory import search_clocks
from tripletfit.model.finding.plan import LINKED, NOT_MISSED, Lookup, Plan
from tripletfit.model.finding.search import HitSearch
from tripletfit.model.finding.tally import LIMITS, TooDenseError
from tripletfit.model.finding.track_rows import HOLE
from tripletfit.model.finding.triplets import Triplets, passing
from tripletfit.model.finding.twins import twin_test
from tripletfit.model.finding.windows import WindowTables

_BLOCK_CHAINS = 1 << 15
_LAYER_BITS = 6
KEPT_CHAINS = 4
"""Of those that end in the same two hits, unless the plan is exhaustive."""


class Linker:
    """`tables` serve the links that look up a window. `layout` is that of a triplet's fit."""

    def __init__(self, config: Config, plan: Plan, tables: WindowTables | None, layout: Layout, max_hits: int) -> None:
        self._config, self._plan, self._tables, self._links = config, plan, tables, LinkTable(plan)
        self._max_hits = min(max_hits, plan.max_hits)
        if not plan.exhaustive:
            self._cut = LinkCut(config, layout)
            twin_test(config)

    def __call__(self, search: HitSearch, seeded: Triplets) -> Chains:
        """The chains that have ended. Those of one event are in the block's order, sequence for sequence."""
        links, started = self._links, self._started(seeded)
        waiting: list[list[Chains]] = [[] for _ in range(links.depth.max() + 1)]
        finished = [started[np.empty(0, int)]]

        def send_on(chains: Chains) -> None:
            depth = links.depth[chains.stage]
            depths = np.flatnonzero(np.bincount(depth))
            for each in depths:
                waiting[each].append(chains[np.flatnonzero(depth == each)] if len(depths) > 1 else chains)

        send_on(started)
        for depth, parts in enumerate(waiting):
            if not parts:
                continue
            chains, waiting[depth] = Chains.join(parts), []
            if not self._plan.exhaustive:
                chains = chains[np.flatnonzero(_best(chains) & self._chosen_in_time(search, chains))]
                search.observe("best_chains", chains.rows)
            for block in blocks(len(chains), _BLOCK_CHAINS):
                ended, onward = self._grown(search, seeded, chains[block])
                finished.append(ended)
                send_on(onward)
        return Chains.join(finished)

    def _started(self, seeded: Triplets) -> Chains:
        """A triplet starts a chain in each sequence that opens with it."""
        links, plan = self._links, self._plan
        start, place = seeded.extension, np.arange(len(seeded.extension))
        if plan.exhaustive:
            opens = [[each.triple == start.link.extension.triple for each in plan.seeded] for start in plan.starts]
            start, place = np.nonzero(np.array(opens)[:, seeded.extension])
        link, each, hits = links.first_start + start, np.ones(len(start), np.int32), seeded.rows[:, place]
        outwards, (inner, middle, outer) = links.outwards[link], hits
        rows = np.full((self._max_hits, len(start)), HOLE, np.int32)
        rows[:2] = np.where(outwards, hits[:2], hits[1:])
        turn, far = np.array([start.turn for start in plan.starts])[start], np.where(outwards, inner, outer)
        state = seeded.fits[:, place]
        pairs = Chains(rows, 2 * each, 0 * each, turn, far, middle, NOT_MISSED * each, HOLE * each, state)
        return pairs.extended(links, link, np.where(outwards, outer, inner))

    def _grown(self, search: HitSearch, seeded: Triplets, chains: Chains) -> tuple[Chains, Chains]:
        """Those that end here, and those that go on: with one more hit, or turned."""
        links, stalled = self._links, np.ones(len(chains), bool)
        parent, link, children = self._children(search, seeded, chains)
        stalled[parent] = False
        has_hole = chains.missed != NOT_MISSED
        needed = self._config.min_hits + (has_hole & ~links.leaves[chains.stage])
        ended = chains[np.flatnonzero(stalled & links.ends[chains.stage] & (chains.count >= needed))]
        whole = ~has_hole | (links.missed_first[chains.stage] == NOT_MISSED)
        counter = links.counter[link]
        if len(turning := np.flatnonzero(stalled & links.turns[chains.stage] & whole)):
            order = np.argsort(np.append(parent, turning), kind="stable")
            children, counter = Chains.join([children, self._turned(chains[turning])])[order], 0 * order
        kept = search.admit_each("links", links.labels, counter, children.rows)
        return ended, children[kept]

    def _turned(self, chains: Chains) -> Chains:
        """Ready to grow outwards from their seed."""
        turned = replace(chains, stage=chains.turn, far=chains.from_end(1), near=chains.from_end(0))
        missed = np.maximum(self._links.missed_first[chains.stage], chains.missed)
        return replace(turned, turn=0 * chains.turn, missed=missed)

    def _children(self, search: HitSearch, seeded: Triplets, chains: Chains) -> tuple[Ints, Ints, Chains]:
        """The chains with one more hit, and which chain and link each has grown by."""
        links = self._links
        count = np.where(chains.count < self._max_hits, links.link_count[chains.stage], 0)
        parent, link = next(ranges(links.first_link[chains.stage], count, 1 << 62), (count[:0], count[:0]))
        allowed = np.flatnonzero((links.missed[link] == NOT_MISSED) | (chains.missed[parent] == NOT_MISSED))
        parent, link, state = parent[allowed], link[allowed], None
        if not len(link):
            return parent, link, chains[parent]
        # The links of one depth all look up their hits in the same way.
        match Lookup(links.lookup[link].max()):
            case Lookup.SEEDED:
                found, hit = self._seeded_hits(search, seeded, chains.far[parent], chains.near[parent], link)
            case Lookup.EXTRAPOLATED:
                found, hit = extrapolated_hits(search, self._config, chains.rows[:, parent], links, link)
            case Lookup.WINDOW:
                found, hit, state = self._window_hits(search, chains, parent, link)
        children = chains[parent[found]].extended(links, link[found], hit)
        return parent[found], link[found], children if state is None else replace(children, state=state)

    def _seeded_hits(self, search: HitSearch, seeded: Triplets, far: Ints, near: Ints, link: Ints) -> tuple[Ints, Ints]:
        """The last hit of every triplet that starts with a chain's last two."""
        every = [each for stage in self._plan.stages for each in stage.links]
        triples = dict.fromkeys(every[number].extension.triple for number in np.flatnonzero(np.bincount(link)))
        wanted = np.array([extension.triple in triples for extension in self._plan.seeded])
        rows, layers = seeded.rows[:, np.flatnonzero(wanted[seeded.extension])], search.batch.layer
        stored, sought = (
            (first.astype(np.int64) * len(layers) + second) << _LAYER_BITS | layer
            for first, second, layer in ((rows[0], rows[1], layers[rows[2]]), (far, near, self._links.third[link]))
        )
        timely = np.flatnonzero(self._linked_in_time(search, rows, far, near, link))
        try:
            matches = search_memory(stored, sought[timely], max_matches=LIMITS["links"])
        except InputError:
            raise TooDenseError("links") from None
        return timely[matches.search], rows[2, matches.stored]

    def _linked_in_time(self, search: HitSearch, rows: Ints, far: Ints, near: Ints, link: Ints) -> Bools:
        """In the block, each link has a linker with the triplets `rows` of its own layers."""
        links, hardware, timely = self._links, self._config.hardware, np.ones(len(link), bool)
        for each in np.unique(link) if search.tally.budget else ():
            own, layers = np.flatnonzero(link == each), search.batch.layer
            triple = [layers[far[own[0]]], layers[near[own[0]]], links.third[each]]
            held = rows.take(np.flatnonzero(np.equal(layers[rows].T, triple).all(axis=1)), axis=1)
            stored, sought = (
                (search.slots[first] | search.slots[second] << hardware.slot_bits, search.event[first])
                for first, second in ((held[0], held[1]), (far[own], near[own]))
            )
            clocks = search_clocks(stored, sought, 2 * hardware.slot_bits, hardware.triplets)
            timely[own] = search.tally.in_time(f"links{links.labels[links.counter[each]]}", sought[1], clocks)
        return timely

    def _chosen_in_time(self, search: HitSearch, chains: Chains) -> Bools:
        """In the block, the chains of a depth find their rivals in a linker."""
        if not search.tally.budget:
            return np.ones(len(chains), bool)
        hardware, event = self._config.hardware, search.event[chains.near]
        bits = hardware.slot_bits + (len(self._config.detector.layers) - 1).bit_length()
        far, near = (
            search.slots[hit] | search.batch.layer[hit].astype(np.int64) << hardware.slot_bits
            for hit in (chains.far, chains.near)
        )
        keys = far | near << bits | chains.turn.astype(np.int64) << 2 * bits, event
        key_bits = 2 * bits + (len(self._plan.stages) - 1).bit_length()
        return search.tally.in_time("choice", event, search_clocks(keys, keys, key_bits, hardware.chains))

    def _window_hits(self, search: HitSearch, chains: Chains, parent: Ints, link: Ints) -> tuple[Ints, Ints, Ints]:
        """The hits that make a good triplet of the chain's curvature, in the nearest layer that has any.

        The block fits all. Software fits a chain's further layers only if the nearest with a hit in its window fails.
        """
        assert self._tables is not None and search.are_first_twins is not None
        links, points = self._links, search.arithmetic.points
        far, near = chains.far[parent], chains.near[parent]
        windows = self._tables.thirds(links.table[link], points.at(far), points.at(near))
        windows = search.in_time("chains", 0, links.third[link], windows, search.events_of(near))
        pieces = [np.stack(piece) for piece in search.inside(links.third[link], windows, near)]
        found, hit = np.concatenate([np.empty((2, 0), np.int32), *pieces], axis=1)
        first = np.flatnonzero(search.are_first_twins(hit, far[found]))
        found, hit = found[first], hit[first]

        def linked(tried: Ints) -> Ints:
            at = found[tried]
            rows = np.stack([far[at], near[at], hit[tried]]).astype(np.int32)
            rows = np.where(links.outwards[link[at]], rows, rows[::-1])
            search.admit_each("candidates", [LINKED], 0, rows)
            good, fits = passing(search, rows, LINKED)
            kept = search.admit_each("triplets", [LINKED], 0, rows.take(good, axis=1))
            tried = tried[good[kept]]
            agrees, state = self._cut(chains.state[:, parent[found[tried]]], fits[:, kept])
            return np.vstack([tried, state])[:, agrees]

        at_once = _first_links(parent[found], found) | (search.tally.hardware is not None)
        results, served = linked(np.flatnonzero(at_once)), np.zeros(len(chains), bool)
        served[parent[found[results[0]]]] = True
        if len(others := np.flatnonzero(~at_once & ~served[parent[found]])):
            results = np.hstack([results, linked(others)])
            results = results[:, np.argsort(results[0])]
        results = results[:, _first_links(parent[found[results[0]]], found[results[0]])]
        return found[results[0]], hit[results[0]], results[1:]


def _first_links(parent: Ints, link: Ints) -> Bools:
    """Of items in the order of their chains and links, those that have their chain's first link."""
    opens = np.diff(parent, prepend=-1) != 0
    return np.asarray(link == link[opens][np.cumsum(opens) - 1])


def _best(chains: Chains) -> Bools:
    """Of the chains that end in the same two hits: the longest, then those with no hole, and of these the best few.

    Inwards, only those of one seed compete: one that was seeded further out is longer, but no better.
    """
    pair = chains.near.astype(np.int64) << 32 | chains.far
    order = np.argsort(pair)
    merit = 2 * chains.count - (chains.missed != NOT_MISSED)
    rivals = np.cumsum(np.diff(pair[order], prepend=0) != 0) * (chains.turn.max(initial=0) + 1) + chains.turn[order]
    key = (rivals + 1 << _LAYER_BITS) - 1 - merit[order]
    by_merit = np.argsort(key, kind="stable")
    order, key = order[by_merit], key[by_merit]
    opens = np.diff(key >> _LAYER_BITS, prepend=-1) != 0
    longest = key == key[opens][np.cumsum(opens) - 1]
    order, key = order[longest], key[longest]
    stays = np.zeros(len(chains), bool)
    stays[order] = True
    if len(crowded := key[KEPT_CHAINS:][key[KEPT_CHAINS:] == key[:-KEPT_CHAINS]]):
        own = np.flatnonzero(np.isin(key, crowded))
        order, key = order[own], key[own]
        order = order[np.lexsort((order, chains.state[-1, order], key))]
        stays[order[KEPT_CHAINS:][key[KEPT_CHAINS:] == key[:-KEPT_CHAINS]]] = False
    return stays
