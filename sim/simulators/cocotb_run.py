"""Running the cocotb test on a design."""

import io
import logging
import os
import pickle
import shutil
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import cocotb_tools.config
import find_libpython
from cocotb_tools.runner import get_runner

from tripletfit.hdl.design import Design
from tripletfit.model.base.environment import environment
from tripletfit.model.base.errors import ToolError
from tripletfit.model.base.progress import progress_bar
from tripletfit.model.io.atomic import atomic_file
from tripletfit.model.io.cache import cache_root, content_key
from tripletfit.sim.simulators.builds import build_icarus, build_verilator
from tripletfit.sim.simulators.programs import last_lines
from tripletfit.sim.simulators.stream_job import JOB_VARIABLE, Job, Report
from tripletfit.sim.simulators.toolchain import Simulator, find_simulator

WAVE_FILES = {"icarus": "dump.fst", "verilator": "dump.vcd"}


def run_job(design: Design, job: Job, simulator_name: str, waves: Path | None = None) -> Report:
    """Build the design if need be and run the job. `waves` gets the waveforms, in the format of `WAVE_FILES`."""
    if not (os.environ.get("LIBPYTHON_LOC") or find_libpython.find_libpython()):
        raise ToolError("cocotb needs Python as a shared library; install it, as with apt install libpython3-dev")
    simulator = find_simulator(simulator_name)
    build, name = _build(design, simulator, waves is not None), f"{design.name}-{simulator.name}"
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "job").write_bytes(pickle.dumps(job))
        output = _run_cocotb(design, simulator, build, folder, waves is not None)
        if not (folder / "job.report").exists():
            failure = f"the bench of {design.name} did not finish in {simulator.name}"
            raise ToolError(f"{failure}; its log is {_kept_log(name, output)}, and ends:\n{last_lines(output)}")
        if waves is not None:
            with atomic_file(waves) as target:
                shutil.move(folder / WAVE_FILES[simulator.name], target)
        report: Report = pickle.loads((folder / "job.report").read_bytes())
    return report if report.passed else replace(report, log=str(_kept_log(name, output)))


def _kept_log(name: str, text: str) -> Path:
    """In the cache, since the user's folder may not be writable and other runs may fail at the same time."""
    path = cache_root() / "logs" / f"{name}-{content_key(text)[:8]}.log"
    with atomic_file(path) as scratch:
        scratch.write_text(text, "utf-8")
    return path


def _build(design: Design, simulator: Simulator, waves: bool) -> Path:
    sources = {"block.v": design.verilog}
    if simulator.name == "icarus":
        dump = f'$dumpfile("{WAVE_FILES["icarus"]}"); $dumpvars(0, {design.name});'
        sources |= {"waves.v": f"module waves; initial begin {dump} end endmodule\n"} if waves else {}
        return build_icarus(simulator, sources, [design.name, "waves"] if waves else [design.name])
    # cocotb's runner would make every signal public, which doubles the time to compile.
    streams = [*design.inputs, *design.outputs]
    ports = ["clk", "rst", *(f"{stream}__{wire}" for stream in streams for wire in ("valid", "ready", "payload"))]
    public = "".join(f'public_flat_rw -module "{design.name}" -var "{port}"\n' for port in ports)
    main = (cocotb_tools.config.share_dir / "lib" / "verilator" / "verilator.cpp").read_text()
    flags = ["--vpi", "-LDFLAGS", "-Lcocotb -Wl,-rpath-link,cocotb -lcocotbvpi_verilator", *["--trace"] * waves]
    sources = {"ports.vlt": f"`verilator_config\n{public}", **sources, "main.cpp": main}
    return build_verilator(simulator, sources, design.name, flags, "-O0")


def _run_cocotb(design: Design, simulator: Simulator, build: Path, folder: Path, waves: bool) -> str:
    """Returns what cocotb's runner and the simulator said."""
    runner_log = io.StringIO()

    def test() -> None:
        # The report tells a failed check from a failed simulator, which the runner's exceptions do not.
        with suppress(RuntimeError, SystemExit):
            runner = get_runner(simulator.name)
            runner.log = logging.Logger("cocotb")  # with no parent, so that nothing reaches the user's handlers
            runner.log.addHandler(logging.StreamHandler(runner_log))
            runner.test(
                "tripletfit.sim.simulators.stream_test",
                design.name,
                hdl_toplevel_lang="verilog",
                plusargs=[],  # the runner appends to its default
                waves=waves,
                build_dir=build,
                test_dir=folder,
                results_xml=str(folder / "results.xml"),
                log_file=folder / "log",
            )

    libraries = os.pathsep.join(filter(None, [str(cocotb_tools.config.libs_dir), os.environ.get("LD_LIBRARY_PATH")]))
    settings = {
        **simulator.environment,
        JOB_VARIABLE: str(folder / "job"),
        "LD_LIBRARY_PATH": libraries,
        "COCOTB_REWRITE_ASSERTION_FILES": "",
        # The runner lets these override its arguments, and make passes WAVES on.
        **dict.fromkeys(("WAVES", "GUI", "PYTEST_CURRENT_TEST")),
    }
    with (
        environment(**settings),
        ThreadPoolExecutor(1) as pool,
        progress_bar(f"{design.name} in {simulator.name}", None, "s") as bar,
    ):
        bar.bar_format = "{desc}: {elapsed}"
        running = pool.submit(test)
        while wait([running], timeout=1).not_done:
            bar.update()
        running.result()
    return runner_log.getvalue() + ((folder / "log").read_text(errors="replace") if (folder / "log").exists() else "")
