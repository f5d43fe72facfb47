"""The register port, and the files that describe it."""

import json
import shutil

import numpy as np
from cocotb_tools.check_results import get_results
from cocotb_tools.runner import get_runner
from systemrdl import RDLCompiler

from support.exports import shell
from support.modules import barrel, displaced, module_columns
from tripletfit.api import encode, write_settings
from tripletfit.flows.board.word_files import read_words
from tripletfit.model.arith.words import width_of
from tripletfit.model.config import with_settings
from tripletfit.model.finding.front_end import FrontEndWords, front_end_outputs
from tripletfit.sim.benches.front_end import hits_on_modules
from tripletfit.sim.simulators.player import hex_lines
from tripletfit.sim.simulators.toolchain import find_simulator


def registers_of(folder):
    return json.loads((folder / "manifest.json").read_text())["details"]["registers"]


def test_cocotbext_axi_drives_the_registers(export, built, tmp_path, monkeypatch):
    folder, words = shutil.copytree(export("front-end"), tmp_path / "export"), FrontEndWords.of(built)
    barrel(tmp_path / "moved.csv", displaced(module_columns(), 0.15))
    changed = with_settings(built, {"detector.modules": tmp_path / "moved.csv", "beam.x_mm": 0.9})
    write_settings(changed, folder, tmp_path / "settings")
    encode(hits_on_modules(built, 300, np.random.default_rng(1)), folder, tmp_path / "in.hex", sectors=[1, 2])
    for name, config in (("before", built), ("after", changed)):
        outputs = front_end_outputs(config, read_words(tmp_path / "in.hex", words.raw).words)
        (tmp_path / f"{name}.hex").write_bytes(hex_lines(outputs, width_of(words.hit)))

    monkeypatch.setenv("PATH", find_simulator("icarus").environment["PATH"])
    for name in ("PYTEST_CURRENT_TEST", "WAVES", "GUI"):
        monkeypatch.delenv(name, raising=False)
    top, runner = "tripletfit_front_end", get_runner("icarus")
    runner.build(sources=[folder / f"{top}.v"], hdl_toplevel=top, build_dir=tmp_path, timescale=("1ns", "1ps"))
    results = runner.test("support.lite_bench", top, build_dir=tmp_path, extra_env={"WORK": str(tmp_path)})
    assert get_results(results) == (2, 0)


def test_systemrdl_compiler_reads_the_finder_s_map(export):
    compiler = RDLCompiler()
    compiler.compile_file(export("finder") / "tripletfit_finder.rdl")
    described = {
        register.inst_name: (
            register.absolute_address,
            field.width,
            field.get_property("sw").name,
            field.get_property("reset"),
        )
        for register in compiler.elaborate().top.registers()
        for field in register.fields()
    }
    assert described == {
        name: (each["address"], each["bits"], each["access"], each["initial"] % 2 ** each["bits"])
        for name, each in registers_of(export("finder")).items()
    }
    assert described.keys() >= {"curvature_max", "field_scale", "budget", "triplets", "triplets_lost", "late"}


def test_the_c_header_gives_a_cut_in_its_unit(export, tmp_path):
    (tmp_path / "user.c").write_text("""#include <stdio.h>
        #include "tripletfit_finder_registers.h"
        int main(void) {
          printf("%u %g", TRIPLETFIT_FINDER_Z0_MAX_OFFSET,
                 TRIPLETFIT_FINDER_Z0_MAX_INITIAL * TRIPLETFIT_FINDER_Z0_MAX_SCALE);
          return 0;
        }""")
    assert shell("gcc", "-std=c89", "-Wall", "-Werror", "-I", export("finder"), "user.c", cwd=tmp_path) == (0, "")
    assert shell("./a.out", cwd=tmp_path) == (0, f"{registers_of(export('finder'))['z0_max']['address']} 20")


def test_a_fit_follows_its_registers_in_the_exported_bench(export):
    status, output = shell("make", cwd=export("triplet-fit"))
    assert (status, "PASS" in output) == (0, True), output
    assert len((export("triplet-fit") / "vectors/aw.hex").read_text().split()) > 5
