"""The `global` fit against the truth, and fixed point against float, on the barrel presets and the examples."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from tripletfit.flows.benchmarks import Measurement
from tripletfit.flows.engines import engine_named
from tripletfit.flows.studies.truth import deviations, true_parameters
from tripletfit.flows.studies.widths.judgement import rms
from tripletfit.model.base.arrays import Columns
from tripletfit.model.base.names import DEFAULT_METHOD
from tripletfit.model.config import Config, load_config
from tripletfit.model.event_data.estimates import Estimates
from tripletfit.model.simulation.events import sample_tracks

_TRACKS = 20_000


def measure() -> Iterator[Measurement]:
    for source in ("mu3e", "lhc5", "trackml-pixels", *map(str, sorted(Path("examples").glob("*.toml")))):
        for unit, value in accuracy_of(load_config(source), _TRACKS).items():
            yield Measurement(f"`{Path(source).stem}`", round(value, 3), unit)


def accuracy_of(config: Config, tracks: int) -> dict[str, float]:
    """On tracks from `[source]`. Of the five parameters, the worst counts."""
    sample = sample_tracks(config, tracks, np.random.default_rng(0))
    members, batches = zip(*sample.batches(), strict=True)
    order = np.concatenate(members)
    exact, fixed = (
        Estimates.join(list(map(engine_named(engine).fitter(config, DEFAULT_METHOD), batches)))
        for engine in ("float", "fixed")
    )
    ok, columns = (exact.status | fixed.status) == 0, exact.columns()

    def widths(reference: Columns) -> list[float]:
        return [rms((apart / columns[f"sigma_{name}"])[ok]) for name, apart in deviations(columns, reference).items()]

    truth = {name: values[order] for name, values in true_parameters(sample).items()}
    ndf = 2 * sample.count[order] - 5 + config.beam.constrain
    return {
        "`ok`, %": float(100 * ok.mean()),
        "pull width": max(widths(truth), key=lambda width: abs(width - 1)),
        "χ²/ndf": float((exact.chi2 / ndf)[ok].mean()),
        "fixed − float, σ": max(widths(fixed.columns())),
    }
