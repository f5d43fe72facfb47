"""The generated Verilog, in the simulator that has the engine's name."""

from dataclasses import replace

import numpy as np

from tripletfit.flows.engines.fixed import FixedEngine, through_words
from tripletfit.flows.engines.front_end import check_front_end
from tripletfit.flows.engines.interface import Finder, Fitter
from tripletfit.hdl.design import design_of
from tripletfit.hdl.finder.block import Finder as FinderBlock
from tripletfit.hdl.track_fit.block import TrackFit
from tripletfit.hdl.triplet_fit import TripletFit
from tripletfit.model.arith.words import pack, unpack
from tripletfit.model.base.arrays import Columns
from tripletfit.model.base.errors import MismatchError
from tripletfit.model.config import Config
from tripletfit.model.event_data.hits import Hits
from tripletfit.model.finding.batches import Batch
from tripletfit.model.finding.event_words import EventWords
from tripletfit.model.finding.finder import Found, Timing, TrackFinder
from tripletfit.model.finding.sources import CandidateSource
from tripletfit.model.fixed.track.fit import triplet_stream
from tripletfit.sim.benches.finder_patience import longest_silence
from tripletfit.sim.simulators.player import Player


class SimulatedEngine(FixedEngine):
    counts_clocks = True

    def usable(self, hits: Hits, config: Config) -> Hits:
        if hits.u is not None and config.detector.modules and len(hits):
            check_front_end(hits, config, self.name)
        return super().usable(hits, config)

    def fitter(self, config: Config, method: str) -> Fitter:
        block, module = (
            (TripletFit(config), "triplet_fit") if method == "triplet" else (TrackFit(config, method), "track_fit")
        )
        player, timing = Player(design_of(block, module), self.name), {"cycles": 0, "latency": block.latency}

        def play(hits: Columns) -> Columns:
            inputs = triplet_stream(hits)
            row = np.arange(len(inputs["end"]))
            if not len(row):
                return dict.fromkeys(block.output_layout, row)
            playback = player.play(pack(block.input_layout, inputs | {"tag": 0 * row, "last": row == row[-1]}))
            timing["cycles"] += playback.cycles
            timing["latency"] = playback.first_out - playback.first_in - int(inputs["end"].argmax())
            return unpack(block.output_layout, playback.words)

        return Fitter(through_words(config, play, block.output_layout), timing)

    def finder(self, config: Config, source: CandidateSource, method: str, link: str, recurl: int) -> Finder:
        return SimulatedFinder(self._model_finder(config, source, method, recurl), method, self.name)


class SimulatedFinder:
    """The model runs first: it refuses an event that would take the simulator for ever, and it judges the result."""

    def __init__(self, model: TrackFinder, method: str, simulator: str) -> None:
        self._model, self._method, self._simulator = model, method, simulator
        self._player = Player(design_of(FinderBlock(model.config, method, model.source), "finder"), simulator)

    def __call__(self, batch: Batch) -> list[Found]:
        return [self._simulate(predicted) if len(batch.event_ids) else predicted for predicted in self._model(batch)]

    def _simulate(self, predicted: Found) -> Found:
        config = self._model.config
        words = EventWords(predicted.batch, config, self._method, self._model.source.steps)
        playback = self._player.play(words.inputs(), longest_silence(config, predicted, self._model.source))
        if difference := words.first_difference(playback.words, words.outputs(predicted)):
            raise MismatchError(f"the finder in {self._simulator} differs from the model in {difference}")
        timing = Timing(playback.cycles, playback.last_out - playback.last_in)
        # The block's trailer has no count of the flagged fits.
        return replace(words.found(playback.words), flagged=predicted.flagged, timing=timing)
