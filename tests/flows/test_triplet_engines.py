import csv

import numpy as np
import pytest

from support.triplets import ALL_EFFECTS
from tripletfit.api import Hits, Status, fit, load_config, simulate
from tripletfit.model.base.arrays import join_columns
from tripletfit.sim.benches.triplet_cases import edge_cases

FAULTS = {
    "the same hit twice": Status.DEGENERATE,
    "the same hit three times": Status.DEGENERATE,
    "two hits at one x, y": Status.DEGENERATE,
    "back at the first hit": Status.DEGENERATE,
    "a hit far outside in x": Status.OUTSIDE,
    "a hit far outside in z": Status.OUTSIDE,
    "hits that double back": Status.BEND_RANGE,
}


# The simulators need no cases of their own: the bench holds them to the model on these very triplets.
@pytest.mark.parametrize("engine", ["float", "fixed"])
@pytest.mark.parametrize("preset", ["mu3e", "lhc5", "trackml"])
def test_edge_cases(preset, engine):
    config = load_config(preset)
    names, hits = edge_cases(config)
    table = fit(hits, config, method="triplet", engine=engine)
    rows = {name: {column: values[index] for column, values in table.items()} for index, name in enumerate(names)}
    assert {name: row["status"] for name, row in rows.items() if row["status"]} == FAULTS
    for name, row in rows.items():
        assert np.isnan([row["kappa"], row["sigma_kappa"], row["chi2"], row["theta"]]).tolist() == [name in FAULTS] * 4
        assert name in FAULTS or row["chi2"] < 0.01

    plain = rows["a plain track"]
    for name in ("across φ = π", "across φ = 0", "a hit at φ = -1e-8", "across φ = π/2"):
        assert rows[name]["kappa"] == pytest.approx(plain["kappa"], abs=0.05 * plain["sigma_kappa"])
        assert rows[name]["sigma_kappa"] == pytest.approx(plain["sigma_kappa"], rel=0.01)
    for name in ("a straight line along x", "a straight line along -x", "a slanted straight line", "a 1 TeV track"):
        assert abs(rows[name]["kappa"]) < 0.2 * rows[name]["sigma_kappa"]
    assert rows["ϑ = 90° exactly"]["theta"] == pytest.approx(np.pi / 2, abs=1e-4)
    for name, charge in (("the lowest pT, forwards", -1), ("the lowest pT, backwards", 1)):
        assert (rows[name]["pt"], rows[name]["charge"]) == (pytest.approx(config.tracks.pt_min_gev, rel=1e-3), charge)

    mirrored = fit(
        hits, load_config(preset, {"detector.field_t": -config.detector.field_t}), method="triplet", engine=engine
    )
    np.testing.assert_array_equal(mirrored["kappa"], table["kappa"])
    np.testing.assert_array_equal(mirrored["charge"], -table["charge"])


def test_three_engines_write_one_file_for_muons_from_acts(cli, shared_data, tmp_path):
    acts, files = shared_data / "acts", set()
    for engine in ("fixed", "icarus", "verilator"):
        arguments = ["-c", acts / "detector.toml", "--method", "triplet", "--engine", engine, "--json"]
        summary = cli("fit", acts / "pt1/hits.csv.gz", *arguments, "-o", tmp_path / engine).summary
        assert engine == "fixed" or summary["cycles"] == 4000 + summary["latency"]
        files.add((tmp_path / engine).read_text())
    assert len(files) == 1
    assert [row["status"] for row in csv.DictReader(files.pop().splitlines())] == ["ok"] * 4000


@pytest.mark.parametrize(
    "changes",
    [
        {"formats.bits": 10, "formats.mantissa_bits": 8, "formats.weight_bits": 4, "hardware.tag_bits": 1},
        ALL_EFFECTS
        | {"formats.bits": 28, "formats.mantissa_bits": 24, "formats.weight_bits": 11, "hardware.tag_bits": 200},
    ],
    ids=["narrowest", "widest"],
)
def test_the_extreme_formats_in_icarus(changes):
    config = load_config("lhc5", changes | {"detector.layers.1.x_over_x0": 0.05, "detector.layers.2.sigma_z_mm": 0.09})
    cases, tracks = edge_cases(config)[1].columns(), simulate(config, tracks=40).hits.columns()
    hits = Hits(**join_columns([cases, tracks | {"track_id": tracks["track_id"] + 100}]))
    np.testing.assert_equal(*(fit(hits, config, method="triplet", engine=engine) for engine in ("icarus", "fixed")))
