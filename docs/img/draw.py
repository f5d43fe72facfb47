"""Draws the manual's plots from simulated events: `python docs/img/draw.py [NAME...]`.

The SVG files are diagrams, and are edited as text.
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image

from tripletfit.api import find, load_config, simulate, study_resolution, study_widths
from tripletfit.flows.plots.event import draw_event

HERE = Path(__file__).parent
WIDTH = 1500


def event(folder: Path) -> None:
    config = load_config(HERE.parents[1] / "examples/barrel-and-end-caps.toml", {"source.noise_fraction": 1.0})
    hits = simulate(config, tracks=150, seed=1).hits
    figure = draw_event(hits, find(hits, config, engine="fixed"), config)
    figure.set_size_inches(13, 4.4)
    figure.axes[0].get_gridspec().set_width_ratios((1, 2.1))
    figure.savefig(folder / "event.png", dpi=WIDTH / 13)


def resolution(folder: Path) -> None:
    study_resolution(load_config("lhc5"), folder)


def widths(folder: Path) -> None:
    study_widths(load_config("lhc5"), folder, method="triplet", tracks=2000)


if __name__ == "__main__":
    plots = {plot.__name__: plot for plot in (event, resolution, widths)}
    for name in sys.argv[1:] or plots:
        with TemporaryDirectory() as scratch:
            plots[name](Path(scratch))
            picture = Image.open(Path(scratch, f"{name}.png")).convert("RGB")
        picture.thumbnail((WIDTH, WIDTH))
        picture.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(
            HERE / f"{name}.png", optimize=True
        )
