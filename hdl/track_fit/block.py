"""The `track-fit` block."""

from tripletfit.hdl.fingerprint import Cacheable
from tripletfit.hdl.track_fit.fitter import TrackFitter
from tripletfit.model.arith.words import Format
from tripletfit.model.base.names import DEFAULT_METHOD
from tripletfit.model.config import Config


class TrackFit(Cacheable, TrackFitter):
    """Fits tracks of 3 to `hardware.max_hits` hits.

    `i`: three hit words (`layer0`, `x0`, `y0`, `z0`, … `z2`), `end` on a track's outermost triplet, `tag` and `last`.
    `o`: `kappa`, `sigma_kappa`, `chi2`, `phi`, `theta`, `d0`, `z0`, `flags`, and the `end` word's `tag` and `last`.
    """

    def __init__(self, config: Config, method: str = DEFAULT_METHOD) -> None:
        passed = {"tag": Format(config.hardware.tag_bits), "last": Format(1)}
        super().__init__(config, method, passed, config.hardware.stage_depth, config.hardware.max_hits)
