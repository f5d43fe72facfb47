"""`--method merged` and `global` on the model and on the Verilog."""

from collections.abc import Callable

import numpy as np

from tripletfit.model.arith.words import pack, unpack
from tripletfit.model.base.arrays import Columns
from tripletfit.model.config import Config
from tripletfit.model.event_data.estimates import Estimates
from tripletfit.model.event_data.track_hits import TrackHits
from tripletfit.model.fixed.hit_word import quantise_hits
from tripletfit.model.fixed.track.fit import TrackModel, decode_tracks, triplet_stream


class TrackEngine:
    def __init__(self, method: str, config: Config, engine: str) -> None:
        self._config, self._model = config, TrackModel(config, method)
        self.counters: dict[str, int] = {}
        if engine == "fixed":
            self._compute: Callable[[Columns], Columns] = self._model.fit_hits
            return
        # Amaranth and cocotb are slow to import, and the model needs neither.
        from tripletfit.hdl.design import design_of
        from tripletfit.hdl.track_fit.block import TrackFit
        from tripletfit.sim.simulators.player import Player

        self._block = TrackFit(config, method)
        self._player = Player(design_of(self._block, "track_fit"), engine)
        self._compute = self._simulate
        self.counters = {"cycles": 0, "latency": self._block.latency}

    def __call__(self, hits: TrackHits) -> Estimates:
        words = quantise_hits(self._config, hits.layer, hits.x, hits.y, hits.z)
        return decode_tracks(self._model.output_layout, self._compute(words))

    def _simulate(self, hits: Columns) -> Columns:
        inputs = triplet_stream(hits)
        row = np.arange(len(inputs["end"]))
        if not len(row):
            return dict.fromkeys(self._model.output_layout, row)
        playback = self._player.play(pack(self._block.input_layout, inputs | {"tag": 0 * row, "last": row == row[-1]}))
        self.counters["cycles"] += playback.cycles
        self.counters["latency"] = playback.first_out - playback.first_in - int(inputs["end"].argmax())
        return unpack(self._block.output_layout, playback.words)
