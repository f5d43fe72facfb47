"""A wheel and a git URL, each installed and run outside the checkout by a user who is not root.

Nothing is downloaded: the new environment gets links to the declared dependencies of this one, and to no others.
"""

import json
import shutil
import tomllib
from importlib.metadata import distribution
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from support.account import Account

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
NARROW = ["--set", "formats={bits=10, mantissa_bits=8, weight_bits=4}"]


def needed(requirements, found=None):
    """The installed distributions that the requirements lead to, by name."""
    found = {} if found is None else found
    for requirement in map(Requirement, requirements):
        name = canonicalize_name(requirement.name)
        if name not in found and (not requirement.marker or requirement.marker.evaluate({"extra": ""})):
            found[name] = distribution(name)
            needed(found[name].requires or (), found)
    return found


@pytest.fixture(scope="module")
def account():
    with TemporaryDirectory() as folder:  # pytest's own folders are closed to other users
        yield Account(Path(folder))


@pytest.fixture(scope="module")
def repository(account):
    """The working tree as it is now, committed."""
    ignore = shutil.ignore_patterns(".git", ".venv", "build", "dist", "__pycache__", ".*_cache", ".hypothesis")
    folder = shutil.copytree(ROOT, account.home / "source", symlinks=True, ignore=ignore)
    account.own(folder)
    for command in (["init"], ["add", "."], ["-c", "user.name=a", "-c", "user.email=a@example.org", "commit", "-ma"]):
        account.run("git", *command, cwd=folder)
    return folder


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installation_runs_in_an_empty_folder(account, repository, source):
    environment, work = account.home / f"{source} environment", account.home / f"{source} work"
    account.run(account.python, "-m", "venv", "--without-pip", environment)
    account.run("mkdir", work)

    def pip(*arguments):
        offline = "--no-index", "--no-deps", "--no-build-isolation"
        account.run(environment / "bin/python", "-m", "pip", *arguments, *offline, PYTHONPATH=str(account.packages))

    if source == "wheel":
        pip("wheel", repository, "--wheel-dir", "dist")
    (target,) = account.home.glob("dist/*.whl") if source == "wheel" else [f"git+{repository.as_uri()}"]
    pip("install", "--ignore-installed", target)
    (packages,) = environment.glob("lib/python*/site-packages")
    entries = {file.parts[0] for found in needed(PROJECT["dependencies"]).values() for file in found.files}
    for entry in entries - {"..", "__pycache__"}:
        (packages / entry).symlink_to(account.packages / entry)

    def tripletfit(*arguments):
        return json.loads(account.run(environment / "bin/tripletfit", *arguments, "-c", "mu3e", "--json", cwd=work))

    tripletfit("simulate", "--events", "2", "--tracks", "5", "-o", "events")
    assert tripletfit("fit", "events/hits.csv", "--engine", "fixed", "-o", "fitted.csv")["ok"] == 10
    assert tripletfit("find", "events/hits.csv", "-o", "found.csv")["tracks"] == 10
    assert tripletfit("luts", "-o", "tables")["coverage"] > 0.99
    assert tripletfit("sim", "triplet-fit", "--simulator", "icarus", *NARROW)["passed"]
    assert (work / "fitted.csv").stat().st_uid != 0
    assert sorted(path.name for path in work.iterdir()) == ["events", "fitted.csv", "found.csv", "tables"]
    assert list(packages.glob("tripletfit-*/licenses/LICENSE"))


def test_all_that_make_installs_is_pinned():
    lines = [line for line in (ROOT / "constraints.txt").read_text().splitlines() if not line.startswith("#")]
    installed = needed([*PROJECT["dependencies"], *PROJECT["optional-dependencies"]["dev"]])
    assert installed.keys() <= {canonicalize_name(Requirement(line).name) for line in lines}


def test_the_citation_has_the_version():
    assert f"\nversion: {PROJECT['version']}\n" in (ROOT / "CITATION.cff").read_text()
