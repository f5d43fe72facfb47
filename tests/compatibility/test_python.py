"""Every name, argument and attribute that the manual of release 274f54f documents. Never edit this; see README.md."""

import csv
import dataclasses
import enum
import gzip
import inspect
import json
import logging
import re
from pathlib import Path

import numpy as np
import pytest

from tripletfit import api

# As the manual writes them. An optional positional argument has a question mark.
SIGNATURES = """
    load_config(source, settings?)
    read_hits(path, config, labelled=)
    read_truth(path)
    read_particles(path)
    read_tracks(path)
    write_tracks(path, tracks)
    simulate(config, events=, tracks=, p=, theta_deg=, seed=)
    fit(hits, config, method=, engine=)
    find(hits, config, link=, method=, engine=, luts=, bank=, jobs=, recurl=)
    score(tracks, hits, truth, particles, config)
    fitted_positions(hits, config)
    search_windows(hits, config, layer, sigmas=)
    triplet_errors(hits, config)
    quantise_hits(config, layer, x, y, z)
    write_luts(config, folder)
    write_bank(config, folder, coverage=, max_patterns=, tracks=, hits=, seed=, jobs=)
    verify(config, blocks?, simulators=, hits=, long=, seed=, waves=, jobs=)
    export_verilog(config, block, folder, prefix=, method=)
    synthesise_block(config, block, folder?, method=, target=, route=, check=, seed=)
    study_resolution(config, folder, p=, theta_deg=, tracks=, seed=, jobs=)
    study_widths(config, folder, signal=, bits=, finder=, method=, max_error=, p=, theta_deg=, hits=, tracks=, seed=)
    study_widths(config, folder, jobs=)
    study_optimize(config, folder, method=, max_error=, p=, theta_deg=, hits=, tracks=, seed=, jobs=)
    study_bank(config, folder, strips=, dont_care_bits=, coverage=, hits=, event_tracks=, tracks=, seed=, jobs=)
    dask_cluster(address)
"""
STATUS_BITS = """outside degenerate bend_range kappa_range grazing chi2_range sum_range perigee_range too_few_hits
    unreached too_many_hits stopped too_many_holes"""


@pytest.fixture
def config(old):
    return api.load_config(old / "full.toml")


@pytest.fixture
def hits(old, config):
    return api.read_hits(old / "events" / "hits.csv", config)


def stored(path, column):
    with path.open() as file:
        return [row[column] for row in csv.DictReader(file)]


def assert_has(table, names):
    assert set(table) >= set(names.split())


@pytest.mark.parametrize(("name", "listed"), re.findall(r"(\w+)\((.*)\)", SIGNATURES))
def test_arguments_go_by_place_and_by_name(name, listed):
    signature, arguments = inspect.signature(getattr(api, name)), listed.split(", ")
    positional = [argument.rstrip("?") for argument in arguments if not argument.endswith("=")]
    signature.bind(*filter(str.isidentifier, arguments))
    assert list(signature.bind(*positional).arguments) == positional
    signature.bind(**{argument.rstrip("?="): None for argument in arguments})


def test_status_bits():
    assert issubclass(api.Status, enum.IntFlag)
    assert api.Status.OK == 0
    assert [api.Status[name.upper()] for name in STATUS_BITS.split()] == [1 << bit for bit in range(13)]


def test_errors():
    with pytest.raises(api.InputError, match="no_such_key") as caught:
        api.load_config("mu3e", {"formats.no_such_key": 1})
    assert isinstance(caught.value, ValueError)
    assert issubclass(api.ToolError, Exception)
    assert issubclass(api.MismatchError, Exception)


def test_a_verdict():
    members = dir(api.Verdict)
    members += (
        [field.name for field in dataclasses.fields(api.Verdict)] if dataclasses.is_dataclass(api.Verdict) else []
    )
    assert_has(members, "block simulator words mismatches cycles latency error_sigma problems")


def test_every_key_is_an_attribute_and_can_be_set(old):
    sections = json.loads((old / "mu3e.json").read_text())
    del sections["derived"], sections["version"]
    layers = sections["detector"].pop("layers")
    settings = {f"{section}.{key}": value for section, keys in sections.items() for key, value in keys.items()}
    settings |= {f"detector.layers.1.{key}": value for key, value in layers[1].items()}
    config = api.load_config("mu3e", settings | {"detector.layers.*.sigma_r_mm": 0.25})
    assert isinstance(config, api.Config)
    for section, keys in sections.items():
        assert {key: getattr(getattr(config, section), key) for key in keys} == keys
    for layer, keys in zip(config.detector.layers, layers, strict=True):
        assert {key: getattr(layer, key) for key in keys} == keys | {"sigma_r_mm": 0.25}
    with pytest.raises((ValueError, TypeError, AttributeError)):
        config.formats.bits = 12


def test_the_keys_that_a_printed_configuration_may_lack(old, hits):
    Path("map.csv").write_text("r,z,bz\n" + "".join(f"{r},{z},0.9\n" for r in (0, 200) for z in (-200, 200)))
    settings = {"detector.field_map": "map.csv", "detector.highland_log": True, "bank.phi_strips": [16, 16, 32, 32]}
    tracks = api.fit(hits, api.load_config("old/full.toml", settings))
    np.testing.assert_allclose(tracks["p"], 0.9 * np.array(stored(old / "fit-global.csv", "p"), float), rtol=0.01)


def test_the_manuals_example(old):
    config = api.load_config("mu3e", {"formats.bits": 18})
    events = api.simulate(config, events=20, tracks=5)
    assert isinstance(events, api.Events)
    exact, rounded = api.fit(events.hits, config), api.fit(events.hits, config, engine="fixed")
    assert (rounded["status"] == api.Status.OK).all()
    assert ((rounded["kappa"] - exact["kappa"]) / exact["sigma_kappa"]).std() < 0.05

    given = events.hits
    hits = api.Hits(x=given.x, y=given.y, z=given.z, event_id=given.event_id, hit_id=given.hit_id)
    tracks = api.find(hits, config)
    assert tracks["hit_ids"].shape == (len(tracks["kappa"]), 4)
    result = api.score(tracks, hits, events.truth, events.particles, config)
    assert isinstance(result, api.Score)
    assert result.efficiency > 0.95
    assert result.fake_rate + result.duplicate_rate < 0.05
    assert_has(result.particles, "pt eta counted found duplicates")
    assert_has(result.tracks, "pt eta above_threshold fake particle")
    api.write_tracks("tracks.csv.gz", tracks)
    assert gzip.decompress(Path("tracks.csv.gz").read_bytes()).count(b"\n") == len(tracks["kappa"]) + 1


def test_momenta_and_angles_are_a_number_or_a_pair(config):
    particles = api.simulate(config, events=2, tracks=3, p=1, theta_deg=(89, 91), seed=4).particles
    np.testing.assert_allclose(np.hypot(particles["px"], particles["py"]), [1] * 6, rtol=1e-3)


def test_tables_have_the_columns_of_their_files(old, config, hits):
    tables = {
        "fit-global.csv": api.fit(hits, config),
        "fit-triplet-fixed.csv": api.fit(hits, config, method="triplet", engine="fixed"),
        "find-luts.csv": api.find(hits, config, link="intersection", method="global", luts="old/luts", jobs=1),
        "find-bank.csv": api.find(hits, config, engine="float", bank=old / "bank", recurl=0),
    }
    for name, table in tables.items():
        assert_has(table, (old / name).read_text().splitlines()[0].replace(",", " "))
        assert all(isinstance(values, np.ndarray) for values in table.values())
        if "-fixed" in name:  # see README.md
            was, allowed = sorted(map(float, stored(old / name, "kappa"))), 0.05 * np.median(table["sigma_kappa"])
            np.testing.assert_allclose(np.sort(table["kappa"]), was, rtol=0, atol=allowed)
        else:
            np.testing.assert_allclose(np.sort(table["p"]), sorted(map(float, stored(old / name, "p"))), rtol=0.03)


def test_stored_files_are_read(old, config, hits):
    events = old / "events"
    assert hits.x.tolist() == list(map(float, stored(events / "hits.csv", "x")))
    assert_has(hits.columns(), "x y z layer event_id hit_id track_id")
    assert hits.sigma_t is hits.sigma_z is hits.sigma_r is None
    assert api.read_hits(events / "hits.csv", config, labelled=True).hit_id is None
    unlabelled = api.read_hits(events / "hits.csv", config, labelled=False)
    assert unlabelled.track_id is unlabelled.step is None
    truth, particles = api.read_truth(events / "truth.csv"), api.read_particles(events / "particles.csv")
    assert_has(truth, "event_id hit_id particle_id")
    assert_has(particles, "event_id particle_id vx vy vz px py pz q")
    tracks = api.read_tracks(old / "find-luts.csv")
    assert tracks["hit_ids"].shape == (tracks["hit_count"].sum(),)
    efficiency = json.loads((old / "score.json").read_text())["efficiency"]
    assert api.score(tracks, hits, truth, particles, config).efficiency == efficiency


def test_a_hit_files_optional_columns(config, caplog):
    rows = [f"{radius},{0.001 * radius},0,7,{step},0.1,0.2,0.01" for step, radius in enumerate((30, 55, 80, 95))]
    Path("hits.csv").write_text("\n".join(["r,phi,z,track_id,step,sigma_t,sigma_z,sigma_r", *rows]))
    hits = api.read_hits("hits.csv", config)
    assert (hits.step[2], hits.sigma_t[0], hits.sigma_z[0], hits.sigma_r[0]) == (2, 0.1, 0.2, 0.01)
    tracks = api.fit(hits, config)
    assert (tracks["track_id"].tolist(), tracks["ndf"].tolist()) == ([7], [1])
    assert tracks["kappa"][0] == pytest.approx(0.002, rel=0.01)
    # The last hit is in no layer.
    assert any(line.name.split(".")[0] == "tripletfit" and line.levelno == logging.WARNING for line in caplog.records)


def test_looking_into_a_fit(config, hits):
    columns = "hit_id layer x y z residual_t residual_z sigma_residual_t sigma_residual_z kink_phi kink_theta status"
    assert_has(api.fitted_positions(hits, config), columns)
    assert_has(api.triplet_errors(hits, config), "layer rotation_phi rotation_theta shift_t shift_z")
    inner = api.Hits(**{name: values[hits.layer < 3] for name, values in hits.columns().items()})
    windows = api.search_windows(inner, config, 3, sigmas=4)
    assert_has(windows, "phi z sigma_phi sigma_z window_phi window_z status")
    last = np.flatnonzero((hits.layer == 3) & (hits.track_id >= 0))
    last = last[np.lexsort((hits.track_id[last], hits.event_id[last]))]
    assert (np.abs(hits.z[last] - windows["z"]) < windows["window_z"]).all()


def test_the_hit_word(config):
    words = api.quantise_hits(config, *map(np.array, ([1, 0], [33.0, 500.0], [-44.0, 0.0], [10.003, 0.0])))
    assert [words[name][0] for name in ("layer", "x", "y", "z")] == [1, 8448, -11264, 2561]
    assert words["layer"][1] > 3


def test_functions_return_their_commands_summaries(old, config):
    labelled = api.simulate(config, tracks=2000).hits
    summaries = {
        "bank": api.write_bank(config, "bank", coverage=0.9, max_patterns=50, hits=labelled, seed=1, jobs=1),
        "linker": api.export_verilog(config, "linker", "linker", prefix="mine"),
    }
    for name, summary in summaries.items():
        assert summary.keys() >= json.loads((old / f"{name}.json").read_text()).keys()
    assert Path("linker/mine_linker.v").is_file()
