"""What a study's configuration was made for."""

import csv
import json

import numpy as np
import pytest

from tripletfit.api import fit, load_config, simulate
from tripletfit.flows.recommendation import recommended
from tripletfit.model.config import config_toml


def test_without_a_method_the_budget_holds_for_triplets_and_for_the_default_fit(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("tripletfit.flows.studies.widths.budget.independent_knobs", lambda _: ["hit_xy", "kappa"])
    study = "study widths -c lhc5 --signal kink_phi --bits 17:22 --p 100 --tracks 500 --max-error 0.1 --jobs 1 --json"
    summary = cli(*study.split(), "-o", tmp_path).summary
    config = load_config(tmp_path / "config.toml")
    assert config.made_for.methods == ["triplet", "global"]
    rows = list(csv.DictReader((tmp_path / "widths_global.csv").read_text().splitlines()))
    assert [int(row["bits"]) for row in rows] == summary["bits"]
    assert all(float(row["error_sigma"]) <= worst for row, worst in zip(rows, summary["worst_error"], strict=True))
    hits = simulate(config, tracks=1000, p=(100, 100), seed=5).hits
    for options in ({}, {"method": "triplet"}):
        fixed, exact = (fit(hits, config, engine=engine, **options) for engine in ("fixed", "float"))
        assert np.sqrt(np.mean(((fixed["kappa"] - exact["kappa"]) / exact["sigma_kappa"]) ** 2)) < 0.1


@pytest.fixture
def made(tmp_path):
    path = tmp_path / "made.toml"
    path.write_text(config_toml(recommended(load_config("lhc5"), ["triplet"], 0.1, (1, 3))))
    return path


@pytest.mark.parametrize(
    ("command", "p", "warning"),
    [
        ("fit --engine fixed --method triplet", "1:3", None),
        ("fit --engine fixed --method triplet --set hardware.tag_bits=8", "1:3", None),
        ("fit", "10", None),
        ("fit --engine fixed", "2", "made for the method triplet, and may not keep 0.1 σ with global"),
        ("find --engine fixed", "2", "made for the method triplet"),
        ("fit --engine fixed --method triplet", "10", "made for 1 to 3 GeV"),
        ("fit --engine fixed --method triplet", "0.35", "made for 1 to 3 GeV"),
        ("fit --engine fixed --method triplet --set formats.bits=18", "2", "has changed since"),
    ],
)
def test_another_use_is_warned_of(cli, made, tmp_path, command, p, warning):
    cli("simulate", "-c", made, "--tracks", 30, "--p", p, "--theta-deg", 80, "-o", tmp_path)
    outcome = cli(*command.split(), tmp_path / "hits.csv", "-c", made, "-o", tmp_path / "tracks.csv")
    warnings = [line for line in outcome.err.splitlines() if "word lengths" in line]
    assert outcome.status == 0
    assert [warning in line for line in warnings] == ([True] if warning else [])


def test_the_record_is_printed_and_changes_no_export(cli, made, tmp_path):
    assert cli("config", made, "--json").summary["made_for"]["methods"] == ["triplet"]
    assert "made_for" not in cli("config", "lhc5").out
    assert hash(load_config(made)) == hash(load_config("lhc5"))
    for name, source in {"with": made, "without": "lhc5"}.items():
        assert cli("verilog", "linker", "-c", source, "-o", tmp_path / name).status == 0
    first, second = (json.loads((tmp_path / name / "manifest.json").read_text()) for name in ("with", "without"))
    assert first == second
