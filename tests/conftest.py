import gc
import json
import math
import os
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import settings

from tripletfit.cli.main import run

# Graphs and netlists are many small objects, which the collector would walk again and again.
gc.set_threshold(100_000)
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")

LONGEST_FILES = ["finder_block", "bank_hardware", "finder_bench", "chain", "synthesis"]


def pytest_collection_modifyitems(items):
    """The long tests go first, so that no worker is left alone with them at the end."""
    places = {f"test_{name}": place for place, name in enumerate(LONGEST_FILES)}
    items.sort(key=lambda item: places.get(item.path.stem, len(places)))


@pytest.fixture(scope="session")
def shared_data():
    """The folder of outside data; docs/development.md says where to get it."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("no outside data at ../shared/data")
    return folder


@pytest.fixture
def one_step_float(monkeypatch):
    """The float fits as the hardware has them: without the iteration for segments near a half turn."""
    for module in ("geometry", "kink_errors"):
        monkeypatch.setattr(f"tripletfit.model.reference.{module}.LARGE_HALF_BEND", math.inf)


@pytest.fixture
def blank_plots(monkeypatch):
    """Figures are made, but saved as empty files: drawing them takes seconds, and other tests do that."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda _, path, **__: Path(path).write_bytes(b""))


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def summary(self):
        assert self.status == 0, self.err
        return json.loads(self.out)

    def assert_refused(self, *words):
        """Exit status 2, nothing on standard output, and one error that has all the words."""
        errors = [line for line in self.err.splitlines() if line.startswith("error: ")]
        assert (self.status, self.out, len(errors)) == (2, "", 1), self
        assert all(word in errors[0] for word in words), errors[0]


@pytest.fixture
def cli(capfd):
    """Run a command line in this process."""

    def invoke(*arguments):
        capfd.readouterr()
        status = run([str(argument) for argument in arguments])
        return Outcome(status, *capfd.readouterr())

    return invoke
