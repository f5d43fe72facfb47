"""Raw hits through the front end's Verilog, on their way to a simulated fit or finder."""

import numpy as np

from tripletfit.hdl.design import design_of
from tripletfit.hdl.front_end import FrontEnd
from tripletfit.model.arith.words import pack
from tripletfit.model.base.errors import MismatchError
from tripletfit.model.config import Config, with_settings
from tripletfit.model.event_data.hits import Hits
from tripletfit.model.finding.front_end import front_end_outputs
from tripletfit.model.fixed.placement import quantise_raw
from tripletfit.sim.simulators.player import Player


def check_front_end(hits: Hits, config: Config, simulator: str) -> None:
    """The block must give the model's hit words. It gets them as one frame, since the engines deal them out."""
    config = with_settings(config, {"hardware.sectors": 1})
    block, row = FrontEnd(config), np.arange(len(hits) + 1)
    raw = {name: np.append(values, 0) for name, values in quantise_raw(config, hits).items()}
    inputs = pack(block.words.raw, raw | {"tag": 0 * row, "last": row == len(hits)})
    playback = Player(design_of(block, "front_end"), simulator).play(inputs)
    if not np.array_equal(playback.words, front_end_outputs(config, inputs)):
        raise MismatchError(
            f"the front end in {simulator} differs from the model; `tripletfit sim front-end` says where"
        )
