"""The floating-point reference."""

from functools import partial

from tripletfit.flows.engines.interface import Engine, Finder, Fitter
from tripletfit.luts.memory import Memory
from tripletfit.luts.sources import candidate_source
from tripletfit.model.config import Config
from tripletfit.model.finding.arithmetic import FloatArithmetic
from tripletfit.model.finding.finder import TrackFinder
from tripletfit.model.finding.patterns import PatternBank
from tripletfit.model.finding.recurling import RecurlFinder
from tripletfit.model.reference.methods import FLOAT_METHODS


class FloatEngine(Engine):
    def fitter(self, config: Config, method: str) -> Fitter:
        return Fitter(lambda hits: FLOAT_METHODS[method](hits, config.detector))

    def finder(self, config: Config, tables: list[Memory] | PatternBank, method: str, link: str, recurl: int) -> Finder:
        arithmetic = partial(FloatArithmetic, config=config, method=method)
        finder = TrackFinder(config, candidate_source(config, tables), arithmetic, link)
        return RecurlFinder(finder, config, method, recurl) if recurl else finder


ENGINE = FloatEngine("float")
