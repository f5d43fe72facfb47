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
        ("radius_mm = 60", "radius_mm = 30.1", ["layer 1", "outside layer 0"]),
        ("radius_mm = 60", "radius_mm = -60", ["detector.layers.1.radius_mm"]),
        ("sigma_t_mm = 0.01", "sigma_t_mm = -1", ["detector.layers.0.sigma_t_mm"]),
        (LAYER.format(100), "", ["3 to 30 layers"]),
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
