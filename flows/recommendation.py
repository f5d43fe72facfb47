"""Recording what a study's word lengths were made for, and warning where they are used for something else."""

from collections.abc import Sequence

import numpy as np

from tripletfit.model.base.arrays import Columns
from tripletfit.model.base.names import DEFAULT_METHOD
from tripletfit.model.base.progress import log
from tripletfit.model.config import Config
from tripletfit.model.config.detector import BY_CONTENT
from tripletfit.model.config.made_for import MadeFor
from tripletfit.model.io.cache import content_key

# Errors grow in proportion to p, and change slowly towards soft tracks.
_MARGIN_ABOVE, _MARGIN_BELOW = 1.2, 2.0
_SURE_SIGMAS = 3
_TOLERATED_SHARE = 0.01


def recommended(config: Config, methods: Sequence[str], max_error: float, momenta: tuple[float, float]) -> Config:
    low, high = map(float, momenta)
    record = MadeFor(
        methods=list(methods), max_error=float(max_error), p_min_gev=low, p_max_gev=high, digest=_digest(config)
    )
    return config.model_copy(update={"made_for": record})


def warn_of_other_use(config: Config, *methods: str) -> None:
    """For a run of these methods in fixed point."""
    if (record := config.made_for) is None or not methods:
        return
    if others := [method for method in dict.fromkeys(methods) if method not in record.methods]:
        log.warning(
            "these word lengths were made for the method %s, and may not keep %g σ with %s; run the study for that",
            " and ".join(record.methods),
            record.max_error,
            " and ".join(others),
        )
    if record.digest != _digest(config):
        log.warning(
            "[detector], [tracks] or [formats] has changed since these word lengths were made for %g σ; "
            "run the study again, or delete [made_for]",
            record.max_error,
        )


def warn_of_other_blocks(config: Config, blocks: Sequence[str], method: str | None = None) -> None:
    fits = {"triplet-fit": "triplet", **dict.fromkeys(("track-fit", "finder"), method or DEFAULT_METHOD)}
    warn_of_other_use(config, *(fits[block] for block in blocks if block in fits))


class MomentumWatch:
    """Counts the fixed-point fits that surely lie outside the momenta which the word lengths were made for."""

    def __init__(self, config: Config, engine: str) -> None:
        self._record = None if engine == "float" else config.made_for
        self._gev_per_mm = config.detector.gev_per_mm
        self._fits = self._outside = 0

    def add(self, tracks: Columns) -> None:
        if self._record is None:
            return
        ok = tracks["status"] == 0
        kappa, doubt = np.abs(tracks["kappa"][ok]), _SURE_SIGMAS * tracks["sigma_kappa"][ok]
        stiff = (kappa + doubt) * self._record.p_max_gev * _MARGIN_ABOVE < self._gev_per_mm
        soft = (kappa - doubt) * self._record.p_min_gev / _MARGIN_BELOW > self._gev_per_mm
        self._fits += len(kappa)
        self._outside += int((stiff | soft).sum())

    def warn(self) -> None:
        if (record := self._record) and self._outside > _TOLERATED_SHARE * self._fits:
            log.warning(
                "these word lengths were made for %g to %g GeV, and may not keep %g σ in the %d of %d fits beyond that",
                *(record.p_min_gev, record.p_max_gev, record.max_error, self._outside, self._fits),
            )


def _digest(config: Config) -> str:
    """Without the keys at their defaults, so that a new key leaves it as it is."""
    sections = {"detector", "tracks", "formats"}
    return content_key(
        config.without_modules.model_dump_json(include=sections, exclude_defaults=True, context=BY_CONTENT)
    )
