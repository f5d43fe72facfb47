"""`[finder]`: the windows and cuts of track finding."""

import math
from typing import Annotated, Any

from pydantic import Field, SerializerFunctionWrapHandler, Strict, StrictInt, field_validator, model_serializer

from tripletfit.model.config.beam import Beam
from tripletfit.model.config.detector import Detector
from tripletfit.model.config.hardware import MAX_TRACK_HITS
from tripletfit.model.config.section import Section
from tripletfit.model.config.tracks import MIN_HITS_WITH_DISCS

# A Gaussian track fails the default χ² cut as rarely as it lies this many σ out on one side: 1 in 2,000.
_CHI2_SIGMAS = 3.3


class Finder(Section):
    window_sigmas: float = Field(default=3.5, ge=0, le=20)
    triplet_chi2_max: float = Field(default=16.0, gt=0, le=1000)
    track_chi2_max: float = Field(gt=0, le=1000)
    cut_sigmas: float = Field(default=4.0, ge=0, le=1000)
    error_weight: int = Field(default=4, ge=0, le=64)
    max_holes: int = Field(default=0, ge=0, le=1)
    min_hits: int | None = Field(default=None, ge=3, le=MAX_TRACK_HITS)
    seeds: tuple[Annotated[tuple[StrictInt, StrictInt], Strict(False)], ...] | None = Field(
        default=None, min_length=1, strict=False
    )

    @field_validator("seeds", mode="before")
    @classmethod
    def _are_pairs(cls, seeds: Any) -> Any:
        listed = isinstance(seeds, list | tuple) and seeds
        if seeds is not None and not (
            listed and all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in seeds)
        ):
            raise ValueError(f"must be a list of pairs of layers, such as [[2, 3]], not {seeds!r}")
        return seeds

    @model_serializer(mode="wrap")
    def _without_absent_keys(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """They follow other keys, and must go on doing so when a printed configuration is edited."""
        return {key: value for key, value in dump(self).items() if value is not None}

    def fewest_hits(self, detector: Detector) -> int:
        """`min_hits`, or its default."""
        layers = len(detector.layers)
        usual = layers - self.max_holes if detector.is_barrel else min(layers, MIN_HITS_WITH_DISCS)
        return self.min_hits or min(usual, MAX_TRACK_HITS)

    def chi2_hits(self, detector: Detector) -> int:
        """The hits of the track for which `track_chi2_max` is meant."""
        return min(self.fewest_hits(detector) + self.max_holes, len(detector.layers), MAX_TRACK_HITS)


def chi2_quantile(hits: int, beam: Beam) -> float:
    """The χ² that a track with so many hits exceeds once in 2,000."""
    ndf = 2 * hits - 5 + beam.constrain
    spread = 2 / (9 * ndf)  # Wilson and Hilferty: the cube root of χ²/ndf is nearly Gaussian, with this variance
    return ndf * (1 - spread + _CHI2_SIGMAS * math.sqrt(spread)) ** 3


def complete_finder(given: dict[str, Any], detector: Detector, beam: Beam) -> Finder:
    """`[finder]`, with the track's χ² cut derived from its degrees of freedom if the user left it out."""
    finder, layers = Finder.model_validate({"track_chi2_max": 1.0} | given), len(detector.layers)
    if finder.min_hits and finder.min_hits > layers:
        raise ValueError(f"min_hits is {finder.min_hits}, but the detector has only {layers} layers")
    for seed in finder.seeds or ():
        if seed[0] == seed[1] or not all(0 <= layer < layers for layer in seed):
            raise ValueError(f"seeds has {list(seed)}, which is not a pair of the layers 0 to {layers - 1}")
    quantile = chi2_quantile(finder.chi2_hits(detector), beam)
    return Finder.model_validate({"track_chi2_max": float(round(quantile))} | given)
