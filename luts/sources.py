"""Window tables or a pattern bank as the source of a finder's candidates."""

from functools import partial

from tripletfit.luts.memory import Memory
from tripletfit.luts.window_tables import as_tables
from tripletfit.model.base.names import DEFAULT_LINK
from tripletfit.model.config import Config
from tripletfit.model.finding.finder import TrackFinder
from tripletfit.model.finding.fixed_arithmetic import FixedArithmetic, finder_models
from tripletfit.model.finding.patterns import PatternBank
from tripletfit.model.finding.roads import RoadSource
from tripletfit.model.finding.windows import WindowTables


def candidate_source(config: Config, tables: list[Memory] | PatternBank) -> WindowTables | RoadSource:
    return RoadSource(tables, config.bank.majority) if isinstance(tables, PatternBank) else as_tables(config, tables)


def fixed_finder(config: Config, method: str, tables: list[Memory] | PatternBank) -> TrackFinder:
    """The twin of the finder block."""
    finder_models(config, method)
    arithmetic = partial(FixedArithmetic, config=config, method=method)
    return TrackFinder(config, candidate_source(config, tables), arithmetic, DEFAULT_LINK, config.hardware)
