"""The `triplet-fit` block."""

from tripletfit.hdl.compile.pipeline import Pipeline
from tripletfit.hdl.compile.target import target_of
from tripletfit.hdl.fingerprint import Cacheable
from tripletfit.hdl.lib.streams import StreamedPipeline
from tripletfit.model.arith.words import Format
from tripletfit.model.config import Config
from tripletfit.model.fixed.triplet_block import triplet_block_graph


class TripletFit(Cacheable, StreamedPipeline):
    """Fits one triplet a clock.

    `i`: three hit words (`layer0`, `x0`, `y0`, `z0`, … `z2`), `tag` and `last`.
    `o`: `kappa`, `sigma_kappa`, `chi2`, `theta`, `flags`, and the same `tag` and `last`.
    """

    def __init__(self, config: Config) -> None:
        pipeline = Pipeline(triplet_block_graph(config), config.hardware.stage_depth, target_of(config))
        super().__init__(pipeline, {"tag": Format(config.hardware.tag_bits), "last": Format(1)})
