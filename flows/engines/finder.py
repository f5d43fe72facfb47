"""`find` on the finder block's Verilog."""

from dataclasses import replace

from tripletfit.luts.memory import Memory
from tripletfit.model.base.errors import MismatchError
from tripletfit.model.finding.batches import Batch
from tripletfit.model.finding.event_words import EventWords
from tripletfit.model.finding.finder import Found, Timing, TrackFinder
from tripletfit.model.finding.patterns import PatternBank
from tripletfit.sim.benches.finder_patience import longest_silence


class SimulatedFinder:
    """The model runs first: it refuses an event that would take the simulator for ever, and it judges the result."""

    def __init__(self, model: TrackFinder, method: str, tables: list[Memory] | PatternBank, simulator: str) -> None:
        # Amaranth and cocotb are slow to import, and the model needs neither.
        from tripletfit.hdl.design import design_of
        from tripletfit.hdl.finder.block import Finder
        from tripletfit.sim.simulators.player import Player

        self._model, self._method, self._simulator = model, method, simulator
        self._bank = tables if isinstance(tables, PatternBank) else None
        self._player = Player(design_of(Finder(model.config, method, tables), "finder"), simulator)

    def __call__(self, batch: Batch) -> list[Found]:
        return [self._simulate(predicted) if len(batch.event_ids) else predicted for predicted in self._model(batch)]

    def _simulate(self, predicted: Found) -> Found:
        config = self._model.config
        words = EventWords(predicted.batch, config, self._method, self._bank is not None)
        playback = self._player.play(words.inputs(), longest_silence(config, predicted, self._bank))
        if difference := words.first_difference(playback.words, words.outputs(predicted)):
            raise MismatchError(f"the finder in {self._simulator} differs from the model in {difference}")
        return replace(
            words.found(playback.words), timing=Timing(playback.cycles, playback.last_out - playback.last_in)
        )
