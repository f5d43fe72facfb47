"""Window tables or a pattern bank as the source of a finder's candidates, and the two finders on such a source."""

from functools import partial

from tripletfit.luts.memory import Memory
from tripletfit.luts.window_tables import as_tables
from tripletfit.model.base.names import DEFAULT_LINK
from tripletfit.model.config import Config
from tripletfit.model.finding.arithmetic import FloatArithmetic
from tripletfit.model.finding.candidates import WindowSource
from tripletfit.model.finding.cuts import FINE_FIT, TrackCuts
from tripletfit.model.finding.finder import TrackFinder
from tripletfit.model.finding.fixed_arithmetic import FixedArithmetic, finder_models
from tripletfit.model.finding.patterns import PatternBank
from tripletfit.model.finding.roads import RoadSource
from tripletfit.model.finding.sources import CandidateSource


def candidate_source(config: Config, tables: list[Memory] | PatternBank) -> CandidateSource:
    if isinstance(tables, PatternBank):
        return RoadSource(tables, config.bank.majority)
    return WindowSource(as_tables(config, tables))


def float_finder(config: Config, method: str, source: CandidateSource, link: str = DEFAULT_LINK) -> TrackFinder:
    arithmetic = partial(FloatArithmetic, config=config, method=method)
    return TrackFinder(config, source, arithmetic, TrackCuts(config, FINE_FIT), link)


def fixed_finder(config: Config, method: str, source: CandidateSource) -> TrackFinder:
    """The twin of the finder block."""
    *_, tracks = finder_models(config, method)
    arithmetic, cuts = partial(FixedArithmetic, config=config, method=method), TrackCuts(config, tracks.output_layout)
    return TrackFinder(config, source, arithmetic, cuts, DEFAULT_LINK, config.hardware)
