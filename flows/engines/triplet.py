"""`--method triplet` on the model and on the Verilog."""

from collections.abc import Callable

import numpy as np

from tripletfit.model.arith.integer_backend import Evaluator
from tripletfit.model.arith.words import pack, unpack
from tripletfit.model.base.arrays import Columns
from tripletfit.model.config import Config
from tripletfit.model.event_data.estimates import Estimates
from tripletfit.model.event_data.track_hits import TrackHits
from tripletfit.model.fixed.hit_word import quantise_triplets
from tripletfit.model.fixed.triplet import decode_results, triplet_graph


class TripletEngine:
    def __init__(self, config: Config, engine: str) -> None:
        self._config, self._graph = config, triplet_graph(config)
        self.counters: dict[str, int] = {}
        if engine == "fixed":
            self._compute: Callable[[Columns], Columns] = Evaluator(self._graph)
            return
        # Amaranth and cocotb are slow to import, and the model needs neither.
        from tripletfit.hdl.design import design_of
        from tripletfit.hdl.triplet_fit import TripletFit
        from tripletfit.sim.simulators.player import Player

        self._block = TripletFit(config)
        self._player = Player(design_of(self._block, "triplet_fit"), engine)
        self._compute = self._simulate
        self.counters = {"cycles": 0, "latency": self._block.latency}

    def __call__(self, hits: TrackHits) -> Estimates:
        return decode_results(self._graph.output_layout, self._compute(quantise_triplets(self._config, hits)))

    def _simulate(self, inputs: Columns) -> Columns:
        row = np.arange(len(inputs["x0"]))
        if not len(row):
            return dict.fromkeys(self._graph.outputs, row)
        words = pack(self._block.input_layout, inputs | {"tag": np.zeros_like(row), "last": row == row[-1]})
        playback = self._player.play(words)
        self.counters["cycles"] += playback.cycles
        self.counters["latency"] = playback.first_out - playback.first_in
        return unpack(self._block.output_layout, playback.words)
