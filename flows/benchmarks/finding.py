"""`tripletfit find` on one core: time and memory, and how they grow with the events and with the hits in one."""

from collections.abc import Iterator
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from tripletfit.flows.benchmarks import Measurement, run_command
from tripletfit.flows.benchmarks._samples import TRACKML_HITS
from tripletfit.model.base.names import LINKS
from tripletfit.model.base.progress import log
from tripletfit.model.config import load_config
from tripletfit.model.event_data.hits import read_hits
from tripletfit.model.io.csv_writer import write_csv


def measure() -> Iterator[Measurement]:
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)

        def find(subject: str, hits: Path, *options: object, repeats: int = 3) -> Iterator[Measurement]:
            runs = [run_command("find", hits, *options, "-o", folder / "tracks.csv") for _ in range(repeats)]
            yield Measurement(subject, min(summary["seconds"] for summary, _ in runs), "s")
            yield Measurement(subject, min(memory for _, memory in runs), "MB")

        for preset, events, tracks in (("mu3e", 10_000, 6), ("lhc5", 10, 500), ("lhc5", 100, 500), ("lhc5", 10, 5000)):
            noise = ("--set", f"source.noise_fraction={0.1 if preset == 'lhc5' else 0.0}")
            run_command("simulate", "-c", preset, *noise, "--events", events, "--tracks", tracks, "-o", folder)
            yield from find(f"`{preset}`, {events:,} events of {tracks:,} tracks", folder / "hits.csv", "-c", preset)

        if not TRACKML_HITS.is_file():
            log.warning("%s is missing, so the TrackML event is not measured", TRACKML_HITS)
            return
        for link in LINKS:
            yield from find(f"`trackml`, `{link}`", TRACKML_HITS, "-c", "trackml", "--link", link)
        yield from find("`trackml`, 0.5 GeV", TRACKML_HITS, "-c", "trackml", "--set", "tracks.pt_min_gev=0.5")
        for preset, engine in product(("trackml-pixels", "trackml-full"), ("float", "fixed")):
            yield from find(f"`{preset}`, `{engine}`", TRACKML_HITS, "-c", preset, "--engine", engine)
        yield from find("`trackml`, 10 events", _ten_copies(folder, apart=True), "-c", "trackml")
        overlaid = _ten_copies(folder, apart=False)
        for link in LINKS[:2]:
            yield from find(f"`trackml`, 10 overlaid, `{link}`", overlaid, "-c", "trackml", "--link", link, repeats=1)


def _ten_copies(folder: Path, *, apart: bool) -> Path:
    """The TrackML event, each time turned by another angle: as ten events, or as one."""
    hits = read_hits(TRACKML_HITS, load_config("trackml"))
    copy = np.repeat(np.arange(10), len(hits))
    turned = np.tile(hits.x + 1j * hits.y, 10) * np.exp(2j * np.pi * copy / 10)
    path = folder / "copies.csv"
    write_csv(path, {"event_id": copy * apart, "x": turned.real, "y": turned.imag, "z": np.tile(hits.z, 10)})
    return path
