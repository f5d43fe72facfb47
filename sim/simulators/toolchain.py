"""The two simulators: from PATH if they are new enough, or else from conda-forge, in the user cache."""

import asyncio
import os
import re
import shutil
from collections.abc import Collection
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from tripletfit.model.base.errors import ToolError
from tripletfit.model.base.progress import log
from tripletfit.model.io.cache import cached_folder, content_key
from tripletfit.sim.simulators.launchers import adapt_to_path
from tripletfit.sim.simulators.programs import run_program


@dataclass(frozen=True)
class _Requirement:
    program: str
    oldest: str
    package: str


_REQUIREMENTS = {
    "icarus": _Requirement("iverilog", "12.0", "iverilog 13.*"),
    "verilator": _Requirement("verilator", "5.036", "verilator 5.052.*"),  # cocotb 2.1 needs 5.036
}
# Verilator's package brings a whole compiler, over 1 GB. Where the system has these, its libraries are enough.
_BUILD_PROGRAMS = ("g++", "ar", "make", "perl")
_RUNTIME_PACKAGES = {"verilator", "libstdcxx", "libgcc", "libgomp", "libzlib", "libcxx"}


@dataclass(frozen=True)
class Simulator:
    """`make_variables` replace the compiler that a conda build of Verilator names with the system's."""

    name: str
    program: Path
    version: str
    make_variables: tuple[str, ...] = ()

    @property
    def environment(self) -> dict[str, str]:
        """What lets the simulator find its sister programs."""
        return {"PATH": f"{self.program.parent}{os.pathsep}{os.environ.get('PATH', '')}"}


@cache
def find_simulator(name: str) -> Simulator:
    """`icarus` or `verilator`, installed if need be."""
    requirement = _REQUIREMENTS[name]
    can_build = all(map(shutil.which, _BUILD_PROGRAMS))
    variables = ("CXX=g++", "LINK=g++", "AR=ar") if can_build else ()
    if (on_path := shutil.which(requirement.program)) and (name == "icarus" or can_build):
        program = Path(on_path).absolute()
        version = _version(program)
        if version and float(version) >= float(requirement.oldest):
            return Simulator(name, program, version, variables)
        log.info("%s is %s", program, f"too old ({version})" if version else "not working")

    lean = name == "verilator" and can_build
    prefix = cached_folder(
        "tools",
        f"{name}-{content_key(requirement.package, str(lean))}",
        lambda to: _install(requirement, to, lean),
        code="none",
    )
    program = prefix / "bin" / requirement.program
    if not (version := _version(program)):
        raise ToolError(f"{program} does not run on this system; put {requirement.program} on PATH")
    return Simulator(name, program, version, variables)


def _version(program: Path) -> str:
    try:
        banner = run_program(program, "-V", env=Simulator("", program, "").environment)
    except ToolError:
        return ""
    found = re.search(r"(?:Icarus Verilog version|Verilator) (\d+\.\d+)", banner)
    return found[1] if found else ""


def _install(requirement: _Requirement, prefix: Path, lean: bool) -> None:
    advice = f"connect to the network, or put {requirement.program} {requirement.oldest} or newer on PATH"
    if requirement.program == "verilator":
        missing = [program for program in _BUILD_PROGRAMS if not shutil.which(program)]
        advice += f", and install {', '.join(missing)}, which it needs" if missing else ""
        advice += "; `sim --simulator icarus` runs without it"
    install_from_conda(requirement.package, prefix, _RUNTIME_PACKAGES if lean else None, advice)
    adapt_to_path(prefix, requirement.program)


def install_from_conda(package: str, prefix: Path, only: Collection[str] | None, advice: str) -> None:
    """Install a package and those that it needs, or `only` some of them. `advice` ends the message of a failure."""
    import rattler  # slow to load, and needed once

    async def install(downloads: Path) -> None:
        records = await rattler.solve(
            ["conda-forge"],
            [package],
            gateway=rattler.Gateway(cache_dir=downloads / "index"),
            virtual_packages=rattler.VirtualPackage.detect(),
        )
        needed = [record for record in records if only is None or record.name.normalized in only]
        log.info("installing %s from conda-forge into %s", package, prefix)
        await rattler.install(needed, prefix, cache_dir=downloads / "packages", show_progress=False)

    try:
        # Downloads are not kept: the installed files are links to them, so damage to one would outlive a repair.
        with TemporaryDirectory(dir=prefix.parent) as downloads:
            asyncio.run(install(Path(downloads)))
    except Exception as error:  # rattler's errors share no base class
        reason = str(error).splitlines()[0]
        raise ToolError(f"cannot install {package} from conda-forge ({reason}); {advice}") from None
