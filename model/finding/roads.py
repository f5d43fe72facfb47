"""From hits to fitted triplets through a pattern bank: the roads that fire, the hits in them, then the χ² cut."""

from collections.abc import Iterator, Mapping

import numpy as np

from tripletfit.model.base.arrays import Bools, Ints, blocks
from tripletfit.model.config.hardware import Hardware
from tripletfit.model.finding.associative_memory import AssociativeMemory, LayerHits, Roads
from tripletfit.model.finding.candidates import WindowSource
from tripletfit.model.finding.patterns import PatternBank
from tripletfit.model.finding.plan import Extension, Plan, Seed
from tripletfit.model.finding.search import HitSearch
from tripletfit.model.finding.tally import STEPS
from tripletfit.model.finding.track_rows import joined
from tripletfit.model.finding.triplets import TripletPool, Triplets

_BLOCK_ROADS, _BLOCK_TRIPLETS = 1 << 15, 1 << 15
_MIN_FILTER_BITS, _MAX_FILTER_BITS = 8, 15


class RoadSource:
    """A `CandidateSource`. A candidate is three hits that share a road."""

    steps: tuple[str, ...] = (*STEPS[:2], "roads", *STEPS[2:])
    advice = f"train the bank with more bank.phi_strips and bank.z_strips, {WindowSource.advice}"
    tables = None

    def __init__(self, bank: PatternBank, majority: int) -> None:
        self.bank, self._memory = bank, AssociativeMemory(bank, majority)

    def most_clocks(self, counts: Mapping[str, int], walk: int) -> int:
        return (self.bank.strips.sectors + counts["roads"] * len(self.bank.value)) * walk**2

    def triplets(self, search: HitSearch, plan: Plan) -> Triplets:
        seeds = [seed for seed in plan.seeds if seed.extensions]
        found: dict[Extension, list[Ints]] = {
            extension: [np.empty((3, 0), np.int32)] for seed in seeds for extension in seed.extensions
        }
        for roads in self._read_out(search):
            for seed in seeds:
                for road, pairs in self._pairs(search, roads, seed):
                    for extension in seed.extensions:
                        for pair, third in self._inside(search, roads, road, extension.third):
                            search.tally.expect("combinations", len(pair))
                            found[extension].append(joined(pairs[:, pair], third, extension.outwards))
        pool = TripletPool(search, plan)
        for extension, parts in found.items():
            rows = _new_ones(search, np.concatenate(parts, axis=1))
            for part in blocks(rows.shape[1], _BLOCK_TRIPLETS):
                pool.add(plan.seeded.index(extension), rows[:, part])
        return pool.triplets()

    def _read_out(self, search: HitSearch) -> list[Roads]:
        """The roads within the read-out limit, in blocks. All are counted before any is searched."""
        points, tally, kept = search.arithmetic.points, search.tally, []
        hits = [LayerHits(search.event[rows], points.phi[rows], points.z[rows]) for rows in search.store.rows]
        for fired in self._memory.roads(hits, tally.events):
            roads = np.array(fired, np.int32)[:, tally.admit("roads", 0, fired.event)]
            kept += [Roads(*roads[:, part]) for part in blocks(roads.shape[1], _BLOCK_ROADS)]
        return kept

    def _pairs(self, search: HitSearch, roads: Roads, seed: Seed) -> Iterator[tuple[Ints, Ints]]:
        """In pieces: the road of each pair, and the pairs."""
        for road, inner in self._inside(search, roads, np.arange(len(roads.event)), seed.inner):
            for place, outer in self._inside(search, roads, road, seed.outer):
                pairs = np.stack([inner[place], outer])
                room = search.admit("pairs", seed.pair, pairs)
                yield road[place[room]], pairs[:, room]

    def _inside(self, search: HitSearch, roads: Roads, road: Ints, layer: int) -> Iterator[tuple[Ints, Ints]]:
        windows = self.bank.windows(layer, roads.sector[road], roads.pattern[road])
        return search.store.search(
            layer, windows, roads.event[road], lambda count: search.tally.expect("comparisons", count)
        )


def _new_ones(search: HitSearch, rows: Ints) -> Ints:
    """Roads overlap, so a combination can come many times."""
    hardware = search.tally.hardware
    return rows[:, _passed_by_filter(search, rows, hardware) if hardware else _first_times(search, rows)]


def _packed(search: HitSearch, rows: Ints) -> Ints:
    """The limit on hits keeps those inside the detector below 2^21."""
    number: Ints = np.cumsum(search.arithmetic.inside, dtype=np.int64)
    return np.asarray(number[rows[0]] << 42 | number[rows[1]] << 21 | number[rows[2]])


def _first_times(search: HitSearch, rows: Ints) -> Ints:
    return np.sort(np.unique(_packed(search, rows), return_index=True)[1])


def filter_bits(hardware: Hardware) -> int:
    """The address bits of the block's memory of recent candidates."""
    return min(max((hardware.triplets - 1).bit_length(), _MIN_FILTER_BITS), _MAX_FILTER_BITS)


def filter_shifts(bits: int) -> tuple[int, int, int]:
    """A candidate's place in that memory is the exclusive or of its three slots, each rotated by one of these."""
    return 0, bits // 3, 2 * bits // 3


def _passed_by_filter(search: HitSearch, rows: Ints, hardware: Hardware) -> Bools:
    """The block drops a candidate if it equals the last one of its event that had the same place in the memory."""
    bits = filter_bits(hardware)
    last, place = (1 << bits) - 1, np.zeros(rows.shape[1], np.uint16)
    for hit, shift in zip(rows, filter_shifts(bits), strict=True):
        low = search.slots[hit] & last
        place ^= ((low << shift | low >> bits - shift) & last).astype(np.uint16)
    order = np.argsort(place, kind="stable")
    key, passed = _packed(search, rows)[order], np.ones(len(order), bool)
    passed[order[1:]] = key[1:] != key[:-1]
    return passed
