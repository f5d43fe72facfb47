"""An account that is not root, with its own home. Under root it is `nobody`, who gets copies of what root hides."""

import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

from tripletfit.model.io.cache import cache_root
from tripletfit.sim.simulators.launchers import adapt_to_path
from tripletfit.sim.simulators.toolchain import find_simulator

NOBODY = 65534
IS_ROOT = os.geteuid() == 0


class Account:
    def __init__(self, folder):
        folder.chmod(0o755)
        self.home, self._copies = folder / "my home", folder / "copies"
        self.home.mkdir()
        self.environment = {"HOME": str(self.home), "LANG": "C.UTF-8"}
        self.environment["PATH"] = os.pathsep.join([str(self._icarus()), os.defpath, os.environ["PATH"]])
        self.python = self._python()
        self.packages = self._readable(Path(sysconfig.get_path("purelib")), "packages")
        # Compiling Amaranth's Yosys anew would take longer than all the rest.
        if (compiled := Path.home() / ".cache" / "wasmtime").is_dir():
            shutil.copytree(compiled, self.home / ".cache" / "wasmtime", ignore=shutil.ignore_patterns("*.wip*", ".*"))
        self.own(self.home)

    def own(self, folder):
        for path in (folder, *folder.rglob("*")) if IS_ROOT else ():
            os.chown(path, NOBODY, NOBODY, follow_symlinks=False)

    def run(self, *command, cwd=None, **variables):
        identity = {"user": NOBODY, "group": NOBODY, "extra_groups": []} if IS_ROOT else {}
        environment = self.environment | variables
        done = subprocess.run(
            command, cwd=cwd or self.home, env=environment, capture_output=True, text=True, **identity
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def _icarus(self):
        """One that tripletfit installed is put where it would install it: below a path with a space."""
        programs = find_simulator("icarus").program.parent
        if not programs.is_relative_to(cache_root()) or (programs / "iverilog.original").exists():
            return programs
        prefix = shutil.copytree(programs.parent, self.home / "icarus", symlinks=True)
        adapt_to_path(prefix, "iverilog")
        return prefix / "bin"

    def _python(self):
        program, base = Path(sys.executable).resolve(), Path(sys.base_prefix).resolve()
        copy = self._readable(base, "python", "site-packages", "test", "include", "share", "pkgs", "envs")
        if copy == base:
            return program
        self.environment["LD_LIBRARY_PATH"] = str(copy / "lib")
        return copy / program.relative_to(base)

    def _readable(self, folder, name, *left_out):
        if not IS_ROOT or all(parent.stat().st_mode & 0o001 for parent in (folder, *folder.parents)):
            return folder
        ignore = shutil.ignore_patterns(*left_out)
        return shutil.copytree(folder, self._copies / name, symlinks=True, ignore=ignore)
