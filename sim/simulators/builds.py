"""Compiling Verilog for a simulator. Results are kept in the user cache under the hash of all that went in."""

import os
import shutil
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory, gettempdir

import cocotb_tools.config

from tripletfit.model.base.progress import log
from tripletfit.model.io.cache import cached_folder, content_key
from tripletfit.sim.simulators.programs import run_program
from tripletfit.sim.simulators.toolchain import Simulator

ICARUS_PRODUCT = "sim.vvp"  # where cocotb's runner looks
# Yosys relies on Verilog's own rules for widths, and leaves cases open that cannot occur.
_VERILATOR_FLAGS = ("--cc", "--exe", "--no-MMD", "--prefix", "Vtop", "-Wno-fatal", "-Wno-lint", "-Wno-style")


def build_icarus(simulator: Simulator, sources: Mapping[str, str], tops: Sequence[str]) -> Path:
    """The folder that holds `ICARUS_PRODUCT`. `sources` maps file names to their text."""

    def build(folder: Path) -> None:
        with TemporaryDirectory() as scratch:
            work = _written(Path(scratch), {**sources, "options": "+timescale+1ns/1ps\n"})
            arguments = ["-g2005", "-f", "options", "-o", ICARUS_PRODUCT, *(f"-s{top}" for top in tops), *sources]
            run_program(simulator.program, *arguments, cwd=work, env=simulator.environment, activity="compiling")
            shutil.move(work / ICARUS_PRODUCT, folder)

    # The product names the simulator's libraries by their paths.
    return cached_folder("icarus", content_key(str(simulator), *tops, *sources.values()), build, code="imported")


def build_verilator(
    simulator: Simulator, sources: Mapping[str, str], top: str, flags: Sequence[str], optimisation: str
) -> Path:
    """The folder that holds the program `top`."""
    flags = [*_VERILATOR_FLAGS, "--timescale", "1ns/1ps", *flags]

    def build(folder: Path) -> None:
        log.info("%s: compiling with Verilator (about a minute, then cached)", top)
        # Make cannot cope with a space in a path, so it sees only a scratch folder and links from there.
        with TemporaryDirectory(dir="/tmp" if " " in gettempdir() else None) as scratch:
            work = _written(Path(scratch), sources)
            (work / "cocotb").symlink_to(cocotb_tools.config.libs_dir)
            root = run_program(simulator.program, "--getenv", "VERILATOR_ROOT", env=simulator.environment)
            (work / "root").symlink_to(root.strip())
            (work / "python").symlink_to(sys.executable)
            arguments = [*flags, "-Mdir", ".", "--top-module", top, "-o", top, *sources]
            run_program(simulator.program, *arguments, cwd=work, env=simulator.environment, activity="verilating")
            _make(simulator, work, flags, optimisation)
            shutil.move(work / top, folder)

    key = content_key(str(simulator), top, optimisation, *flags, *sources.values())
    return cached_folder("verilator", key, build, code="imported")


def _make(simulator: Simulator, work: Path, flags: Sequence[str], optimisation: str) -> None:
    def make(*arguments: str) -> str:
        variables = ["VERILATOR_ROOT=root", "PYTHON3=./python", "OPT_GLOBAL=-O1", *simulator.make_variables]
        command = ["make", "-s", f"-j{os.cpu_count() or 1}", "-f", "Vtop.mk", *variables, *arguments]
        return run_program(*command, cwd=work, env=simulator.environment, activity="compiling")

    # Verilator's own library takes as long as a block, and is the same for all of them.
    library, compiler = make("--eval", "about:;@echo $(VK_GLOBAL_OBJS); $(CXX) --version", "about").split("\n", 1)

    def build_library(folder: Path) -> None:
        make(*library.split())
        for name in library.split():
            shutil.copy(work / name, folder)

    shared = cached_folder(
        "verilator-library", content_key(str(simulator), compiler, library, *flags), build_library, code="imported"
    )
    for name in library.split():
        shutil.copyfile(shared / name, work / name)
    # Without optimisation, most of the time goes into the headers, which one large file reads only once.
    make(f"OPT_FAST={optimisation}", *["VM_PARALLEL_BUILDS=0"] * (optimisation == "-O0"))


def _written(folder: Path, files: Mapping[str, str]) -> Path:
    for name, text in files.items():
        (folder / name).write_text(text, encoding="utf-8")
    return folder
