import json

import numpy as np
import pytest

from support.barrels import barrel
from tripletfit.luts.barrel_tables import table_axes
from tripletfit.luts.coverage import measure_coverage
from tripletfit.luts.folder import load_folder
from tripletfit.luts.window_tables import as_tables, build_memories, load_memories
from tripletfit.model.arith.value import Op
from tripletfit.model.config import load_config, with_settings
from tripletfit.model.event_data.track_hits import TrackHits
from tripletfit.model.fixed.triplet import triplet_graph
from tripletfit.model.simulation.events import sample_tracks

POINT_SOURCE = {"tracks.d0_max_mm": 0, "tracks.z0_max_mm": 0}
PASSIVE = {"half_length_mm": 1000, "x_over_x0": 0.1, "active": False}


def tracks_of(config, **spectrum):
    return sample_tracks(config, 10_000, np.random.default_rng(11), **spectrum).hits


def coverage(config, tracks):
    return measure_coverage(config, as_tables(config, load_memories(config)), tracks)


@pytest.mark.parametrize(
    ("preset", "settings"),
    [
        ("mu3e", {}),
        ("mu3e", {"source.spectrum": "flat", "source.charge": 0}),
        ("lhc5", {"source.d0_mm": 0.5}),
        ("lhc5", POINT_SOURCE | {"tracks.pt_min_gev": 50}),
        ("lhc5", {"tracks.pt_min_gev": 0.05, "detector.highland_log": True, "detector.field_t": -2}),
        ("trackml", {"source.d0_mm": 0.5}),
    ],
)
def test_tables_keep_true_triplets(preset, settings):
    config = load_config(preset, settings)
    assert coverage(config, tracks_of(config)).triplets >= 0.998


def test_tables_keep_true_triplets_beyond_a_close_pair_of_layers():
    radii = {f"detector.layers.{layer}.radius_mm": radius for layer, radius in enumerate([30, 200, 201, 400])}
    config = barrel(4, radii | {"tracks.pt_min_gev": 2})
    assert coverage(config, tracks_of(config)).triplets >= 0.998


@pytest.mark.parametrize("theta_deg", [90, 50, 22])
def test_tables_keep_tracks_at_the_lowest_pt(theta_deg):
    config = load_config("lhc5", POINT_SOURCE)
    tracks = tracks_of(config, p=0.3 / np.sin(np.radians(theta_deg)), theta_deg=theta_deg)
    assert coverage(config, tracks).triplets >= 0.998


@pytest.mark.parametrize("seed", range(12))
def test_tables_keep_true_triplets_in_random_barrels(seed):
    rng = np.random.default_rng(seed)
    size = 10 ** rng.uniform(1, 2.3)
    radii = size * (0.5 + np.cumsum(rng.uniform(0.15, 1.5, 3 + seed % 6)))
    layers = [
        {
            "radius_mm": float(radius),
            "spread_mm": float(size * rng.choice([0, 0.002, 0.04])),
            "half_length_mm": float(radii[-1] * rng.uniform(0.7, 3)),
            "x_over_x0": float(10 ** rng.uniform(-3.3, -1.5)),
            "sigma_t_mm": float(10 ** rng.uniform(-2.3, -1)),
            "sigma_z_mm": float(10 ** rng.uniform(-2.3, 0.3)),
            "sigma_r_mm": float(rng.choice([0, 0.05])),
        }
        for radius in radii
    ]
    field, d0 = float(rng.choice([-3, 1, 4])), float(radii[0] * rng.choice([0, 0.02, 0.5]))
    settings = {
        "detector": {"field_t": field, "mass_gev": float(rng.choice([0, 0.1396])), "layers": layers},
        "tracks": {"pt_min_gev": float(3e-4 * abs(field) * radii[-1] * rng.uniform(0.7, 8)), "d0_max_mm": d0},
        "source.d0_mm": d0,
        "finder.max_holes": int(seed in (1, 3, 8)),
    }
    config = load_config("lhc5", settings)
    assert coverage(config, tracks_of(config)).triplets >= 0.998


@pytest.mark.parametrize(
    "change",
    [
        lambda layers: [layer | {"energy_loss_gev": 0.012, "x_over_x0": 0.001} for layer in layers],
        lambda layers: [PASSIVE | {"radius_mm": 20}, *layers[:2], PASSIVE | {"radius_mm": 150}, *layers[2:]],
    ],
    ids=["energy loss", "passive material"],
)
def test_tables_allow_for_all_material_and_for_holes(change):
    plain = load_config("lhc5", POINT_SOURCE | {"finder.max_holes": 1, "detector.layers.*.x_over_x0": 0.001})
    config = with_settings(plain, {"detector.layers": change(plain.model_dump()["detector"]["layers"])})
    tracks = tracks_of(config)
    assert coverage(config, tracks).triplets >= 0.998
    assert coverage(plain, tracks).triplets < 0.98


@pytest.mark.parametrize("field", [(2.0, 1.0), (2.4, 2.2)])
def test_tables_allow_for_a_field_map(tmp_path, field):
    rows = [f"{r},{z},{bz}" for r, bz in zip((0, 350), field, strict=True) for z in (-1100, 1100)]
    (tmp_path / "field.csv").write_text("\n".join(["r,z,bz", *rows]))
    plain = load_config("lhc5", POINT_SOURCE | {"detector.layers.*.x_over_x0": 0.0001})
    config = with_settings(plain, {"detector.field_map": str(tmp_path / "field.csv")})
    tracks = tracks_of(config)
    assert coverage(config, tracks).triplets >= 0.998
    assert coverage(plain, tracks).triplets < 0.98


def test_windows_turn_away_hits_of_other_tracks():
    config = load_config("trackml")
    tracks = tracks_of(config)
    mixed = {
        name: np.array([np.roll(row, layer) for layer, row in enumerate(rows)]) for name, rows in vars(tracks).items()
    }
    shares = coverage(config, TrackHits(**mixed)).tables
    assert 0 < shares["pair_1_to_2"] < 0.004
    assert max(shares["third_1_2_to_3"], shares["third_2_1_to_0"]) < 0.001


def test_windows_without_their_margin_lose_tracks():
    config = load_config("lhc5", POINT_SOURCE | {"finder.window_sigmas": 0})
    assert coverage(config, tracks_of(config)).triplets < 0.9


def test_tables_do_not_depend_on_formats_cuts_or_hardware():
    config = load_config("mu3e")
    other = with_settings(config, {"formats.bits": 14, "finder.triplet_chi2_max": 9, "hardware.lanes": 3})
    assert build_memories(other) == build_memories(config) == load_memories(config)


def test_addresses_do_not_depend_on_material_or_margins():
    config = barrel(6)
    other = with_settings(
        config, {"finder.window_sigmas": 6, "detector.layers.1.x_over_x0": 0.1, "tracks.z0_max_mm": 9}
    )
    assert table_axes(other) == table_axes(config)
    assert build_memories(other) != build_memories(config)


def test_command_writes_every_memory_in_every_format(cli, tmp_path):
    config, folder = load_config("mu3e"), tmp_path / "my tables"
    summary = cli("luts", "-c", "mu3e", "-o", folder, "--json").summary
    assert summary["coverage"] >= 0.998
    assert list(summary["tables"]) == ["pair_1_to_2", "third_1_2_to_3", "third_2_1_to_0"]
    assert load_memories(config, folder) == build_memories(config)
    memories = load_folder(folder, "luts").memories
    for node in triplet_graph(config).nodes_of(Op.TABLE):
        assert memories[f"fit_{node.name}"]["value"][-1] == node.words[-1]
    names = {f"{name}.{suffix}" for name in memories for suffix in ("mem", "coe", "mif", "npz")}
    assert {file.name for file in folder.iterdir()} == names | {"manifest.json", "README.md", "windows.png"}
    details = json.loads((folder / "manifest.json").read_text())["details"]
    assert details["axes"]["pair_1_to_2"][0] == {"shift": 6, "bits": 6, "first": 0}
