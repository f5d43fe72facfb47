"""ACTS's CSV output, as a folder and as lone files."""

import numpy as np
import pandas as pd
import pytest

from tripletfit.api import InputError, find, load_config, read_hits, read_particles, read_truth, score, simulate

CONFIG = load_config("lhc5")
NONE = 2**64 - 1


def write_folder(folder, older=False, vertex=1):
    """Events 3 and 7, of four particles each. Measurements and simulated hits are each numbered in their own order."""
    folder.mkdir()
    for event in (3, 7):
        events = simulate(CONFIG, tracks=4, seed=event)
        hits, particles = pd.DataFrame(events.hits.columns()), pd.DataFrame(events.particles)
        measurement = 100 + np.random.default_rng(event).permutation(len(hits))

        def barcode(number):
            if older:
                return {"particle_id": (vertex << 52) + (number.to_numpy(np.uint64) << 24)}
            parts = {"pv": vertex, "sv": 0, "part": number, "gen": 0, "subpart": 0}
            return {f"particle_id_{name}": value for name, value in parts.items()}

        ids = {"measurement_id": measurement} if older else {"measurement_id_1": measurement, "measurement_id_2": NONE}
        tables = {
            "spacepoint": ids | dict(hits[["x", "y", "z"]]) | {"t": np.nan},
            "measurement-simhit-map": {"measurement_id": measurement, "hit_id": np.arange(len(hits))[::-1]},
            "hits": barcode(hits.track_id[::-1]) | {"index": 0},
            "particles_initial" if older else "particles_simulated": barcode(particles.particle_id)
            | dict(particles.iloc[:, 2:]),
        }
        for name, columns in tables.items():
            pd.DataFrame(columns).to_csv(folder / f"event{event:09}-{name}.csv", index=False, na_rep="nan")
    return folder


def found_and_fakes(summary):
    return summary["particles"], summary["found"], summary["fakes"]


@pytest.mark.parametrize(("older", "vertex"), [(False, 1), (True, 1), (False, 3000), (True, 3000), (False, 70_000)])
def test_a_folder_is_found_fitted_and_scored(cli, tmp_path, older, vertex):
    folder, tracks = write_folder(tmp_path / "acts", older, vertex), tmp_path / "tracks.csv"
    for command in ("fit", "find"):
        assert cli(command, folder, "-c", "lhc5", "-o", tracks).status == 0
        outcome = cli("score", tracks, "--hits", folder, "-c", "lhc5", "--json")
        assert (*found_and_fakes(outcome.summary), outcome.err) == (8, 8, 0, "")
    table = pd.read_csv(tracks)
    assert table.event_id.unique().tolist() == [3, 7]
    assert sorted(map(int, " ".join(table.hit_ids).split())) == sorted(2 * [*range(100, 120)])


def test_both_layouts_give_a_particle_the_same_id(tmp_path):
    present, older = (read_particles(write_folder(tmp_path / str(age), age)) for age in (False, True))
    np.testing.assert_equal(present, older)


def test_parts_of_a_barcode_beyond_the_older_bits_stay_apart():
    parts = {"pv": [1, 4097, 1], "sv": 3 * [0], "part": [1, 1, 65_537], "gen": 3 * [0], "subpart": 3 * [0]}
    truth = read_truth({"hit_id": [0, 1, 2]} | {f"particle_id_{name}": part for name, part in parts.items()})
    assert len(set(truth["particle_id"])) == 3


@pytest.mark.parametrize(
    ("stem", "writer"),
    [
        ("spacepoint", "CsvSpacePointWriter"),
        ("measurement-simhit-map", "CsvMeasurementWriter"),
        ("hits", "CsvSimHitWriter"),
        ("particles_simulated", "CsvParticleWriter"),
    ],
)
def test_a_missing_file_is_named_with_its_writer(tmp_path, stem, writer):
    folder = write_folder(tmp_path / "acts")
    tracks = find(folder, CONFIG)
    (folder / f"event000000007-{stem}.csv").unlink()
    with pytest.raises(InputError, match=f"lacks event000000007-{stem}.csv.*{writer}"):
        score(tracks, folder, folder, folder, CONFIG)
    assert stem == "spacepoint" or len(find(folder, CONFIG)["pt"]) == 8


def test_a_link_to_a_hit_that_is_not_there(tmp_path):
    folder = write_folder(tmp_path / "acts")
    (folder / "event000000003-measurement-simhit-map.csv").write_text("measurement_id,hit_id\n100,20\n")
    with pytest.raises(InputError, match=r"simhit-map.csv, line 2.*a row of event000000003-hits.csv"):
        read_truth(folder)


def test_merged_clusters_and_points_of_two_strips(tmp_path):
    files = {
        "hits": "particle_id\n5\n5\n6\n6\n5",
        "measurement-simhit-map": "measurement_id,hit_id\n0,0\n1,1\n1,2\n1,4\n2,3",
        "spacepoint": f"measurement_id_1,measurement_id_2,x,y,z\n1,{NONE},40,0,0\n0,1,115,0,0\n0,2,190,0,0",
    }
    for name, text in files.items():
        (tmp_path / f"event000000000-{name}.csv").write_text(text)
    truth = read_truth(tmp_path)
    owners = [truth["particle_id"][truth["hit_id"] == hit].tolist() for hit in read_hits(tmp_path, CONFIG).hit_id]
    assert owners == [[5, 6], [5], [0]]


@pytest.mark.parametrize("older", [False, True])
def test_a_lone_file_keeps_its_rows_as_ids(tmp_path, caplog, older):
    folder = write_folder(tmp_path / "acts", older)
    hits = read_hits(folder / "event000000003-spacepoint.csv", CONFIG)
    particles, tracks = next(folder.glob("event000000003-particles*")), find(hits, CONFIG)
    truth = pd.DataFrame(read_truth(folder)).query("event_id == 3")[["measurement_id", "particle_id"]]
    assert sorted(tracks["hit_ids"].ravel()) == [*range(20)]
    assert found_and_fakes(score(tracks, hits, truth, particles, CONFIG).summary()) == (4, 4, 0)
    assert not caplog.text
    with pytest.raises(InputError, match="has none of the hits"):
        score(tracks, hits, truth.rename(columns={"measurement_id": "hit_id"}), particles, CONFIG)
    assert "seems to mean its measurement_id" in caplog.text


def test_a_truth_that_counts_from_one(caplog):
    events = simulate(CONFIG, tracks=3)
    hits = {name: getattr(events.hits, name) for name in "xyz"}
    score(find(hits, CONFIG), hits, events.truth | {"hit_id": events.truth["hit_id"] + 1}, events.particles, CONFIG)
    assert "seems to count from 1" in caplog.text


def test_the_files_that_acts_wrote(shared_data):
    folder, config = shared_data / "acts/native", load_config(shared_data / "acts/detector.toml")
    summary = score(find(folder, config), folder, folder, folder, config).summary()
    assert found_and_fakes(summary) == (24, 24, 0)
