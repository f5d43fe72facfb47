"""Window tables or a pattern bank as the source of a finder's candidates, and the two finders on such a source."""

from functools import lru_cache, partial
from pathlib import Path

from tripletfit.luts.memory import Memory
from tripletfit.luts.window_tables import as_tables, load_memories
from tripletfit.model.arith.words import Layout, Words, from_integers, offsets_of
from tripletfit.model.base.names import DEFAULT_LINK
from tripletfit.model.config import Config
from tripletfit.model.config.hardware import MAX_TRACK_HITS
from tripletfit.model.finding.arithmetic import FloatArithmetic
from tripletfit.model.finding.bank_words import load_layout, load_words
from tripletfit.model.finding.candidates import WindowSource
from tripletfit.model.finding.cuts import FINE_FIT, TrackCuts, fine_triplet_cut
from tripletfit.model.finding.finder import TrackFinder
from tripletfit.model.finding.fixed_arithmetic import FixedArithmetic, finder_models
from tripletfit.model.finding.linking import Linker
from tripletfit.model.finding.patterns import PatternBank
from tripletfit.model.finding.planning import plan_of
from tripletfit.model.finding.roads import RoadSource
from tripletfit.model.finding.sagitta import material_between
from tripletfit.model.finding.sectors import Ownership
from tripletfit.model.finding.sources import CandidateSource, check_in_hardware
from tripletfit.model.io.cache import cache_root


def candidate_source(config: Config, tables: list[Memory] | PatternBank) -> CandidateSource:
    if isinstance(tables, PatternBank):
        return RoadSource(tables, config.bank.majority)
    return WindowSource(as_tables(config, tables), config)


@lru_cache(maxsize=4)
def _window_source(config: Config, _cache: Path) -> CandidateSource:
    return candidate_source(config, load_memories(config))


def window_source(config: Config, folder: Path | None) -> CandidateSource:
    """From a folder of tables, or else the cache's. Those are kept, for callers that find one event at a time."""
    return candidate_source(config, load_memories(config, folder)) if folder else _window_source(config, cache_root())


def table_load(config: Config, tables: list[Memory] | PatternBank, count: int | None = None) -> tuple[Layout, Words]:
    """The layout of the finder's port `tables`, and the words that load these, or the first `count` memories."""
    if isinstance(tables, PatternBank):
        return load_layout(tables.strips), load_words(tables)
    layout = as_tables(config, tables).load_layout
    at = offsets_of(layout)
    words = [
        word | address << at["address"] | number << at["table"]
        for number, table in enumerate(tables[:count])
        for address, word in enumerate(table.words())
    ]
    return layout, from_integers(layout, [*words[:-1], words[-1] | 1 << at["last"]])


def float_finder(config: Config, method: str, source: CandidateSource, link: str = DEFAULT_LINK) -> TrackFinder:
    plan, arithmetic = plan_of(config, link), partial(FloatArithmetic, config=config, method=method)
    fine_triplet_cut(config)
    if not plan.exhaustive:
        material_between(config)
    linker = Linker(config, plan, source.tables, FINE_FIT, MAX_TRACK_HITS)
    return TrackFinder(config, source, arithmetic, plan, linker, TrackCuts(config, FINE_FIT))


def fixed_finder(config: Config, method: str, source: CandidateSource) -> TrackFinder:
    """The model of the finder block."""
    plan, hardware = plan_of(config), config.hardware
    check_in_hardware(config, source)
    _, triplets, tracks = finder_models(config, method)
    arithmetic, cuts = partial(FixedArithmetic, config=config, method=method), TrackCuts(config, tracks.output_layout)
    linker = Linker(config, plan, source.tables, triplets.graph.output_layout, hardware.max_hits)
    ownership = Ownership(config, tracks.output_layout) if hardware.sectors > 1 else None
    return TrackFinder(config, source, arithmetic, plan, linker, cuts, hardware, ownership)
