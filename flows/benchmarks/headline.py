"""The software's times and the finder's clocks that docs/performance.md sets beside the routed blocks."""

from collections.abc import Callable, Iterator
from functools import partial
from time import process_time

from tripletfit.flows.benchmarks import Measurement
from tripletfit.flows.benchmarks.finding import TRACKML_HITS
from tripletfit.flows.finding import FindRun, find
from tripletfit.flows.fitting import fit
from tripletfit.flows.performance.page import record
from tripletfit.flows.performance.runs import SIMULATED
from tripletfit.model.base.names import DEFAULT_LINK, DEFAULT_METHOD
from tripletfit.model.base.progress import log
from tripletfit.model.config import Config, load_config
from tripletfit.model.event_data.hits import Hits, read_hits
from tripletfit.model.simulation.events import simulate

_TRACKS, _FRAMES, _REPEATS = 100_000, 2_000, 3


def measure() -> Iterator[Measurement]:
    figures = dict(_figures())
    simulated = {name: run.stamp() for name, run in SIMULATED.items() if f"{name}.cycles" in figures}
    record(figures | {f"{name}.{key}": value for name, stamp in simulated.items() for key, value in stamp.items()})
    for key, value in figures.items():
        subject, unit = key.removesuffix("_us"), "µs" if key.endswith("_us") else ""
        yield Measurement(f"docs/performance.md, {subject.replace('.', ', ')}", value, unit)


def _figures() -> Iterator[tuple[str, float]]:
    for task, preset, method, each in (("triplet", "lhc5", "triplet", 3), ("track", "mu3e", DEFAULT_METHOD, 1)):
        config = load_config(preset)
        hits = simulate(config, tracks=_TRACKS).hits
        yield from _times(task, partial(fit, hits, config, method=method), each * _TRACKS)
    mu3e, trackml = load_config("mu3e"), load_config("trackml")
    yield from _finding("mu3e", mu3e, simulate(mu3e, events=_FRAMES, tracks=6).hits, _FRAMES)
    if TRACKML_HITS.is_file():
        yield from _finding("trackml", trackml, read_hits(TRACKML_HITS, trackml), 1)
    else:
        log.warning("%s is missing, so the TrackML event is not measured", TRACKML_HITS)


def _finding(task: str, config: Config, hits: Hits, events: int) -> Iterator[tuple[str, float]]:
    yield from _times(task, partial(find, hits, config), events)
    run = FindRun(config, DEFAULT_LINK, DEFAULT_METHOD, "verilator", None, 1)
    list(run.tables(hits))
    yield from ((f"{task}.{key}", run.summary[key] / events) for key in ("cycles", "candidates"))
    yield f"{task}.latency", run.summary["latency"]


def _times(task: str, work: Callable[..., object], items: int) -> Iterator[tuple[str, float]]:
    """The least of a few runs, which leaves out what the first builds."""
    for engine in ("float", "fixed"):
        seconds = []
        for _ in range(_REPEATS):
            started = process_time()
            work(engine=engine)
            seconds.append(process_time() - started)
        yield f"{task}.{engine}_us", float(f"{1e6 * min(seconds) / items:.4g}")
