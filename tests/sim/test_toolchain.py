import os

import pytest

from tripletfit.api import ToolError
from tripletfit.sim.simulators import toolchain


@pytest.fixture
def find(tmp_path, monkeypatch):
    """Look for a simulator with a stand-in for it first on PATH, and a cache in which installing fails."""

    async def offline(*_, **__):
        raise OSError("no route")

    monkeypatch.setattr("rattler.solve", offline)
    monkeypatch.setenv("TRIPLETFIT_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")

    def run(name, program, banner):
        for stand_in in (program, "g++", "ar", "make", "perl"):
            (tmp_path / stand_in).write_text(f"#!/bin/sh\necho '{banner}'\n")
            (tmp_path / stand_in).chmod(0o755)
        return toolchain.find_simulator.__wrapped__(name)

    return run


def test_a_simulator_on_path_is_used_if_it_is_new_enough(find, tmp_path):
    assert find("icarus", "iverilog", "Icarus Verilog version 12.0 (stable)").program == tmp_path / "iverilog"
    assert find("verilator", "verilator", "Verilator 5.036 2025-04-27").program == tmp_path / "verilator"


@pytest.mark.parametrize("banner", ["Verilator 5.006 2023-01-22", "Verilator 4.228", "nonsense"])
def test_an_old_one_is_replaced_or_the_message_says_what_to_install(find, banner):
    with pytest.raises(ToolError, match=r"no route.*verilator 5\.036 or newer"):
        find("verilator", "verilator", banner)


@pytest.mark.parametrize(
    ("name", "advice"), [("icarus", "network, or put iverilog 12.0"), ("verilator", r"install g\+\+, ar, make, perl")]
)
def test_with_no_network_simulator_or_compiler_the_message_says_what_to_install(find, monkeypatch, name, advice):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(ToolError, match=advice):
        toolchain.find_simulator.__wrapped__(name)


def test_a_python_without_its_shared_library(cli, monkeypatch):
    monkeypatch.delenv("LIBPYTHON_LOC", raising=False)
    monkeypatch.setattr("find_libpython.find_libpython", lambda: None)
    cli("sim", "linker", "--set", "hardware.triplets=4").assert_refused("libpython3")
