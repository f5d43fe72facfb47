import pkgutil
import re
from pathlib import Path

import pytest

from tripletfit.flows import benchmarks
from tripletfit.flows.performance.page import record, rendered, stored
from tripletfit.flows.performance.runs import RUNS, Run

ROOT = Path(__file__).parents[2]
PAGE = ROOT / "docs" / "performance.md"
CLOCKS = {
    "bench.finder": {"mu3e": {"clocks": 50, "mean latency": 250, "latency": 300, "dropped": 0}},
    "mu3e.stale": False,
}
ROUTED = {"finder.fmax_mhz": 100.0, "finder.stale": False}


@pytest.mark.parametrize("page", [PAGE, PAGE.with_name("export.md"), ROOT / "README.md"], ids=lambda page: page.name)
def test_the_pages_show_the_stored_figures(page):
    text = page.read_text("utf-8")
    assert "<!-- table: " in text
    assert rendered(text, stored(PAGE)) == text, "run: python -m tripletfit.flows.performance.page"


def test_every_benchmark_has_its_table():
    names = {module.name for module in pkgutil.iter_modules(benchmarks.__path__) if not module.name.startswith("_")}
    assert set(re.findall(r"<!-- table: (\w+) -->", PAGE.read_text("utf-8"))) == names | {"ecp5", "ultrascale"}


def test_each_command_adds_its_figures_and_keeps_the_others(tmp_path):
    (tmp_path / "docs").mkdir()
    page, readme = tmp_path / "docs/page.md", tmp_path / "README.md"
    page.write_text("Before\n\n<!-- table: finder -->\n| old |\n\nAfter\n")
    readme.write_text("<!-- table: headline -->\n")
    record(CLOCKS, page)
    assert "| `mu3e` | 50 | – | 250 | – | 300 | – | 0 | – |\n" in page.read_text("utf-8")
    assert "| 50 clocks, not routed |" in readme.read_text("utf-8")
    record(ROUTED, page)
    text = page.read_text("utf-8")
    assert "| `mu3e` | 50 | 0.5 | 250 | 2.5 | 300 | 3 | 0 | 8 |\n" in text  # 7.8 devices
    assert "| 50 clocks at 100 MHz, or 0.5 µs |" in readme.read_text("utf-8")
    assert text.startswith("Before\n\n<!-- table: finder -->\n| preset |")
    assert text.endswith("|\n\nAfter\n")
    assert "old" not in text


def test_a_benchmark_has_a_row_for_each_subject_and_a_column_for_each_unit():
    figures = {"bench.speed": {"slow": {"s": 1234567.0, "MB": 1.234}, "fast": {"found, %": 99.654, "s": 0.5}}}
    assert rendered("<!-- table: speed -->\n", figures).splitlines()[1:] == [
        "|  | s | MB | found, % |",
        "|---|---|---|---|",
        "| slow | 1,230,000 | 1.23 |  |",
        "| fast | 0.5 |  | 99.65 |",
    ]


def test_a_row_is_marked_if_any_figure_in_it_is_stale_or_has_no_hash():
    def marked(figures):
        rows = rendered("<!-- table: finder -->\n", figures).splitlines()
        return [row.split("`")[1] for row in rows if "†" in row]

    assert marked(CLOCKS | ROUTED) == []
    assert marked(CLOCKS | ROUTED | {"mu3e.stale": True}) == ["mu3e"]
    assert marked(CLOCKS | ROUTED | {"finder.stale": True}) == ["mu3e"]
    assert marked(CLOCKS | {"finder.fmax_mhz": 100.0}) == ["mu3e"]


def test_figures_go_stale_when_their_verilog_changes():
    run = Run("linker", "mu3e")
    assert not run.is_stale(run.stamp()["verilog"])
    assert Run("linker", "mu3e", settings={"triplets": 32}).is_stale(run.stamp()["verilog"])


def test_the_headline_figures_are_of_today_s_verilog_or_marked():
    figures = stored(PAGE)
    stale = RUNS["triplet-fit"].is_stale(figures.get("triplet-fit.verilog"))
    assert figures.get("triplet-fit.stale", True) == stale, "run: python -m tripletfit.flows.performance --mark"
