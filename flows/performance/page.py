"""The page's tables, from the figures that are stored beside it. A figure that is missing shows as a dash."""

import json
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from tripletfit.flows.performance.runs import RUNS
from tripletfit.model.base.names import ECP5
from tripletfit.model.base.progress import log
from tripletfit.model.io.atomic import atomic_file

PAGE = Path("docs/performance.md")
_TABLE = re.compile(r"<!-- table: (\w+) -->\n(?:\|.*\n)*")
_MU3E_FRAMES_A_SECOND, _TRACKML_EVENTS_A_SECOND = 15.6e6, 1e6
_CELLS = {"lut": "LUTs", "ff": "flip-flops", "dsp": "multipliers", "bram": "18-kbit RAMs"}

Figures = Mapping[str, float]


def record(measured: Figures, page: Path = PAGE) -> None:
    if not page.is_file():
        log.warning("%s is not here, so the figures are not kept", page)
        return
    store = page.with_suffix(".json")
    figures = (json.loads(store.read_text()) if store.is_file() else {}) | dict(measured)
    texts = {
        store: json.dumps(figures, indent=1, sort_keys=True) + "\n",
        page: rendered(page.read_text("utf-8"), figures),
    }
    for path, text in texts.items():
        with atomic_file(path) as scratch:
            scratch.write_text(text, "utf-8")


def rendered(text: str, figures: Figures) -> str:
    """`text` with a fresh table below each of its marks."""
    known = defaultdict(lambda: math.nan, figures)
    tables = {"ecp5": _ecp5, "ultrascale": _ultrascale, "comparison": _comparison, "sizing": _sizing}
    return _TABLE.sub(lambda mark: f"<!-- table: {mark[1]} -->\n{_markdown(*tables[mark[1]](known))}", text)


def _ecp5(figures: Figures) -> Iterable[Sequence[str]]:
    yield "block", *_CELLS.values(), "MHz", "latency, clocks", "µs", "millions a second"
    for name, run in RUNS.items():
        if run.target == ECP5:
            megahertz = figures[f"{name}.fmax_mhz"]
            latency = figures[f"{name}.latency" if run.item else "mu3e.latency"]
            rate = f"{_whole(megahertz)} {run.item}" if run.item else f"{_short(_frames(figures) / 1e6)} frames"
            counts = (_whole(figures[f"{name}.{key}"]) for key in _CELLS)
            yield run.title, *counts, _whole(megahertz), _whole(latency), _short(latency / megahertz), rate


def _ultrascale(figures: Figures) -> Iterable[Sequence[str]]:
    yield "block", *_CELLS.values()
    for name, run in RUNS.items():
        if run.target != ECP5:
            yield run.title, *(_whole(figures[f"{name}.{key}"]) for key in _CELLS)


def _comparison(figures: Figures) -> Iterable[Sequence[str]]:
    def software(task: str) -> Iterable[str]:
        return (_short(figures[f"{task}.{engine}_us"]) for engine in ("float", "fixed"))

    finder_mhz = figures["finder.fmax_mhz"]
    yield "µs for", "one block", "float engine", "fixed engine", "ACTS"
    yield "A triplet", _short(1 / figures["triplet-fit.fmax_mhz"]), *software("triplet"), ""
    yield "A track of four hits", _short(2 / figures["track-fit.fmax_mhz"]), *software("track"), "37 to 52, Kalman fit"
    yield "A `mu3e` frame of six tracks", _short(1e6 / _frames(figures)), *software("mu3e"), ""
    on_paper = f"{_short(figures['trackml.cycles'] / finder_mhz)}, on paper"
    yield "The TrackML event above 1 GeV", on_paper, *software("trackml"), "360,000, seeding alone"


def _sizing(figures: Figures) -> Iterable[Sequence[str]]:
    yield "events", "a second", "clocks for one", "finders", "candidates in one", "`triplet-fit`s for those alone"
    for sample, rate in (("mu3e", _MU3E_FRAMES_A_SECOND), ("trackml", _TRACKML_EVENTS_A_SECOND)):
        cycles, candidates = figures[f"{sample}.cycles"], figures[f"{sample}.candidates"]
        finders, fits = (
            _whole(-(-rate * clocks // (figures[f"{block}.fmax_mhz"] * 1e6)))
            for block, clocks in (("finder", cycles), ("triplet-fit", candidates))
        )
        yield f"`{sample}`", _whole(rate), _short(cycles), finders, _short(candidates), fits


def _frames(figures: Figures) -> float:
    return figures["finder.fmax_mhz"] * 1e6 / figures["mu3e.cycles"]


def _whole(number: float) -> str:
    """Rounded down, so that no clock looks better than it is."""
    return "–" if math.isnan(number) else f"{math.floor(number):,}"


def _short(number: float) -> str:
    return "–" if math.isnan(number) else f"{float(f'{number:.3g}'):,g}"


def _markdown(header: Sequence[str], *rows: Sequence[str]) -> str:
    lines = [f"| {' | '.join(row)} |\n" for row in (header, *rows)]
    return "".join([lines[0], "|---" * len(header) + "|\n", *lines[1:]])
