"""The triplet fit on each engine, through the command line."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from tripletfit.flows.benchmarks import Measurement, run_command


def measure() -> Iterator[Measurement]:
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        fit = ["fit", folder / "hits.csv", "-c", "lhc5", "--method", "triplet", "-o", folder / "tracks.csv", "--engine"]
        # lhc5 has three triplets to a track.
        run_command("simulate", "-c", "lhc5", "--tracks", 333_334, "-o", folder)
        for engine in ("float", "fixed", "verilator"):
            summary, _ = run_command(*fit, engine)
            yield Measurement(f"`{engine}`", summary["rows"] / summary["seconds"], "triplets/s")
        run_command("simulate", "-c", "lhc5", "--tracks", 3_333_334, "-o", folder)
        _, megabytes = run_command(*fit, "fixed")
        yield Measurement("`fixed`", megabytes, "MB for ten million, from file to file")
