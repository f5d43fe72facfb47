"""The time of each floating-point track fit, as `fit` counts it, and how it grows with the number of hits."""

from collections.abc import Iterator
from functools import partial
from itertools import product

from tripletfit.flows.benchmarks import Measurement, least_seconds
from tripletfit.flows.fitting import fit
from tripletfit.model.config import Config, load_config
from tripletfit.model.event_data.hits import Hits
from tripletfit.model.reference.methods import FLOAT_METHODS
from tripletfit.model.simulation.events import simulate

_TRACKS = 50_000
_ALONG_MM = {"pixels": 0.025, "strips": 3.0}


def measure() -> Iterator[Measurement]:
    for layers in (4, 8, 12):
        config = _barrel(layers)
        hits = simulate(config, tracks=_TRACKS).hits
        for method in (method for method in FLOAT_METHODS if method != "triplet"):
            yield _timed(f"{layers} hits", hits, config, method)
    for shape, sensors in product(("cylinder", "disc"), _ALONG_MM):
        config = _pairs(shape, sensors)
        hits = simulate(config, tracks=_TRACKS, theta_deg=(60, 90) if shape == "cylinder" else (12, 20)).hits
        yield _timed(f"10 hits on {shape}s of {sensors}", hits, config, "global")


def _timed(what: str, hits: Hits, config: Config, method: str) -> Measurement:
    seconds = least_seconds(partial(fit, hits, config, method=method))
    return Measurement(what, 1e6 * seconds / _TRACKS, f"`{method}`, µs")


def _pairs(shape: str, sensors: str) -> Config:
    """Five pairs of sensors 1.6 mm apart."""
    common, along = {"shape": shape, "x_over_x0": 0.01, "sigma_t_mm": 0.025}, _ALONG_MM[sensors]
    layers = [
        common | {"z_mm": 1000 + place, "r_min_mm": 100, "r_max_mm": 1100, "sigma_r_mm": along}
        if shape == "disc"
        else common | {"radius_mm": 200 + place, "half_length_mm": 1200, "sigma_z_mm": along}
        for place in (200 * pair + gap for pair in range(5) for gap in (0, 1.6))
    ]
    return load_config("lhc5", {"detector.layers": layers, "tracks.pt_min_gev": 2})


def _barrel(layers: int) -> Config:
    """lhc5, with any number of layers between its first and its last."""
    inner, *_, outer = load_config("lhc5").detector.layers
    gap = (outer.radius_mm - inner.radius_mm) / (layers - 1)
    barrel = [inner.model_dump() | {"radius_mm": inner.radius_mm + index * gap} for index in range(layers)]
    return load_config("lhc5", {"detector.layers": barrel})
