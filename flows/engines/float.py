"""The floating-point reference."""

from tripletfit.flows.engines.interface import Engine, Finder, Fitter
from tripletfit.luts.sources import float_finder
from tripletfit.model.config import Config
from tripletfit.model.finding.recurling import RecurlFinder
from tripletfit.model.finding.sources import CandidateSource
from tripletfit.model.reference.methods import FLOAT_METHODS


class FloatEngine(Engine):
    def fitter(self, config: Config, method: str) -> Fitter:
        return Fitter(lambda hits: FLOAT_METHODS[method](hits, config.detector, config.beam))

    def finder(self, config: Config, source: CandidateSource, method: str, link: str, recurl: int) -> Finder:
        finder = float_finder(config, method, source, link)
        return RecurlFinder(finder, config, method, recurl) if recurl else finder


ENGINE = FloatEngine("float")
