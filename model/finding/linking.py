"""From the seeds' triplets to track candidates: chains pass through the plan's stages, depth by depth."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tripletfit.model.arith.words import Layout
from tripletfit.model.base.arrays import Bools, Ints
from tripletfit.model.base.errors import InputError
from tripletfit.model.config import Config
from tripletfit.model.finding.cells import ranges
from tripletfit.model.finding.chains import Chains, LinkTable
from tripletfit.model.finding.cuts import LinkCut
from tripletfit.model.finding.extrapolating import extrapolated_hits
from tripletfit.model.finding.linker_memory import link as search_memory
from tripletfit.model.finding.plan import NOT_MISSED, Label, Lookup, Plan
from tripletfit.model.finding.search import HitSearch
from tripletfit.model.finding.tally import LIMITS, TooDenseError
from tripletfit.model.finding.track_rows import HOLE
from tripletfit.model.finding.triplets import Triplets, passing
from tripletfit.model.finding.twins import twin_test
from tripletfit.model.finding.windows import WindowTables

_BLOCK_LINKS = 1 << 16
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

    def __call__(self, search: HitSearch, seeded: dict[Label, Triplets]) -> Chains:
        links, started = self._links, self._started(search, seeded)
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
                chains = _best(chains)
                search.observe("best_chains", chains.rows)
            stalled = np.ones(len(chains), bool)
            for parent, children in self._children(search, seeded, chains):
                stalled[parent] = False
                send_on(children)
            needed = self._config.min_hits + ((chains.missed != NOT_MISSED) & ~links.leaves[chains.stage])
            if (ended := stalled & links.ends[chains.stage] & (chains.count >= needed)).any():
                finished.append(chains[np.flatnonzero(ended)])
            if (turning := stalled & links.turns[chains.stage]).any():
                send_on(self._turned(chains[np.flatnonzero(turning)]))
        return Chains.join(finished)

    def _started(self, search: HitSearch, seeded: dict[Label, Triplets]) -> Chains:
        links, starts = self._links, self._plan.starts
        parts = [seeded[start.link.extension.triple] for start in starts]
        triplets, start = Triplets.join(parts), np.repeat(np.arange(len(parts)), [len(part.rows.T) for part in parts])
        link, each = links.first_start + start, np.ones(len(start), np.int32)
        outwards, (inner, middle, outer) = links.outwards[link], triplets.rows
        rows = np.full((self._max_hits, len(start)), HOLE, np.int32)
        rows[:2] = np.where(outwards, triplets.rows[:2], triplets.rows[1:])
        turn, far = np.array([start.turn for start in starts])[start], np.where(outwards, inner, outer)
        pairs = Chains(rows, 2 * each, 0 * each, turn, far, middle, NOT_MISSED * each, HOLE * each, triplets.fits)
        return pairs.extended(links, link, np.where(outwards, outer, inner))

    def _turned(self, chains: Chains) -> Chains:
        """Those whose first hit can be a track's, ready to grow outwards from their seed."""
        missed = self._links.missed_first[chains.stage]
        turned = replace(chains, stage=chains.turn, far=chains.from_end(1), near=chains.from_end(0))
        turned = replace(turned, turn=0 * chains.turn, missed=np.maximum(missed, chains.missed))
        return turned[np.flatnonzero((missed == NOT_MISSED) | (chains.missed == NOT_MISSED))]

    def _children(
        self, search: HitSearch, seeded: dict[Label, Triplets], chains: Chains
    ) -> Iterator[tuple[Ints, Chains]]:
        """In pieces: the chains with one more hit, and which chain each has grown from."""
        links = self._links
        count = np.where(chains.count < self._max_hits, links.link_count[chains.stage], 0)
        for parent, link in ranges(links.first_link[chains.stage], count, _BLOCK_LINKS):
            allowed = np.flatnonzero((links.missed[link] == NOT_MISSED) | (chains.missed[parent] == NOT_MISSED))
            parent, link, state = parent[allowed], link[allowed], None
            # The links of one depth all look up their hits in the same way.
            match Lookup(links.lookup[link].max(initial=0)):
                case Lookup.SEEDED:
                    found, hit = self._seeded_hits(search, seeded, chains.far[parent], chains.near[parent], link)
                case Lookup.EXTRAPOLATED:
                    found, hit = extrapolated_hits(search, self._config, chains.rows[:, parent], links, link)
                case Lookup.WINDOW:
                    found, hit, state = self._window_hits(search, chains, parent, link)
            parent, link = parent[found], link[found]
            children = chains[parent].extended(links, link, hit)
            children = children if state is None else replace(children, state=state)
            kept = search.admit_each("links", links.labels, links.counter[link], children.rows)
            yield parent[kept], children if len(kept) == len(children) else children[kept]

    def _seeded_hits(
        self, search: HitSearch, seeded: dict[Label, Triplets], far: Ints, near: Ints, link: Ints
    ) -> tuple[Ints, Ints]:
        """The last hit of every triplet that starts with a chain's last two."""
        every = [each for stage in self._plan.stages for each in stage.links]
        triples = dict.fromkeys(every[number].extension.triple for number in np.flatnonzero(np.bincount(link)))
        rows, layers = Triplets.join(seeded[triple] for triple in triples).rows, search.batch.layer
        stored, sought = (
            (first.astype(np.int64) * len(layers) + second) << _LAYER_BITS | layer
            for first, second, layer in ((rows[0], rows[1], layers[rows[2]]), (far, near, self._links.third[link]))
        )
        try:
            matches = search_memory(stored, sought, max_matches=LIMITS["links"])
        except InputError:
            raise TooDenseError("links") from None
        return matches.search, rows[2, matches.stored]

    def _window_hits(self, search: HitSearch, chains: Chains, parent: Ints, link: Ints) -> tuple[Ints, Ints, Ints]:
        """The hits that make a good triplet of the chain's curvature, in the nearest layer that has any.

        A chain's further layers are fitted only if the nearest with a hit in its window fails.
        """
        assert self._tables is not None and search.are_first_twins is not None
        links, points, layers = self._links, search.arithmetic.points, search.batch.layer
        far, near = chains.far[parent], chains.near[parent]
        windows = self._tables.thirds(links.table[link], points[far], points[near])
        pieces = [np.stack(piece) for piece in search.inside(links.third[link], windows, near)]
        found, hit = np.concatenate([np.empty((2, 0), np.int32), *pieces], axis=1)
        first = np.flatnonzero(search.are_first_twins(hit, far[found]))
        found, hit = found[first], hit[first]

        def linked(tried: Ints) -> Ints:
            at, labels = found[tried], range(1 << _LAYER_BITS)
            rows = np.stack([far[at], near[at], hit[tried]]).astype(np.int32)
            rows = np.where(links.outwards[link[at]], rows, rows[::-1])
            search.admit_each("candidates", labels, layers[rows[1]], rows)
            good, triplets = passing(search, rows)
            kept = search.admit_each("triplets", labels, layers[triplets.rows[1]], triplets.rows)
            tried = tried[good[kept]]
            agrees, state = self._cut(chains.state[:, parent[found[tried]]], triplets.fits[:, kept])
            return np.vstack([tried, state])[:, agrees]

        nearest = _first_links(parent[found], found)
        results, served = linked(np.flatnonzero(nearest)), np.zeros(len(chains), bool)
        served[parent[found[results[0]]]] = True
        if len(others := np.flatnonzero(~nearest & ~served[parent[found]])):
            further = linked(others)
            results = np.hstack([results, further[:, _first_links(parent[found[further[0]]], found[further[0]])]])
        return found[results[0]], hit[results[0]], results[1:]


def _first_links(parent: Ints, link: Ints) -> Bools:
    """Of items in the order of their chains and links, those that have their chain's first link."""
    return np.asarray(link == link[np.searchsorted(parent, parent)])


def _best(chains: Chains) -> Chains:
    """Of the chains that end in the same two hits: the longest, then those with no hole, and of these the best few.

    Inwards, only those of one seed compete: one that was seeded further out is longer, but no better.
    """
    pair = chains.near.astype(np.int64) << 32 | chains.far
    merit = 2 * chains.count - (chains.missed != NOT_MISSED)
    order = np.lexsort((chains.state[-1], (chains.turn << _LAYER_BITS) - merit, pair))
    pair, turn, merit, place = pair[order], chains.turn[order], merit[order], np.arange(len(order))
    best = np.maximum.accumulate(np.where((np.diff(pair, prepend=0) != 0) | (np.diff(turn, prepend=0) != 0), place, 0))
    return chains[order[(merit == merit[best]) & (place - best < KEPT_CHAINS)]]
