"""The study of word length against resolution."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from tripletfit.model.arrays import Columns
from tripletfit.model.config import Config, with_settings
from tripletfit.model.progress import progress_bar
from tripletfit.sim.engines.triplet import TripletEngine
from tripletfit.sim.plots.widths import widths_figure
from tripletfit.sim.studies.report import write_study
from tripletfit.sim.studies.width_samples import Sample, judge


def sweep_widths(config: Config, bits: Sequence[int], samples: Sequence[Sample]) -> Columns:
    """A row for each width and momentum. All widths fit the same tracks."""
    variants = [with_settings(config, {"formats.bits": width}) for width in bits]
    rows = []
    with progress_bar("sweeping", len(bits), "widths") as bar:
        for variant in variants:
            fitter = TripletEngine(variant, "fixed")
            rows += [{"bits": variant.formats.bits, "p": s.p, **judge(s, fitter(s.hits))} for s in samples]
            bar.update()
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def write_widths(folder: Path, table: Columns, config: Config) -> None:
    text = (
        "The bit-accurate triplet fit against the floating-point one, on the same simulated tracks at every width. "
        f"This configuration uses {config.formats.bits} bits."
    )
    write_study(folder, "widths", table, {"widths": widths_figure(table)}, [text], config)
