"""The measured figures, kept in docs/performance.json, and the tables that show them in the manual.

A page has a mark `<!-- table: NAME -->` above each table. A figure that is missing shows as a dash.
Run as a program, this writes the tables again from the stored figures.
"""

import json
import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from tripletfit.flows.performance.runs import RUNS, SIMULATED, Run
from tripletfit.hdl.export.registers import register_rows
from tripletfit.model.base.names import ECP5
from tripletfit.model.base.progress import log
from tripletfit.model.io.atomic import atomic_file

PAGE = Path("docs/performance.md")
_TABLE = re.compile(r"<!-- table: (\w+) -->\n(?:\|.*\n)*")
_CELLS = {"lut": "LUTs", "ff": "flip-flops", "dsp": "multipliers", "bram": "RAMs"}
# Mu3e's frames of 64 ns, and the rate into a track trigger at the HL-LHC.
_EVENTS_A_SECOND = {"mu3e": 15.6e6, "trackml": 1e6}
_STALE = "†"

Figures = Mapping[str, Any]
Rows = Iterable[Sequence[str]]


class _Reader:
    """The figures, which note whether any that was read is of other Verilog than today's."""

    def __init__(self, figures: Figures) -> None:
        self.figures, self._saw_stale = figures, False

    def routed(self, run: str | None, key: str) -> float:
        return self._of_verilog(run, self.figures.get(f"{run}.{key}"))

    def simulated(self, run: str, unit: str) -> float:
        return self._of_verilog(run, self.benchmark("finder").get(run, {}).get(unit))

    def benchmark(self, name: str) -> Mapping[str, Mapping[str, float]]:
        return dict(self.figures.get(f"bench.{name}", {}))

    def _of_verilog(self, run: str | None, figure: float | None) -> float:
        self._saw_stale |= figure is not None and self.figures.get(f"{run}.stale", True)
        return math.nan if figure is None else figure

    def marked(self, rows: Rows) -> Rows:
        for title, *cells in rows:
            yield f"{title} {_STALE}" if self._saw_stale else title, *cells
            self._saw_stale = False


def stored(page: Path = PAGE) -> dict[str, Any]:
    store = page.with_suffix(".json")
    return dict(json.loads(store.read_text("utf-8"))) if store.is_file() else {}


def record(measured: Figures, page: Path = PAGE) -> None:
    """Keep the figures beside `page`, and write its tables, the registers' and those of the README above its folder."""
    if not page.is_file():
        log.warning("%s is not here, so the figures are not kept", page)
        return
    figures = {key: figure for key, figure in sorted((stored(page) | dict(measured)).items()) if figure is not None}
    pages = filter(Path.is_file, (page, page.with_name("export.md"), page.absolute().parents[1] / "README.md"))
    texts = {path: rendered(path.read_text("utf-8"), figures) for path in pages}
    texts[page.with_suffix(".json")] = json.dumps(figures, indent=1, ensure_ascii=False) + "\n"
    for path, text in texts.items():
        with atomic_file(path) as scratch:
            scratch.write_text(text, "utf-8")


def rendered(text: str, figures: Figures) -> str:
    """`text` with a fresh table below each of its marks. A name that is none of `_TABLES` is a benchmark's."""
    reader = _Reader(figures)

    def table(mark: re.Match[str]) -> str:
        rows = _TABLES[mark[1]](reader) if mark[1] in _TABLES else _benchmark(reader.benchmark(mark[1]))
        return f"<!-- table: {mark[1]} -->\n{_markdown(*reader.marked(rows))}"

    return _TABLE.sub(table, text)


def _benchmark(results: Mapping[str, Mapping[str, float]]) -> Rows:
    units = list(dict.fromkeys(unit for row in results.values() for unit in row))
    yield "", *(units or ["not measured"])
    for subject, row in results.items():
        yield subject, *(_short(row[unit], 4 if "%" in unit else 3) if unit in row else "" for unit in units)


def _measured_runs(reader: _Reader, *, ecp5: bool) -> Iterable[tuple[str, Run]]:
    return (
        (name, run) for name, run in RUNS.items() if (run.target == ECP5) == ecp5 and f"{name}.lut" in reader.figures
    )


def _ecp5(reader: _Reader) -> Rows:
    yield "block", *_CELLS.values(), "MHz", "seeds", "latency"
    for name, run in _measured_runs(reader, ecp5=True):
        counts = (_whole(reader.routed(name, key)) for key in (*_CELLS, "fmax_mhz", "seeds"))
        yield run.title, *counts, "" if run.block == "finder" else _whole(reader.routed(name, "latency"))


def _ultrascale(reader: _Reader) -> Rows:
    yield "block", *_CELLS.values()
    for name, run in _measured_runs(reader, ecp5=False):
        yield run.title, *(_whole(reader.routed(name, key)) for key in _CELLS)


def _finder(reader: _Reader) -> Rows:
    yield "preset", "clocks an event", "µs", "mean latency", "µs", "longest", "µs", "items dropped", "devices"
    for name, run in SIMULATED.items():
        clocks, mean, longest = (reader.simulated(name, key) for key in ("clocks", "mean latency", "latency"))
        megahertz = _finder_mhz(reader, run)
        rate = _EVENTS_A_SECOND.get(run.preset.partition("-")[0], math.nan)
        devices = _whole(-(-rate * clocks // (megahertz * 1e6)))
        times = (_short(time) for count in (clocks, mean, longest) for time in (count, count / megahertz))
        yield f"`{run.preset}`", *times, _whole(reader.simulated(name, "dropped")), devices


def _finder_mhz(reader: _Reader, simulated: Run) -> float:
    """The routed clock of the very block that was simulated."""
    same = (simulated.block, simulated.preset, simulated.settings, ECP5)
    names = (name for name, run in RUNS.items() if (run.block, run.preset, run.settings, run.target) == same)
    return reader.routed(next(names, None), "fmax_mhz")


def _headline(reader: _Reader) -> Rows:
    def cost(name: str) -> str:
        luts, multipliers, megahertz = (reader.routed(name, key) for key in ("lut", "dsp", "fmax_mhz"))
        clock = "not routed" if math.isnan(megahertz) else f"{_whole(megahertz)} MHz"
        return f"{_whole(luts)} LUTs, {_whole(multipliers)} multipliers, {clock}"

    yield "on a Lattice ECP5-85F", ""
    latency = reader.routed("triplet-fit", "latency") / reader.routed("triplet-fit", "fmax_mhz")
    yield "Triplet fit, one a clock", f"{cost('triplet-fit')}, {_short(latency, 2)} µs of latency"
    yield "Track fit, a triplet a clock", cost("track-fit")
    for name, title in (("mu3e", "a Mu3e frame"), ("trackml-ecp5", "TrackML's pixel barrel")):
        if not math.isnan(clocks := reader.simulated(name, "clocks")):
            megahertz = _finder_mhz(reader, SIMULATED[name])
            clock = f" at {_whole(megahertz)} MHz, or {_short(clocks / megahertz)} µs"
            yield f"Finder, {title}", f"{_short(clocks)} clocks{', not routed' if math.isnan(megahertz) else clock}"
    for subject, row in reader.benchmark("efficiency").items():
        if subject == "`trackml-pixels`":
            rates = f"{_short(row['fixed, %'], 4)} % efficiency, {_short(row['fixed, fakes %'], 2)} % fakes"
            yield "TrackML's 18 pixel layers above 1 GeV, bit-accurate model", rates


_TABLES: dict[str, Callable[[_Reader], Rows]] = {
    "ecp5": _ecp5,
    "ultrascale": _ultrascale,
    "finder": _finder,
    "headline": _headline,
    "registers": lambda _: register_rows(),
}


def _whole(number: float) -> str:
    """Rounded down, so that no clock looks better than it is."""
    return "–" if math.isnan(number) else f"{math.floor(number):,}"


def _short(number: float, digits: int = 3) -> str:
    return "–" if math.isnan(number) else f"{float(f'{number:.{digits}g}'):,.12g}"


def _markdown(header: Sequence[str], *rows: Sequence[str]) -> str:
    lines = [f"| {' | '.join(row)} |\n" for row in (header, *rows)]
    return "".join([lines[0], "|---" * len(header) + "|\n", *lines[1:]])


if __name__ == "__main__":
    record({})
