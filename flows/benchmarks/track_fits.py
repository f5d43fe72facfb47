"""The time of each floating-point track fit, as `fit` counts it, and how it grows with the number of hits."""

from collections.abc import Iterator
from time import process_time

from tripletfit.flows.benchmarks import Measurement
from tripletfit.flows.fitting import fit
from tripletfit.model.config import Config, load_config
from tripletfit.model.reference.methods import FLOAT_METHODS
from tripletfit.model.simulation.events import simulate

_TRACKS = 50_000
_REPEATS = 3


def measure() -> Iterator[Measurement]:
    for layers in (4, 8, 12):
        config = _barrel(layers)
        hits = simulate(config, tracks=_TRACKS).hits
        for method in (method for method in FLOAT_METHODS if method != "triplet"):
            seconds = []
            for _ in range(_REPEATS):
                started = process_time()
                fit(hits, config, method=method)
                seconds.append(process_time() - started)
            yield Measurement(
                f"fit --method {method}, float, {layers} hits", 1e6 * min(seconds) / _TRACKS, "µs a track"
            )


def _barrel(layers: int) -> Config:
    """lhc5, with any number of layers between its first and its last."""
    inner, *_, outer = load_config("lhc5").detector.layers
    gap = (outer.radius_mm - inner.radius_mm) / (layers - 1)
    barrel = [inner.model_dump() | {"radius_mm": inner.radius_mm + index * gap} for index in range(layers)]
    return load_config("lhc5", {"detector.layers": barrel})
