"""An export in the user's project: FuseSoC, Vivado's Tcl, and a design in Amaranth."""

import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from amaranth.lib import wiring

from support.exports import shell
from support.modules import barrel, raw_hits
from tripletfit.api import component, fit, load_config, signals, simulate
from tripletfit.model.base.names import BLOCKS

FUSESOC, TOP = Path(sys.executable).with_name("fusesoc"), "tripletfit_front_end"


@pytest.fixture
def fusesoc(tmp_path):
    def run(*arguments):
        home = f"HOME={tmp_path}"
        return shell("env", home, FUSESOC, "--cores-root", "cores", "run", *arguments, cwd=tmp_path)

    return run


def test_fusesoc_lints_and_simulates_and_sees_a_wrong_word(export, fusesoc, tmp_path):
    folder = shutil.copytree(export("front-end"), tmp_path / "cores" / "front end")
    status, output = fusesoc("--target", "lint", TOP)
    assert (status, "verilator" in output.lower()) == (0, True), output
    status, output = fusesoc("--target", "sim", TOP)
    assert (status, "PASS" in output) == (0, True), output
    first, *others = (folder / "vectors/out.hex").read_text().split()
    (folder / "vectors/out.hex").write_text("\n".join([f"{int(first, 16) ^ 4:x}", *others]))
    status, output = fusesoc("--clean", "--target", "sim", TOP)
    assert (status != 0, "FAIL: line 1" in output) == (True, True), output


def test_a_core_of_the_user_s_can_depend_on_it(export, fusesoc, tmp_path):
    shutil.copytree(export("front-end"), tmp_path / "cores" / "block")
    (tmp_path / "cores/user.sv").write_text(f'module user; initial $display("%0d", {TOP}_pkg::LATENCY > 9); endmodule')
    (tmp_path / "cores/user.core").write_text(f"""CAPI=2:
name: ::user:1
filesets: {{rtl: {{files: [user.sv], file_type: systemVerilogSource, depend: ["::{TOP}"]}}}}
targets:
  sim: {{filesets: [rtl], toplevel: user, flow: sim, flow_options: {{tool: icarus, iverilog_options: [-g2012]}}}}
""")
    status, output = fusesoc("--target", "sim", "--flag", "sv_package", "user")
    assert (status, "\n1\n" in output) == (0, True), output


@pytest.mark.skipif(not shutil.which("tclsh"), reason="needs tclsh")
def test_the_script_for_vivado_names_files_that_exist(export, tmp_path):
    """With stand-ins for Vivado's commands, so this shows no more than that it is Tcl and finds its files."""
    folder = shutil.copytree(export("front-end"), tmp_path / "a [b] $c")
    (tmp_path / "stand-ins.tcl").write_text("""
        proc add_files {args} { foreach name [lindex $args end] { puts "[file exists $name] [file tail $name]" } }
        foreach name {get_property current_fileset get_files set_property} { proc $name {args} {} }
        source [lindex $argv 0]""")
    status, output = shell("tclsh", "stand-ins.tcl", folder / f"{TOP}.tcl", cwd=tmp_path)
    assert (status, {line[0] for line in output.splitlines()}) == (0, {"1"}), output
    assert {f"{TOP}.v", f"{TOP}.xdc"} < set(output.split())
    assert "NOT RUN" in (folder / f"{TOP}.tcl").read_text()


@pytest.mark.parametrize("block", BLOCKS)
def test_every_block_is_a_component_with_streams(built, block):
    made = component(built, block)
    assert isinstance(made, wiring.Component)
    assert all(
        port.signature.members.keys() == {"payload", "valid", "ready"} for port in made.signature.members.values()
    )
    assert ("aw" in made.signature.members) == (block not in ("linker", "pattern-bank"))


def test_without_the_key_there_are_no_registers(tmp_path):
    config = barrel(tmp_path / "modules.csv")
    assert [block for block in BLOCKS if "aw" in component(config, block).signature.members] == []


def test_the_signals_of_a_triplet_fit_end_in_its_results():
    config = load_config("lhc5")
    hits = simulate(config, tracks=20).hits
    named, tracks = signals(hits, config), fit(hits, config, method="triplet", engine="fixed")
    assert len(named) > 100
    assert {values.shape for values in named.values()} == {(60,)}
    assert np.array_equal(named["kappa"].astype(float), tracks["kappa"])
    assert named["x0"].n_word == config.formats.bits
    assert not any(values.status["overflow"] or values.status["inaccuracy"] for values in named.values())


def test_the_signals_of_a_track_fit_come_track_by_track(built):
    hits = {name: values[1:] for name, values in raw_hits(built).items()}  # the first track is shorter
    named, tracks = signals(hits, built, method="global"), fit(hits, built, engine="fixed")
    assert named["record.x0"].shape == (2 * 15 - 1,)
    assert any(np.array_equal(values.astype(float), tracks["d0"]) for values in named.values())
