"""The finder block in Verilator: cycles on the long samples, each checked word for word against the model."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from tripletfit.flows.benchmarks import Measurement, run_command
from tripletfit.flows.benchmarks.finding import TRACKML_HITS
from tripletfit.model.base.errors import MismatchError
from tripletfit.model.base.progress import log


def measure() -> Iterator[Measurement]:
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)

        def find(subject: str, hits: Path, *options: object) -> Iterator[Measurement]:
            fixed, block = (
                run_command("find", hits, *options, "--engine", engine, "-o", folder / engine)[0]
                for engine in ("fixed", "verilator")
            )
            if (folder / "fixed").read_bytes() != (folder / "verilator").read_bytes():
                raise MismatchError(f"{subject}: the track files of fixed and verilator differ")
            yield Measurement(f"finder, {subject}", block["cycles"] / block["events"], "cycles/event")
            yield Measurement(f"finder, {subject}, longest latency", block["latency"], "cycles")
            yield Measurement(f"finder, {subject}, dropped", block["overflows"], "items")
            yield Measurement(f"finder, {subject}, fixed engine", fixed["seconds"], "s")

        for preset, events, tracks, noise in (("mu3e", 10_000, 6, 0.0), ("lhc5", 100, 500, 0.1)):
            sample = ("--set", f"source.noise_fraction={noise}", "--events", events, "--tracks", tracks)
            run_command("simulate", "-c", preset, *sample, "-o", folder)
            yield from find(f"{preset}, {events:,} events of {tracks} tracks", folder / "hits.csv", "-c", preset)
        if not TRACKML_HITS.is_file():
            log.warning("%s is missing, so the TrackML event is not measured", TRACKML_HITS)
            return
        for lanes in (1, 2, 4):
            yield from find(
                f"TrackML event, {lanes} lanes", TRACKML_HITS, "-c", "trackml", "--set", f"hardware.lanes={lanes}"
            )
