"""`tripletfit score` on one core: that time and memory grow no faster than the sample."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

from tripletfit.flows.benchmarks import Measurement, run_command


def measure() -> Iterator[Measurement]:
    with TemporaryDirectory() as scratch:
        hits, truth, particles, tracks = (Path(scratch, f"{name}.csv") for name in ("hits", "truth", "particles", "t"))
        for events in (100, 1000):
            run_command("simulate", "-c", "lhc5", "--events", events, "--tracks", 500, "--noise", 0.1, "-o", scratch)
            run_command("find", hits, "-c", "lhc5", "-o", tracks)
            started = perf_counter()
            _, memory = run_command(
                "score", tracks, "--hits", hits, "--truth", truth, "--particles", particles, "-c", "lhc5", "-o", scratch
            )
            subject = f"`score -o`, `lhc5`, {events:,} events of 500 tracks"
            yield Measurement(subject, perf_counter() - started, "s")
            yield Measurement(subject, memory, "MB")
