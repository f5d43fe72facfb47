"""Tables of modules, and hits that are given on them."""

import numpy as np
import pytest

from support.events import assert_same_tracks
from support.modules import barrel, displaced, efficiency, module_columns, raw_hits
from tripletfit.api import InputError, find, fit, load_config, read_hits, score
from tripletfit.luts.window_tables import table_dependencies
from tripletfit.model.config import config_toml
from tripletfit.model.io.csv_writer import write_csv


@pytest.fixture
def table(tmp_path):
    return tmp_path / "modules.csv"


@pytest.mark.parametrize("engine", ["float", "fixed"])
def test_the_right_alignment_restores_the_tracks(tmp_path, engine):
    moved = displaced(module_columns(), 0.15)
    ideal, aligned = barrel(tmp_path / "ideal.csv"), barrel(tmp_path / "aligned.csv", moved)
    hits = raw_hits(ideal, moved, events=40)
    read_with_the_other = read_hits(hits, ideal)
    assert efficiency(find(read_with_the_other, ideal, engine=engine), hits) < 0.3
    assert efficiency(find(read_with_the_other, aligned, engine=engine), hits) >= 0.99
    assert table_dependencies(aligned) == table_dependencies(barrel())


@pytest.mark.parametrize("engine", ["float", "fixed"])
def test_trackml_s_raw_hits_give_the_tracks_of_their_positions(shared_data, engine):
    hits, truth, particles = (
        shared_data / f"trackml/event000021000-{n}.csv.gz" for n in ("hits", "truth", "particles")
    )
    plain, config = (
        load_config("trackml"),
        load_config("trackml", {"detector.modules": shared_data / "trackml/modules.csv.gz"}),
    )
    modules, placed = config.detector.placed_modules, read_hits(hits, config)
    placed = placed[placed.volume_id == 8]
    u, v = modules.local(modules.addresses(placed.columns()), np.array([placed.x, placed.y, placed.z]))
    raw = {name: getattr(placed, name) for name in ("hit_id", "volume_id", "layer_id", "module_id")} | {"u": u, "v": v}
    before, after = (
        score(find(each, cfg, engine=engine), each, truth, particles, cfg)
        for each, cfg in ((placed, plain), (raw, config))
    )
    assert after.efficiency == pytest.approx(before.efficiency, abs=0.002)
    assert after.efficiency > 0.99


@pytest.mark.parametrize("method", ["global", "gbl"])
def test_in_float_a_hit_has_its_module_s_axes(table, method):
    """Stereo strips: a tenth of the long error lies in the azimuth. Only `gbl` also fits what that tells of z."""
    columns, strips = (
        module_columns(stereo=0.1),
        {"detector.layers.*.sigma_z_mm": 0.5, "detector.layers.*.spread_mm": 4},
    )
    config = barrel(table, columns, strips)
    hits = read_hits(raw_hits(config, columns, events=200), config)
    own, ideal = (fit(hits, each, method=method) for each in (config, barrel(settings=strips)))
    assert np.std(own["d0"] / own["sigma_d0"]) == pytest.approx(1, abs=0.07)
    assert np.std(ideal["d0"] / ideal["sigma_d0"]) > 3
    assert method != "gbl" or own["chi2"].mean() == pytest.approx(3, abs=0.2)


def test_in_float_a_hit_has_its_module_s_normal(table):
    """The modules are tilted by 0.1 rad, so a straight track crosses 1/cos 0.1 of their material."""
    thick = {"detector.layers.*.x_over_x0": 0.5, "detector.layers.*.sigma_t_mm": 1e-4}
    config, ids = (
        barrel(table, settings=thick),
        {"module_id": np.array([1, 1001, 2001, 3001]), "track_id": np.zeros(4, int)},
    )
    hits = read_hits(ids | {"u": np.array([0, 0, 0, 1e-2]), "v": np.full(4, 30.0)}, config)
    own, ideal = (fit(hits, each)["sigma_kappa"][0] for each in (config, barrel(settings=thick)))
    assert (own / ideal) ** 2 == pytest.approx(1 / np.cos(0.1), abs=1e-3)


def test_u_may_be_the_coarse_direction_and_sizes_may_be_absent(tmp_path):
    columns, settings = module_columns(), {"detector.layers.*.sigma_z_mm": 0.05}
    turned = {name: values for name, values in columns.items() if not name.endswith(("hu", "hv"))}
    turned |= {f"rot_{axis}u": columns[f"rot_{axis}v"] for axis in "xyz"}
    turned |= {f"rot_{axis}v": -columns[f"rot_{axis}u"] for axis in "xyz"}
    usual, other = barrel(tmp_path / "a.csv", columns, settings), barrel(tmp_path / "b.csv", turned, settings)
    hits = raw_hits(usual, events=10)
    for engine, tolerance in (("float", 1e-6), ("fixed", 0.15)):
        first, second = (
            fit(hits, usual, engine=engine),
            fit(hits | {"u": hits["v"], "v": -hits["u"]}, other, engine=engine),
        )
        assert np.abs((first["kappa"] - second["kappa"]) / first["sigma_kappa"]).max() < tolerance


@pytest.mark.parametrize("engine", ["float", "fixed"])
def test_hits_on_no_live_module_are_counted_and_left_out(table, caplog, engine):
    columns = module_columns()
    hits = raw_hits(barrel(), events=1, seed=2)
    config = barrel(table, columns | {"masked": (columns["module_id"] == hits["module_id"][0]).astype(int)})
    hits["module_id"][[4, 8]] = 2**40 + hits["module_id"][4], -1
    hits["u"][12] = 1e300
    tracks = find(hits, config, engine=engine)
    assert (tracks.summary["outside"], tracks["hit_ids"].tolist()) == (4, [[16, 17, 18, 19]])
    for words in ("2 of 20 hits name a module that", "1 of 20 hits lie on masked", "1 of 20 hits lie beyond"):
        assert words in caplog.text


def test_a_simulator_sends_raw_hits_through_the_front_end(table):
    config = barrel(table)
    hits = raw_hits(config)
    assert_same_tracks(*(fit(hits, config, method="triplet", engine=engine) for engine in ("icarus", "fixed")))


def test_the_table_s_path_is_relative_and_its_order_does_not_count(tmp_path, cli):
    config = barrel(tmp_path / "first.csv")
    write_csv(tmp_path / "my modules.csv", {name: values[::-1] for name, values in module_columns().items()})
    (tmp_path / "c.toml").write_text(config_toml(config).replace(str(tmp_path / "first.csv"), "my modules.csv"))
    assert (
        load_config(tmp_path / "c.toml") == config != barrel(tmp_path / "moved.csv", displaced(module_columns(), 1e-3))
    )


def changed(**cells):
    columns = module_columns()
    for name, value in cells.items():
        columns.setdefault(name, columns["module_id"] // 1000)[6] = value
    return columns


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (changed(module_id=2), "row 7: module_id 2 is repeated from row 3"),
        (changed(rot_zv=1.01), r"row 7 \(module_id 6\).* no rotation: its axes are off by 0.02"),
        (changed(rot_zv=-1), r"row 7 \(module_id 6\).* no rotation: it is a reflection"),
        (changed(layer=4), "module_id 6 has the layer 4"),
        (changed(layer=2), "module_id 6 lies at r = 30.* not in its layer 2"),
        (module_columns() | {axis: module_columns()[axis] / 10 for axis in ("cx", "cy")}, "none lies in a layer.* mm"),
        ({name: values for name, values in module_columns().items() if name != "rot_yw"}, "missing column rot_yw"),
    ],
)
def test_a_bad_table_is_refused(table, columns, message):
    with pytest.raises(InputError, match=message):
        barrel(table, columns)


def test_raw_hits_need_a_table_and_millimetres(table):
    hits = raw_hits(barrel())
    with pytest.raises(InputError, match=r"needs the key detector\.modules"):
        read_hits(hits, barrel())
    with pytest.raises(InputError, match="most hits lie beyond their modules"):
        read_hits(hits | {"u": 1000 * hits["u"]}, barrel(table))
