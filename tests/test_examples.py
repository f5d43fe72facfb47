"""Each example fits and finds its own simulated tracks, with default options."""

from pathlib import Path

import pytest

from tripletfit.api import find, load_config, score, simulate
from tripletfit.flows.benchmarks.accuracy import accuracy_of

FOLDER = Path(__file__).parents[1] / "examples"
each_example = pytest.mark.parametrize("path", sorted(FOLDER.glob("*.toml")), ids=lambda path: path.stem)


@each_example
def test_it_is_listed_and_called_an_approximation(path):
    assert f"({path.name})" in (FOLDER / "README.md").read_text()
    assert "an approximation of" in path.read_text().splitlines()[0]


@each_example
def test_the_fit_knows_its_errors_and_fixed_point_follows(path):
    accuracy = accuracy_of(load_config(path), 3000)
    assert accuracy["`ok`, %"] >= 99.5
    assert (accuracy["pull width"], accuracy["χ²/ndf"]) == pytest.approx((1, 1), abs=0.1)
    assert accuracy["fixed − float, σ"] < 0.1


@each_example
@pytest.mark.parametrize("engine", ["float", "fixed"])
def test_its_tracks_are_found_without_a_warning(path, engine, caplog):
    config = load_config(path, {"source.noise_fraction": 0.1})
    events = simulate(config, events=6, tracks=100)
    result = score(find(events.hits, config, engine=engine), events.hits, events.truth, events.particles, config)
    assert result.efficiency >= 0.985
    assert result.fake_rate <= 0.01
    assert result.duplicate_rate == 0
    assert not caplog.messages
