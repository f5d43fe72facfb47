"""`tripletfit bank` on one core: the time for a million tracks, and that memory does not grow with the sample."""

from collections.abc import Iterator
from tempfile import TemporaryDirectory

from tripletfit.flows.benchmarks import Measurement, run_command


def measure() -> Iterator[Measurement]:
    with TemporaryDirectory() as folder:
        for preset, tracks in (("mu3e", 10**6), ("mu3e", 5 * 10**6), ("lhc5", 10**6), ("trackml", 10**6)):
            summary, memory = run_command("bank", "-c", preset, "--tracks", tracks, "-o", folder)
            subject = f"`bank`, `{preset}`, {tracks:,} tracks"
            yield Measurement(subject, summary["seconds"], "s")
            yield Measurement(subject, memory, "MB")
