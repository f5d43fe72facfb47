"""The pattern-bank block under its bench, and the finder block with a bank, against their models."""

from dataclasses import replace

import numpy as np
import pytest

from support.banks import trained
from support.barrels import barrel
from support.exports import as_options
from tripletfit.flows.verification import run_bench
from tripletfit.hdl.design import design_of
from tripletfit.hdl.finder.block import Finder
from tripletfit.hdl.pattern_bank import PatternMatcher
from tripletfit.luts.bank.files import save_bank
from tripletfit.luts.sources import candidate_source, fixed_finder
from tripletfit.model.arith.words import to_integers
from tripletfit.model.base.errors import InputError
from tripletfit.model.config import load_config
from tripletfit.model.finding.associative_memory import AssociativeMemory
from tripletfit.model.finding.bank_words import load_words
from tripletfit.model.finding.batches import EventList
from tripletfit.model.finding.event_words import EventWords
from tripletfit.model.finding.roads import RoadSource
from tripletfit.model.io.csv_writer import write_csv
from tripletfit.model.simulation.events import simulate
from tripletfit.sim.benches import pattern_bank, pattern_bank_words
from tripletfit.sim.benches.bench import Bench, BenchOptions
from tripletfit.sim.simulators.stream_job import Phase

SMALL = {"hardware.patterns": 21, "hardware.roads": 12, "hardware.hits": 5, "bank.phi_strips": 8, "bank.z_strips": 2}
QUICK_BUILD = {"formats.bits": 16, "hardware.stage_depth": 32}


def test_the_block_with_uneven_strips_and_a_majority(cli):
    settings = SMALL | {"bank.phi_strips": [4, 8, 16, 8], "bank.z_strips": [1, 2, 4, 2], "bank.majority": 3}
    (bench,) = cli("sim", "pattern-bank", *as_options(settings), "--simulator", "icarus", "--json").summary["benches"]
    assert bench["problems"] == []
    assert bench["words"] > 1000


def test_a_difference_from_the_twin_is_named(monkeypatch):
    monkeypatch.setattr(
        pattern_bank_words, "AssociativeMemory", lambda bank, layers: AssociativeMemory(bank, layers - 1)
    )
    bench = pattern_bank.make_bench(BenchOptions(load_config("mu3e", SMALL)))
    verdict = run_bench("pattern-bank", replace(bench, phases=bench.phases[:2]), "icarus")
    assert verdict.problems[0].startswith("simulated events at full rate, event 0, word")


def test_a_block_too_large_to_build_is_refused():
    with pytest.raises(InputError, match=r"hardware\.patterns: a block is built for at most 32,768"):
        PatternMatcher.of(load_config("mu3e", {"hardware.patterns": 40_000}))


def test_a_finder_of_five_layers_in_icarus_under_stalls_and_with_another_bank_loaded():
    sizes = {"hits": 4, "triplets": 4, "tracks": 4, "phi_cells": 4, "z_cells": 2, "patterns": 24, "roads": 6}
    strips = {"bank.phi_strips": [4, 8, 8, 8, 4], "bank.z_strips": [1, 2, 4, 4, 2], "bank.majority": 4}
    config = barrel(5, {f"hardware.{key}": size for key, size in sizes.items()} | strips | QUICK_BUILD)
    whole = trained(config, 24).bank
    first = replace(whole, value=whole.value[:, 2::-1], mask=whole.mask[:, 2::-1])
    (batch,) = EventList(simulate(config, events=3, tracks=2).hits, config.detector).batches()
    words, phases, roads = EventWords(batch, config, "merged", RoadSource.steps), [], []
    for bank in (first, whole):
        (found,) = fixed_finder(config, "merged", candidate_source(config, bank))(batch)
        roads.append(found.counts["roads", 0].sum())
        expected = {"o": to_integers(words.outputs(found))}
        phases.append(Phase(f"{len(bank)} patterns", {"i": to_integers(words.inputs())}, expected, idle=0.2, stall=0.5))
    assert 0 < roads[0] < roads[1]
    assert found.rows.size
    phases.insert(1, Phase("the load", {"tables": to_integers(load_words(whole))}, {}, idle=0.3))
    bench = Bench(
        design_of(Finder(config, "merged", candidate_source(config, first)), "finder"), phases, repr, 20, patience=3000
    )
    assert run_bench("finder", bench, "icarus").problems == ()


def test_fixed_and_verilator_write_equal_files_with_overflow_too(cli, tmp_path):
    config = load_config("mu3e")
    save_bank(tmp_path / "bank", config, trained(config), {})
    columns = simulate(config, events=400, tracks=6).hits.columns()
    # The last frames are piled up in ever larger groups, until every memory overflows.
    piles = 300 + np.cumsum(np.arange(1, 14))
    columns["event_id"] = np.where(
        columns["event_id"] < 300, columns["event_id"], 300 + np.searchsorted(piles, columns["event_id"])
    )
    write_csv(tmp_path / "hits.csv", columns)
    command = (
        "find",
        tmp_path / "hits.csv",
        "-c",
        "mu3e",
        *as_options(QUICK_BUILD | {"hardware.roads": 200}),
        "--method",
        "merged",
        "--bank",
        tmp_path / "bank",
        "--json",
    )
    fixed, verilator = (
        cli(*command, "--engine", name, "-o", tmp_path / name).summary for name in ("fixed", "verilator")
    )
    assert (tmp_path / "fixed").read_bytes() == (tmp_path / "verilator").read_bytes()
    assert verilator["tracks"] > 1800
    assert verilator["memories"] == fixed["memories"]
    assert all(verilator["memories"][key]["dropped"] for key in ("hits", "roads", "pairs"))
