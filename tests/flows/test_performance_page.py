import json
from pathlib import Path

from tripletfit.flows.performance.page import record, rendered, stored
from tripletfit.flows.performance.runs import RUNS, Run

PAGE = Path(__file__).parents[2] / "docs" / "performance.md"


def test_the_page_shows_its_stored_figures():
    text = PAGE.read_text("utf-8")
    assert rendered(text, json.loads(PAGE.with_suffix(".json").read_text())) == text


def test_each_command_adds_its_figures_and_keeps_the_others(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("Before\n\n<!-- table: sizing -->\n| old |\n\nAfter\n")
    record({"mu3e.cycles": 50, "mu3e.candidates": 20, "mu3e.stale": False}, page)
    assert "| `mu3e` | 15,600,000 | 50 | – | 20 | – |\n" in page.read_text("utf-8")
    record(
        {"finder.fmax_mhz": 100.0, "triplet-fit.fmax_mhz": 156.0, "finder.stale": False, "triplet-fit.stale": False},
        page,
    )
    text = page.read_text("utf-8")
    assert "| `mu3e` | 15,600,000 | 50 | 8 | 20 | 2 |\n" in text  # 7.8 finders, and exactly 2 fits
    assert text.startswith("Before\n\n<!-- table: sizing -->\n| events |")
    assert text.endswith("|\n\nAfter\n")
    assert "old" not in text


def test_a_row_is_marked_if_any_figure_in_it_is_stale_or_has_no_hash():
    figures = {"finder.fmax_mhz": 100.0, "finder.stale": False, "mu3e.cycles": 50, "mu3e.stale": False}

    def marked(changes):
        rows = rendered("<!-- table: sizing -->\n", figures | changes).splitlines()
        return [row.split("`")[1] for row in rows if "†" in row]

    assert marked({}) == []
    assert marked({"mu3e.stale": True}) == ["mu3e"]
    assert marked({"trackml.cycles": 9}) == ["trackml"]
    assert marked({"finder.stale": True}) == ["mu3e", "trackml"]


def test_figures_go_stale_when_their_verilog_changes():
    run = Run("linker", "mu3e")
    assert not run.is_stale(run.stamp()["verilog"])
    assert Run("linker", "mu3e", settings={"triplets": 32}).is_stale(run.stamp()["verilog"])


def test_the_headline_figures_are_of_today_s_verilog_or_marked():
    figures = stored(PAGE)
    stale = RUNS["triplet-fit"].is_stale(figures.get("triplet-fit.verilog"))
    assert figures.get("triplet-fit.stale", True) == stale, "run: python -m tripletfit.flows.performance --mark"
