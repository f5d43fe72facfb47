import tomllib

import pytest

from tripletfit.api import load_config
from tripletfit.model.config import PRESETS

LAYER = """[[detector.layers]]
radius_mm = {}
half_length_mm = 400
x_over_x0 = 0.01
sigma_t_mm = 0.01
sigma_z_mm = 0.02
"""
DISC = """[[detector.layers]]
shape = "disc"
z_mm = {}
r_min_mm = 30
r_max_mm = 100
x_over_x0 = 0.01
sigma_t_mm = 0.01
sigma_r_mm = 0.02
"""
MINIMAL = "[detector]\nfield_t = 2\n" + "".join(map(LAYER.format, (30, 60, 100)))


@pytest.fixture
def minimal(tmp_path):
    path = tmp_path / "detector.toml"
    path.write_text(MINIMAL)
    return path


@pytest.mark.parametrize("preset", PRESETS)
def test_the_printed_configuration_loads_to_the_same(cli, tmp_path, preset):
    printed = cli("config", preset, "--set", "formats.signals.kappa=15").out
    (tmp_path / "copy.toml").write_text(printed)
    assert load_config(tmp_path / "copy.toml") == load_config(preset, {"formats.signals.kappa": 15})
    assert tomllib.loads(printed)["version"] == 1
    assert "kappa = signed 15 bits" in printed


def test_only_the_detector_is_required(minimal):
    config = load_config(minimal)
    assert config.tracks.pt_min_gev == pytest.approx(0.06, abs=1e-3)
    assert config.tracks.z0_max_mm == 100
    assert config.tracks.eta_max == pytest.approx(2.32, abs=0.01)  # asinh(500/100)
    assert config.detector.layers[0].spread_mm == 0.1


def test_defaults_follow_overrides(cli, minimal):
    finer = cli("config", minimal, "--set", "detector.layers.*.sigma_z_mm=.005", "--json").summary
    assert finer["formats"]["bits"] == load_config(minimal).formats.bits + 2
    assert [layer["sigma_z_mm"] for layer in finer["detector"]["layers"]] == [0.005] * 3


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_as_windows_saves_them(minimal, tmp_path, encoding):
    (tmp_path / "windows.toml").write_text("# 10 µm\n" + MINIMAL, encoding=encoding, newline="\r\n")
    assert load_config(tmp_path / "windows.toml") == load_config(minimal)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("field_t", "feild_t", ["unknown key detector.feild_t", "did you mean field_t"]),
        ("radius_mm = 60", "radius = 60", ["detector.layers.1.radius", "radius_mm"]),
        ("field_t = 2", "", ["detector.field_t is missing"]),
        ("field_t = 2", "field_t = 0", ["detector.field_t"]),
        ("field_t = 2", "field_t = nan", ["detector.field_t", "finite"]),
        ("field_t = 2", "field_t = '2'", ["detector.field_t", "number"]),
        ("field_t = 2", "field_t = true", ["detector.field_t", "number"]),
        ("field_t = 2", "field_t = 2,0", ["line 2"]),
        ("radius_mm = 60", "radius_mm = 30", ["layer 1", "outside layer 0"]),
        ("radius_mm = 60", "radius_mm = -60", ["detector.layers.1.radius_mm"]),
        ("sigma_t_mm = 0.01", "sigma_t_mm = -1", ["detector.layers.0.sigma_t_mm"]),
        (LAYER.format(100), "", ["3 to 64 layers"]),
        ("[detector]", "version = 2\nnovelty = 1\n[detector]", ["version", "not 2"]),
        ("[detector]", "tracks = 1\n[detector]", ["tracks must be a section"]),
        ("[detector]", "[tracks]\nd0_max_mm = 30\n[detector]", ["tracks.d0_max_mm", "first layer"]),
        ("[detector]", "[tracks]\npt_min = 1\n[detector]", ["tracks.pt_min", "pt_min_gev"]),
        ("[detector]", "[formats]\nbits = 64\n[detector]", ["formats.bits"]),
        ("[detector]", "[formats.signals]\nkapa = 12\n[detector]", ["kapa", "did you mean kappa"]),
        ("[detector]", "[formats.signals]\nkappa = 2\n[detector]", ["kappa", "8 to 32"]),
    ],
)
def test_a_bad_file_gets_one_message_that_names_the_place(cli, minimal, old, new, words):
    minimal.write_text(MINIMAL.replace(old, new, 1))
    cli("config", minimal).assert_refused("detector.toml", *words)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["mu3"], ["mu3", "did you mean mu3e"]),
        (["mu3e", "--set", "formats.bits"], ["SECTION.KEY=VALUE"]),
        (["mu3e", "--set", "format.bits=12"], ["format", "formats"]),
        (["mu3e", "--set", "detector.layers.4.radius_mm=1"], ["0 to 3"]),
        (["mu3e", "--set", "detector.field_t.x=1"], ["detector.field_t.x"]),
    ],
)
def test_bad_arguments(cli, arguments, words):
    cli("config", *arguments).assert_refused(*words)


WITH_DISCS = MINIMAL + "".join(map(DISC.format, (500, -500, 600, 700, 800)))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("r_max_mm = 100", "", ["detector.layers.3", "r_max_mm is missing"]),
        ("sigma_r_mm = 0.02", "", ["detector.layers.3", "sigma_r_mm is missing"]),
        ("half_length_mm = 400", "", ["detector.layers.0", "half_length_mm is missing"]),
        ("z_mm = 600", "z_mm = 600\nradius_mm = 50", ["detector.layers.5", "radius_mm", "disc"]),
        ('shape = "disc"', "", ["detector.layers.3", "z_mm", 'shape = "disc"']),
        ('"disc"', '"cone"', ["detector.layers.3.shape", "cylinder"]),
        ("r_min_mm = 30", "r_min_mm = 100", ["detector.layers.3", "r_min_mm", "r_max_mm"]),
        ("z_mm = -500", "z_mm = -300", ["layer 4 (z_mm -300", "crosses layer 1 (radius_mm 60"]),
        ("z_mm = 700", "z_mm = 500", ["layer 6 (z_mm 500", "crosses layer 3"]),
        ("[detector]", "[beam]\nx_mm = 25\ny_mm = -25\n[detector]", ["beam.x_mm", "layer 0"]),
        ("[detector]", "[beam]\nx_mm = 29.5\n[detector]", ["tracks.d0_max_mm", "beam.x_mm", "layer 0"]),
        ("[detector]", "[hardware]\nmax_hits = 17\n[detector]", ["hardware.max_hits", "16"]),
    ],
)
def test_a_bad_disc_or_beam_gets_one_message_that_names_the_layer_and_key(cli, minimal, old, new, words):
    minimal.write_text(WITH_DISCS.replace(old, new, 1))
    cli("config", minimal).assert_refused("detector.toml", *words)


def test_the_defaults_of_a_detector_with_discs(cli, minimal, tmp_path):
    barrel = load_config(minimal)
    minimal.write_text(WITH_DISCS)
    config = load_config(minimal)
    assert config.tracks.eta_max == pytest.approx(3.71, abs=0.01)  # asinh((500 + 100)/(30 − 0.5))
    assert (config.tracks.pt_min_gev, config.tracks.z0_max_mm) == (barrel.tracks.pt_min_gev, 100)
    assert (barrel.hardware.max_hits, config.hardware.max_hits) == (8, 16)
    assert barrel.formats.bits <= config.formats.bits <= barrel.formats.bits + 2
    (tmp_path / "copy.toml").write_text(cli("config", minimal).out)
    assert load_config(tmp_path / "copy.toml") == config


def test_stacked_layers_may_overlap_and_discs_may_share_a_plane(minimal):
    minimal.write_text(WITH_DISCS)
    ring = {f"detector.layers.5.{key}": mm for key, mm in {"z_mm": 500, "r_min_mm": 100, "r_max_mm": 200}.items()}
    assert load_config(minimal, ring).detector.overlapping_layers == ()
    stacked = {"detector.layers.1.radius_mm": 30.1, "detector.layers.5.z_mm": 500.2}
    assert load_config(minimal, stacked).detector.overlapping_layers == ((0, 1), (3, 5))
