"""Tracks in the making, and the plan's stages and links as arrays that all chains look up at once."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tripletfit.model.base.arrays import Bools, Ints
from tripletfit.model.finding.plan import NOT_MISSED, Plan
from tripletfit.model.finding.track_rows import HOLE


@dataclass(frozen=True)
class Chains:
    """Each array's last axis has the chains."""

    rows: Ints  # (places, chains): the hits from the inside out, and then `HOLE`
    count: Ints
    stage: Ints
    turn: Ints  # the stage from which it will grow outwards, until it does
    far: Ints  # the rows of the two hits that it grows from
    near: Ints
    missed: Ints  # a layer, or `NOT_MISSED`
    past_hole: Ints  # the row of the hit that it found beyond that layer on its way out, or `HOLE`
    state: Ints  # (`cuts.CHAIN_STATE`, chains)

    def __len__(self) -> int:
        return len(self.count)

    def __getitem__(self, index: Any) -> "Chains":
        if isinstance(index, slice):
            return Chains(*(values[..., index] for values in vars(self).values()))
        return Chains(*(values.take(index, axis=-1) for values in vars(self).values()))

    @staticmethod
    def join(parts: Sequence["Chains"]) -> "Chains":
        if len(parts) == 1:
            return parts[0]
        return Chains(*(np.concatenate(each, axis=-1) for each in zip(*(vars(p).values() for p in parts), strict=True)))

    def from_end(self, place: int) -> Ints:
        """The row of the outermost hit, or of one so many places before it."""
        return self.rows[self.count - 1 - place, np.arange(len(self))]

    def extended(self, links: "LinkTable", link: Ints, hit: Ints) -> "Chains":
        outwards, stack, misses = links.outwards[link], links.stack[link], links.missed[link] != NOT_MISSED
        rows = self.rows.copy()
        if not outwards.all():
            np.copyto(rows[1:], self.rows[:-1], where=~outwards)
        rows[np.where(outwards, self.count, 0), np.arange(len(hit))] = hit
        return replace(
            self,
            rows=rows,
            count=self.count + 1,
            stage=links.target[link],
            far=np.where(stack, self.far, self.near),
            near=np.where(stack, self.near, hit),
            missed=np.where(misses, links.missed[link], self.missed),
            past_hole=np.where(misses & outwards, hit, self.past_hole),
        )

    def shortened(self) -> "Chains":
        """Without the outermost hit."""
        rows, mended = self.rows.copy(), self.from_end(0) == self.past_hole
        rows[self.count - 1, np.arange(len(self))] = HOLE
        return replace(self, rows=rows, count=self.count - 1, missed=np.where(mended, NOT_MISSED, self.missed))


class LinkTable:
    """The links of all stages end to end, and after them those of the starts, from `first_start` on."""

    def __init__(self, plan: Plan) -> None:
        stages = plan.stages
        links = [link for stage in stages for link in stage.links]
        self.first_start = len(links)
        links += [start.link for start in plan.starts]
        self.labels = list(dict.fromkeys(link.counter for link in links))
        self.counter: Ints = np.array([self.labels.index(link.counter) for link in links])
        self.table: Ints = np.array([plan.extensions.get(link.extension, -1) for link in links])
        self.lookup: Ints = np.array([link.lookup.value for link in links])
        self.third: Ints = np.array([link.extension.third for link in links])
        self.outwards: Bools = np.array([link.extension.outwards for link in links])
        self.target: Ints = np.array([link.target for link in links])
        self.missed: Ints = np.array([link.missed for link in links])
        self.stack: Bools = np.array([link.stack for link in links])

        self.link_count: Ints = np.array([len(stage.links) for stage in stages])
        self.first_link: Ints = np.cumsum(self.link_count) - self.link_count
        self.depth: Ints = np.array([stage.depth for stage in stages])
        self.ends: Bools = np.array([stage.ends for stage in stages])
        self.leaves: Bools = np.array([stage.leaves for stage in stages])
        self.turns: Bools = np.array([stage.turns for stage in stages])
        self.missed_first: Ints = np.array([stage.missed for stage in stages])
