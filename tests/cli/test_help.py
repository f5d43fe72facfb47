import re
import shlex
import subprocess
import sys

import click
import pytest

from support.commands import assert_parses
from tripletfit.cli.main import tripletfit


def commands(command=tripletfit, path=()):
    yield path
    if isinstance(command, click.Group):
        for name, member in command.commands.items():
            yield from commands(member, (*path, name))


@pytest.mark.parametrize("path", list(commands()), ids=" ".join)
def test_every_help_has_an_example_that_parses(cli, path):
    (example,) = re.findall(r"^ *Example: tripletfit (.*?)(?: > \S+)?$", cli(*path, "--help").out, re.MULTILINE)
    assert tuple(shlex.split(example)[: len(path)]) == path
    assert_parses(shlex.split(example))


@pytest.mark.parametrize("path", [("find",), ("bank",), *(path for path in commands() if path[:-1] == ("study",))])
def test_long_work_can_be_spread(cli, path):
    assert {"--jobs", "--scheduler"} <= set(cli(*path, "--help").out.split())


@pytest.mark.parametrize(
    ("code", "slow"),
    [
        ("from tripletfit.cli.main import run; run(['--help'])", {"numpy", "pydantic", "pyarrow", "tqdm", "amaranth"}),
        ("import tripletfit.api", {"numpy", "pydantic"}),
        ("from tripletfit.api import find, fit, read_hits, simulate", {"amaranth", "cocotb", "matplotlib", "uproot"}),
    ],
)
def test_start_up_loads_no_slow_library(code, slow):
    loaded = subprocess.check_output([sys.executable, "-c", f"{code}; import sys; print(*sys.modules)"], text=True)
    assert not slow & set(loaded.splitlines()[-1].split())
