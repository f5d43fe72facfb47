"""Running outside programs."""

import os
import signal
import subprocess
from collections.abc import Mapping
from pathlib import Path

from tripletfit.model.base.errors import ToolError
from tripletfit.model.base.progress import progress_bar


def run_program(
    *command: str | Path,
    cwd: Path | None = None,
    env: Mapping[str, str] | None = None,
    name: str = "",
    activity: str = "",
) -> str:
    """Run a program to its end and return all that it printed. While it lasts, show `activity` and the time.

    `name` is for messages.
    """
    name = name or Path(command[0]).name
    # A make that called us must not pass its flags and variables on to a make that we call.
    inherited = {key: value for key, value in os.environ.items() if key not in ("MAKEFLAGS", "MFLAGS", "MAKELEVEL")}
    # The signal that ends an orphaned worker's task waits until there is a process to end with it.
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR1])
    try:
        process = subprocess.Popen(
            command,
            cwd=cwd,
            env=inherited | dict(env or {}),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
        )
    except OSError as error:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        raise ToolError(f"cannot run {name}: {error.strerror}") from None
    with process:
        try:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
            with progress_bar(activity or name, None, "s") as bar:
                bar.bar_format = "{desc}: {elapsed}"
                while (output := _output_within_a_second(process)) is None:
                    bar.update()
        except BaseException:
            process.terminate()
            raise
    if process.returncode:
        raise ToolError(f"{name} failed with status {process.returncode}:\n{last_lines(output)}")
    return output


def last_lines(output: str) -> str:
    return "\n".join(line[:300] for line in output.strip().splitlines()[-20:])


def _output_within_a_second(process: "subprocess.Popen[str]") -> str | None:
    try:
        return process.communicate(timeout=1)[0]
    except subprocess.TimeoutExpired:
        return None
