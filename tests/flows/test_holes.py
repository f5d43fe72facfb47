"""Finding tracks that lost a hit."""

import csv

import numpy as np
import pytest

from support.barrels import barrel
from support.events import event_hits, helix
from tripletfit.flows.finding import find
from tripletfit.model.base.errors import InputError
from tripletfit.model.base.names import LINKS
from tripletfit.model.config import load_config, with_settings
from tripletfit.model.event_data.hits import Hits
from tripletfit.model.scoring.matching import score
from tripletfit.model.simulation.events import simulate

WAYS = [*({"link": link} for link in LINKS), {"engine": "fixed"}]
HOLES = load_config("lhc5", {"finder.max_holes": 1, "source.hit_efficiency": 0.97})


@pytest.mark.parametrize("way", WAYS, ids=str)
def test_one_hole_recovers_nearly_all_tracks(way):
    sample = simulate(HOLES, events=6, tracks=500, seed=3)
    with_holes, without = (
        score(find(sample.hits, config, **way), sample.hits, sample.truth, sample.particles, config)
        for config in (HOLES, with_settings(HOLES, {"finder.max_holes": 0}))
    )
    assert with_holes.summary()["found"] >= 0.97 * 3000
    assert without.summary()["found"] < 0.88 * 3000
    assert with_holes.fake_rate <= 0.02
    assert with_holes.duplicate_rate == 0


@pytest.mark.parametrize("way", WAYS, ids=str)
@pytest.mark.parametrize("layers", [4, 5, 8])
def test_a_hole_in_any_layer_is_found_and_reported(layers, way):
    config = barrel(layers, {"finder.max_holes": 1})
    track = helix(config)
    tracks = find(event_hits(track, *(np.delete(track, layer, axis=0) for layer in range(layers))), config, **way)
    assert tracks["holes"].tolist() == [0] + [1] * layers
    np.testing.assert_array_equal(tracks["missed_layer"], [np.nan, *range(layers)])
    assert (tracks["hit_ids"][1:] == -1).tolist() == np.eye(layers, dtype=bool).tolist()
    assert tracks["ndf"].tolist() == [2 * layers - 5] + [2 * layers - 7] * layers
    np.testing.assert_allclose(tracks["pt"], 1, rtol=1e-3)


@pytest.mark.parametrize("engine", ["float", "fixed"])
def test_a_complete_track_beats_a_better_fit_with_a_hole(engine):
    track = helix(HOLES)
    track[4, 3] += 0.45
    (complete,) = find(event_hits(track), HOLES, engine=engine)["chi2"]
    (shorter,) = find(event_hits(track[:4]), HOLES, engine=engine)["chi2"]
    assert complete > shorter + 5


@pytest.mark.parametrize("engine", ["float", "fixed"])
def test_overlapping_modules_make_no_second_track_with_a_hole(engine):
    radii = HOLES.detector.per_layer("radius_mm")
    both = np.vstack([helix(HOLES, radii=radii - 0.05), np.delete(helix(HOLES, radii=radii + 0.05), 2, axis=0)])
    assert find(event_hits(both), HOLES, engine=engine)["holes"].tolist() == [0]


def test_the_file_lists_only_the_hits_that_exist(cli, tmp_path):
    rows = np.delete(helix(HOLES), 1, axis=0)
    lines = [f"{hit_id},{x},{y},{z}" for hit_id, (_, x, y, z) in zip((-1, 5, 6, 7), rows, strict=True)]
    (tmp_path / "hits.csv").write_text("\n".join(["hit_id,x,y,z", *lines]))
    options = ("-c", "lhc5", "--set", "finder.max_holes=1", "-o", tmp_path / "tracks.csv")
    assert cli("find", tmp_path / "hits.csv", *options).status == 0
    (track,) = csv.DictReader((tmp_path / "tracks.csv").read_text().splitlines())
    assert (track["holes"], track["missed_layer"], track["hit_ids"]) == ("1", "1", "-1 5 6 7")


def test_what_cannot_have_holes_is_refused_by_name(tmp_path):
    nothing = Hits(x=np.empty(0), y=np.empty(0), z=np.empty(0))
    with pytest.raises(InputError, match=r"finder\.max_holes.*four layers"):
        find(nothing, barrel(3, {"finder.max_holes": 1}))
    with pytest.raises(InputError, match=r"finder\.max_holes.*bank"):
        find(nothing, HOLES, bank=tmp_path)
