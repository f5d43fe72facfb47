import json
from pathlib import Path

from tripletfit.flows.performance.page import record, rendered

PAGE = Path(__file__).parents[2] / "docs" / "performance.md"


def test_the_page_shows_its_stored_figures():
    text = PAGE.read_text("utf-8")
    assert rendered(text, json.loads(PAGE.with_suffix(".json").read_text())) == text


def test_each_command_adds_its_figures_and_keeps_the_others(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("Before\n\n<!-- table: sizing -->\n| old |\n\nAfter\n")
    record({"mu3e.cycles": 50, "mu3e.candidates": 20}, page)
    assert "| `mu3e` | 15,600,000 | 50 | – | 20 | – |\n" in page.read_text("utf-8")
    record({"finder.fmax_mhz": 100.0, "triplet-fit.fmax_mhz": 156.0}, page)
    text = page.read_text("utf-8")
    assert "| `mu3e` | 15,600,000 | 50 | 8 | 20 | 2 |\n" in text  # 7.8 finders, and exactly 2 fits
    assert text.startswith("Before\n\n<!-- table: sizing -->\n| events |")
    assert text.endswith("|\n\nAfter\n")
    assert "old" not in text
