import os
import subprocess

from tripletfit.sim.simulators.toolchain import find_simulator

# A linker small enough to be exported, simulated and routed in seconds.
SMALL = {"hardware.triplets": 4, "hardware.hits": 8, "hardware.tag_bits": 5}


def as_options(settings):
    return [word for key, value in settings.items() for word in ("--set", f"{key}={value}")]


def shell(*command, cwd):
    """Run a command with both simulators on PATH. Returns its status and all that it printed."""
    folders = [str(find_simulator(name).program.parent) for name in ("icarus", "verilator")]
    environment = {"PATH": os.pathsep.join([*folders, os.environ["PATH"]])}
    result = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    return result.returncode, result.stdout + result.stderr
