"""The page's tables, from the figures that are stored beside it. A figure that is missing shows as a dash."""

import json
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from tripletfit.flows.performance.runs import RUNS
from tripletfit.model.base.names import ECP5
from tripletfit.model.base.progress import log
from tripletfit.model.io.atomic import atomic_file

PAGE = Path("docs/performance.md")
_TABLE = re.compile(r"<!-- table: (\w+) -->\n(?:\|.*\n)*")
_MU3E_FRAMES_A_SECOND, _TRACKML_EVENTS_A_SECOND = 15.6e6, 1e6
_CELLS = {"lut": "LUTs", "ff": "flip-flops", "dsp": "multipliers", "bram": "18-kbit RAMs"}

_STALE = "†"

Figures = Mapping[str, Any]


class _Reader(dict[str, Any]):
    """The figures, which note whether any that was read is stale. A time of the software has no Verilog."""

    saw_stale = False

    def __getitem__(self, key: str) -> Any:
        if (figure := self.get(key)) is None:
            return math.nan
        subject = key.rpartition(".")[0]
        self.saw_stale |= not key.endswith("_us") and self.get(f"{subject}.stale", True)
        return figure

    def marked(self, rows: Iterable[Sequence[str]]) -> Iterable[Sequence[str]]:
        for title, *cells in rows:
            yield f"{title} {_STALE}" if self.saw_stale else title, *cells
            self.saw_stale = False


def stored(page: Path = PAGE) -> dict[str, Any]:
    store = page.with_suffix(".json")
    return dict(json.loads(store.read_text())) if store.is_file() else {}


def record(measured: Figures, page: Path = PAGE) -> None:
    if not page.is_file():
        log.warning("%s is not here, so the figures are not kept", page)
        return
    figures = {key: figure for key, figure in (stored(page) | dict(measured)).items() if figure is not None}
    texts = {
        page.with_suffix(".json"): json.dumps(figures, indent=1, sort_keys=True) + "\n",
        page: rendered(page.read_text("utf-8"), figures),
    }
    for path, text in texts.items():
        with atomic_file(path) as scratch:
            scratch.write_text(text, "utf-8")


def rendered(text: str, figures: Figures) -> str:
    """`text` with a fresh table below each of its marks."""
    known = _Reader(figures)
    tables = {"ecp5": _ecp5, "ultrascale": _ultrascale, "comparison": _comparison, "sizing": _sizing}
    return _TABLE.sub(
        lambda mark: f"<!-- table: {mark[1]} -->\n{_markdown(*known.marked(tables[mark[1]](known)))}", text
    )


def _ecp5(figures: Figures) -> Iterable[Sequence[str]]:
    yield "block", *_CELLS.values(), "MHz", "seeds", "latency, clocks", "µs", "millions a second"
    for name, run in RUNS.items():
        if run.target == ECP5:
            megahertz = figures[f"{name}.fmax_mhz"]
            latency = figures[f"{name}.latency" if run.item else "mu3e.latency"]
            items = megahertz / run.settings.get("track_interval", 1)
            rate = f"{_whole(items)} {run.item}" if run.item else f"{_short(_frames(figures) / 1e6)} frames"
            rate = "–" if math.isnan(megahertz) else rate
            counts = (_whole(figures[f"{name}.{key}"]) for key in _CELLS)
            clock = _whole(megahertz), _whole(figures[f"{name}.seeds"])
            yield run.title, *counts, *clock, _whole(latency), _short(latency / megahertz), rate


def _ultrascale(figures: Figures) -> Iterable[Sequence[str]]:
    yield "block", *_CELLS.values()
    for name, run in RUNS.items():
        if run.target != ECP5:
            yield run.title, *(_whole(figures[f"{name}.{key}"]) for key in _CELLS)


def _comparison(figures: Figures) -> Iterable[Sequence[str]]:
    def software(task: str) -> Iterable[str]:
        return (_short(figures[f"{task}.{engine}_us"]) for engine in ("float", "fixed"))

    yield "µs for", "one block", "float engine", "fixed engine", "ACTS"
    yield "A triplet", _short(1 / figures["triplet-fit.fmax_mhz"]), *software("triplet"), ""
    yield "A track of four hits", _short(2 / figures["track-fit.fmax_mhz"]), *software("track"), "37 to 52, Kalman fit"
    yield "A `mu3e` frame of six tracks", _short(1e6 / _frames(figures)), *software("mu3e"), ""
    on_paper = f"{_short(figures['trackml.cycles'] / figures['finder.fmax_mhz'])}, on paper"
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
    return float(figures["finder.fmax_mhz"] * 1e6 / figures["mu3e.cycles"])


def _whole(number: float) -> str:
    """Rounded down, so that no clock looks better than it is."""
    return "–" if math.isnan(number) else f"{math.floor(number):,}"


def _short(number: float) -> str:
    return "–" if math.isnan(number) else f"{float(f'{number:.3g}'):,g}"


def _markdown(header: Sequence[str], *rows: Sequence[str]) -> str:
    lines = [f"| {' | '.join(row)} |\n" for row in (header, *rows)]
    return "".join([lines[0], "|---" * len(header) + "|\n", *lines[1:]])
