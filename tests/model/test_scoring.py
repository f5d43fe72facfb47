import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tripletfit.flows.fitting import fit
from tripletfit.model.base.errors import InputError
from tripletfit.model.config import load_config
from tripletfit.model.event_data.hits import Hits, layers_of, read_hits
from tripletfit.model.event_data.truth_files import read_particles, read_truth
from tripletfit.model.scoring.matching import score
from tripletfit.model.simulation.events import simulate

CONFIG = load_config("trackml")
GOOD = {"vx": 0.0, "vy": 0.0, "vz": 0.0, "px": 2.0, "py": 0.0, "pz": 1.0, "q": 1.0}


def event(*changes, first_id=1, dtype=np.int64):
    """A particle for each dictionary of changes to GOOD. Particle i has the hits 4i to 4i + 3; four of noise follow."""
    count = 4 * len(changes) + 4
    hits = Hits(x=np.arange(count), y=np.zeros(count), z=np.zeros(count), layer=np.arange(count) % 4)
    ids = [first_id + index for index in range(len(changes))]
    truth = {"hit_id": np.arange(count), "particle_id": np.repeat(np.array([*ids, 0], dtype), 4)}
    particles = {name: np.array([(GOOD | change)[name] for change in changes]) for name in GOOD}
    return hits, truth, particles | {"particle_id": np.array(ids, dtype)}


def tracks(*rows):
    return {"hit_ids": [ids for ids, _ in rows], "pt": np.array([pt for _, pt in rows], float)}


def test_each_definition():
    found = tracks(
        ([0, 1, 2, 3], 2),  # found
        ([0, 1, 2], 2),  # its duplicate
        ([4, 5, 6, 7], math.nan),  # found, whatever the fit says
        ([8, 9, 10, 3], 2),  # fake
        ([8, 9, 10, 19], 0.9),  # mixed, but below the threshold
        ([8, 9, 10, 19], math.nan),  # mixed, but without a pT
        ([12, 13, 14, 15], 1.1),  # all of a particle that does not count
        ([12, 13, 14, 15], 1.1),  # and so no duplicate
        ([16, 17, 18, 19], 5),  # noise is no particle: fake
    )
    assert score(found, *event({}, {}, {}, {"px": 0.9}), CONFIG).summary() == {
        "efficiency": 2 / 3,
        "fake_rate": 2 / 6,
        "duplicate_rate": 1 / 2,
        "particles": 3,
        "found": 2,
        "duplicates": 1,
        "tracks": 9,
        "tracks_above_threshold": 6,
        "fakes": 2,
        "left_out": {"pt": 1, "eta": 0, "layers": 0, "vertex": 0, "d0": 0, "z0": 0},
    }


def started_later(arc, charge):
    """GOOD after `arc` mm of its circle, so still with d0 = z0 = 0."""
    radius = -charge * 2 / (0.299792458e-3 * 2)
    turn = arc / radius
    place = {"vx": radius * math.sin(turn), "vy": radius * (1 - math.cos(turn)), "vz": arc / 2}
    return place | {"px": 2 * math.cos(turn), "py": 2 * math.sin(turn), "q": charge}


@pytest.mark.parametrize(
    ("change", "counts"),
    [
        ({"px": 1.0}, True),
        ({"px": 0.999}, False),
        ({"px": 0.0}, False),
        ({"vz": -200.0}, True),
        ({"vz": -200.1}, False),
        ({"vx": 20.0, "vz": 205.0}, True),
        ({"vx": 20.0, "vz": -195.0}, False),
        ({"vy": 0.5}, True),
        ({"vy": -0.51}, False),
        ({"pz": 100.0}, False),
        ({"vx": 30.0, "q": 0.0}, True),
        ({"vx": 33.0, "q": 0.0}, False),
    ],
)
def test_which_particles_count(change, counts):
    assert score(tracks(), *event(change), CONFIG).particles["counted"].tolist() == [counts]


def test_the_impact_parameters_follow_the_helix():
    tight = {"tracks.d0_max_mm": 1e-6, "tracks.z0_max_mm": 1e-6}
    inputs = event(started_later(30, 1), started_later(30, -1))
    assert score(tracks(), *inputs, load_config("trackml", tight)).particles["counted"].all()
    reversed_field = load_config("trackml", tight | {"detector.field_t": -2.0})
    assert not score(tracks(), *inputs, reversed_field).particles["counted"].any()


def test_two_hits_in_one_layer_do_not_make_up_for_a_hole():
    hits, truth, particles = event({}, {})
    hits.layer[3] = 2
    assert score(tracks(), hits, truth, particles, CONFIG).particles["counted"].tolist() == [False, True]


@pytest.mark.parametrize(("first_id", "dtype"), [(2**62, np.int64), (2**64 - 4, np.uint64), (-(2**63), np.int64)])
def test_neighbouring_64_bit_ids_stay_apart(first_id, dtype):
    hits, truth, particles = event({}, {}, first_id=first_id, dtype=dtype)
    if first_id == 2**62:
        particles["particle_id"] = particles["particle_id"].astype(np.uint64)
    result = score(tracks(([0, 1, 2, 7], 2), ([4, 5, 6, 7], 2)), hits, truth, particles, CONFIG)
    assert (result.tracks["fake"].tolist(), result.particles["found"].tolist()) == ([True, False], [False, True])


@pytest.mark.parametrize(
    "listed",
    [
        {"hit_ids": np.array([[0, 1, 2, 3], [4, -1, 6, 7]])},
        {"hit_ids": np.array(["0 1 2 3", " 4  6 7"])},
        {"hit_ids": [np.arange(4), (4, 6, 7)]},
        {"hit_ids": np.array([0, 1, 2, 3, 4, 6, 7]), "hit_count": np.array([4, 3])},
    ],
)
def test_every_form_of_hit_ids(listed):
    assert score(listed | {"pt": np.full(2, 2.0)}, *event({}, {}), CONFIG).tracks["particle"].tolist() == [0, 1]


def test_nothing_to_count():
    result = score(tracks(), *event(), CONFIG)
    assert math.isnan(result.efficiency)
    assert (result.fake_rate, result.duplicate_rate) == (0, 0)


def repeated_events(owners):
    """Events whose hit and particle ids start anew. `owners[event][hit]` is 0 (noise), 1 or 2."""
    event_id, hit_id = (grid.ravel() for grid in np.indices(np.shape(owners)))
    zero = np.zeros(len(hit_id))
    hits = Hits(x=zero, y=zero, z=zero, layer=hit_id % 4, hit_id=hit_id, event_id=event_id)
    truth = {"event_id": event_id[::-1], "hit_id": hit_id[::-1], "particle_id": np.ravel(owners)[::-1]}
    particles = {name: np.full(2 * len(owners), value) for name, value in GOOD.items()}
    particles |= {"event_id": np.repeat(range(len(owners)), 2), "particle_id": np.tile([1, 2], len(owners))}
    return hits, truth, particles


@given(
    st.lists(st.lists(st.sampled_from([1, 1, 1, 2, 2, 0]), min_size=12, max_size=12), min_size=3, max_size=3),
    st.lists(st.tuples(st.integers(0, 2), st.lists(st.integers(0, 11), min_size=1, max_size=3)), max_size=25),
)
def test_many_events_against_a_plain_count(owners, rows):
    counted = {
        (number, particle)
        for number, owner in enumerate(owners)
        for particle in (1, 2)
        if len({hit % 4 for hit in range(12) if owner[hit] == particle}) == 4
    }
    sets = [(number, {owners[number][hit] for hit in ids}) for number, ids in rows]
    pure = [(number, *particles) for number, particles in sets if particles in ({1}, {2})]
    matched = [particle for particle in pure if particle in counted]
    table = tracks(*((ids, 2) for _, ids in rows)) | {"event_id": np.array([number for number, _ in rows], int)}
    summary = score(table, *repeated_events(owners), CONFIG).summary()
    assert [summary[key] for key in ("particles", "found", "duplicates", "fakes")] == [
        len(counted),
        len(set(matched)),
        len(matched) - len(set(matched)),
        len(rows) - len(pure),
    ]


@pytest.mark.parametrize("name", ["tracks", "truth", "particles"])
def test_repeated_ids_need_an_event_in_every_table(name):
    hits, truth, particles = repeated_events([[1] * 4, [1] * 4])
    table = tracks(([0, 1, 2, 3], 2)) | {"event_id": np.array([1])}
    del {"tracks": table, "truth": truth, "particles": particles}[name]["event_id"]
    with pytest.raises(InputError, match=f"{name}: (needs an event_id|particle_id 1 appears more than once)"):
        score(table, hits, truth, particles, CONFIG)


@pytest.mark.parametrize(
    ("table", "column", "values", "message"),
    [
        (0, "hit_ids", ["0 1 99"], "tracks: hit_id 99 is not in hits"),
        (0, "hit_ids", ["0 x"], "tracks: hit_ids must list whole numbers"),
        (0, "pt", np.ones(2), "tracks: the columns differ in length"),
        (2, "hit_id", np.arange(8) // 2, "truth: hit_id 0 appears more than once"),
        (2, "hit_id", np.arange(8) + 50, "truth: has none of the hits"),
        (2, "particle_id", np.full(8, 1.5), "truth, entry 0: particle_id is 1.5, not a whole number"),
        (3, "particle_id", np.array([7]), "particles: has none of the particles"),
        (3, "px", np.array([np.nan]), "particles, entry 0: px is nan, not a finite number"),
    ],
)
def test_tables_that_do_not_belong_together(table, column, values, message):
    tables = [tracks(([0, 1, 2, 3], 2)), *event({})]
    tables[table][column] = values
    with pytest.raises(InputError, match=message):
        score(*tables, CONFIG)


def test_trackml_as_it_is(shared_data):
    stem = shared_data / "trackml" / "event000021000"
    hits = read_hits(f"{stem}-hits.csv.gz", CONFIG)
    truth, particles = read_truth(f"{stem}-truth.csv.gz"), read_particles(f"{stem}-particles.csv.gz")
    wide = load_config("trackml", {"tracks.z0_max_mm": 1000, "tracks.d0_max_mm": 2})
    counted = score(tracks(), hits, truth, particles, wide).particles["counted"]
    assert np.count_nonzero(layers_of(hits, CONFIG.detector) == 0) == 9362
    assert np.count_nonzero(counted & (np.hypot(particles["vx"], particles["vy"]) < 1)) == 613


@pytest.mark.parametrize(
    ("purity", "owners"), [(1, [-1, -1, -1, 1]), (0.75, [0, -1, -1, 1]), (0.6, [0, -1, 1, 1]), (0.5, [0, 0, 1, 1])]
)
def test_purity(purity, owners):
    found = tracks(([0, 1, 2, 7], 2), ([0, 1, 10, 11], 2), ([0, 1, 5, 6, 7], 2), ([4, 5, 6], 2))
    result = score(found, *event({}, {}), CONFIG, purity=purity)
    assert result.tracks["particle"].tolist() == owners
    assert result.tracks["fake"].tolist() == [owner < 0 for owner in owners]


@pytest.mark.parametrize("purity", [0, 1.01, 75, math.nan, "0.5"])
def test_a_purity_that_is_no_share(purity):
    with pytest.raises(InputError, match="purity"):
        score(tracks(), *event({}), CONFIG, purity=purity)


def test_a_hit_of_two_particles_counts_for_both():
    hits, truth, particles = event({}, {})
    truth["hit_id"][4] = 0
    result = score(tracks(([0, 1, 2, 3], 2), ([0, 5, 6, 7], 2)), hits, truth, particles, CONFIG)
    assert (result.summary()["found"], result.fake_rate) == (2, 0)


def test_a_track_that_suits_two_particles_goes_to_the_one_that_counts():
    found = score(tracks(([0, 1, 6, 7], 2)), *event({"px": 0.5}, {}), CONFIG, purity=0.5)
    assert found.tracks["particle"].tolist() == [1]


@pytest.mark.parametrize(("first", "fakes"), [({}, 0), ({"px": 0.0, "pz": 0.0}, 1)])
def test_a_listed_particle_0_is_real_unless_it_is_at_rest(first, fakes):
    hits, truth, particles = event(first, {}, first_id=0)
    summary = score(tracks(([0, 1, 2, 3], 2), ([4, 5, 6, 7], 2)), hits, truth, particles, CONFIG).summary()
    assert (summary["found"], summary["fakes"]) == (2 - fakes, fakes)


def test_each_particle_that_is_left_out_has_its_reason(caplog):
    changes = {"": {}, "pt": {"px": 0.5, "vy": 3.0}, "eta": {"pz": 99.0}, "layers": {}, "vertex": {"vx": 40.0}}
    changes |= {"d0": {"vy": 2.0}, "z0": {"vz": 300.0}}
    hits, truth, particles = event(*changes.values())
    truth["particle_id"][12] = 0
    result = score(tracks(), hits, truth, particles, CONFIG)
    assert result.particles["left_out"].tolist() == list(changes)
    assert set(result.left_out.values()) == {1}
    assert "2 of the 3 particles that would count" in caplog.text


@pytest.mark.parametrize(
    ("scale", "charge", "words"), [(1, 1, None), (1000, 1, "seem to be in MeV"), (1, -1, "bend the other way")]
)
@pytest.mark.parametrize(("preset", "p"), [("mu3e", None), ("lhc5", None), ("lhc5", 200)])
def test_momenta_that_the_hits_contradict(caplog, preset, p, scale, charge, words):
    config = load_config(preset)
    events = simulate(config, tracks=100, p=p)
    particles = events.particles | {name: scale * events.particles[name] for name in ("px", "py", "pz")}
    score(tracks(), events.hits, events.truth, particles | {"q": charge * particles["q"]}, config)
    assert words in caplog.text if words else not caplog.text


def test_the_tracks_of_fit_have_the_hits_with_their_track_id():
    config = load_config("lhc5", {"source.noise_fraction": 0.2})
    events = simulate(config, events=3, tracks=10)
    events.hits.track_id[np.flatnonzero(events.hits.track_id == 12)[0]] = 13
    result = score(fit(events.hits, config), events.hits, events.truth, events.particles, config)
    assert result.tracks["particle"].tolist() == [*range(12), -1, *range(13, 30)]


def test_the_true_parameters_refer_to_the_beam():
    beam = load_config("trackml", {"beam.x_mm": 2.0, "beam.y_mm": -1.0})
    later = started_later(20, 1)
    inputs = event({"vx": 2.0, "vy": -1.0}, later | {"vx": later["vx"] + 2, "vy": later["vy"] - 1}, {})
    true = score(tracks(), *inputs, beam).particles
    assert true["left_out"].tolist() == ["", "", "d0"]
    np.testing.assert_allclose([true[name][:2] for name in ("d0", "z0", "phi")], 0, atol=1e-9)
    assert true["d0"][2] == pytest.approx(1, abs=1e-3)
