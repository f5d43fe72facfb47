"""With registers, a setting changes the values of the graphs' parameters and nothing else."""

from dataclasses import replace

import numpy as np
import pytest

from tripletfit.api import InputError, find, fit, load_config, simulate
from tripletfit.model.arith.fxp_backend import trace_with_fxpmath
from tripletfit.model.arith.graph import build_graph
from tripletfit.model.arith.integer_backend import Evaluator
from tripletfit.model.arith.parameters import Parameter
from tripletfit.model.arith.value import Op, port
from tripletfit.model.arith.vector_program import VectorProgram
from tripletfit.model.arith.words import Format
from tripletfit.model.config import with_settings
from tripletfit.model.finding.cuts import FINE_FIT, link_cut_graph, track_cut_graph
from tripletfit.model.finding.fixed_arithmetic import point_graph
from tripletfit.model.finding.verdict import verdict_graph
from tripletfit.model.fixed.track.fit import TrackModel

REGISTERS = {"hardware.registers": True}
LOSSY = {"detector.layers.*.energy_loss_gev": 1e-4, "beam.constrain": True, "source.vertex": "beam"}


def moved(config):
    tracks = {f"tracks.{key}": getattr(config.tracks, key) / 2 for key in ("d0_max_mm", "z0_max_mm")}
    changes = {"beam.x_mm": 0.6, "beam.y_mm": -0.4, "finder.triplet_chi2_max": 7.3, "finder.track_chi2_max": 300}
    changes |= {"detector.field_t": 0.8 * config.detector.field_t, "tracks.pt_min_gev": 1.7 * config.tracks.pt_min_gev}
    return with_settings(config, tracks | changes)


def graphs_of(config):
    model = TrackModel(config, "global")
    words = {name: model.output_layout[name] for name in FINE_FIT}
    cuts = track_cut_graph(config, words), link_cut_graph(config, words)
    return [*model.graphs.values(), point_graph(config), verdict_graph(config), *cuts]


def test_every_back_end_reads_a_parameter():
    x = port("x", Format(4, True, 1))
    a, b = (Parameter(name, Format(5, True, 2), -7, "", "")() for name in "ab")
    graph, rows = build_graph([x], {"y": (x - a) * b, "a": a}), np.arange(-8, 8)
    assert len(graph.nodes_of(Op.PARAMETER)) == 2
    expected = (2 * rows + 7) * -7
    assert np.array_equal(Evaluator(graph)({"x": rows})["y"], expected)
    assert np.array_equal(trace_with_fxpmath(graph, {"x": rows})["y"], expected)
    assert np.array_equal(VectorProgram(graph, [*graph.outputs.values()])([rows]), [expected, np.full(16, -7)])


@pytest.mark.parametrize(("preset", "keys"), [("mu3e", LOSSY), ("trackml-full", {})])
def test_settings_change_no_node_but_the_parameters(preset, keys):
    built = load_config(preset, keys | REGISTERS)
    changed = set()
    for before, after in zip(graphs_of(built), graphs_of(moved(built)), strict=True):
        for old, new in zip(before.nodes, after.nodes, strict=True):
            assert new == (replace(old, words=new.words) if old.op is Op.PARAMETER else old)
            changed |= {old.name} if old != new else set()
    cuts = {"triplet_chi2_max", "track_chi2_max", "curvature_max", "d0_max", "z0_max"}
    assert changed == cuts | {"beam_x", "beam_y", "field_scale"}


@pytest.mark.parametrize("keys", [{}, LOSSY])
def test_the_fit_follows_the_beam_and_the_field(keys):
    config = moved(load_config("mu3e", keys | REGISTERS))
    hits = simulate(config, tracks=500, p=(0.025, 0.05)).hits
    exact, rounded = (fit(hits, config, engine=engine) for engine in ("float", "fixed"))
    ok = (exact["status"] == 0) & (rounded["status"] == 0)
    assert ok.mean() > 0.95
    for name in ("kappa", "d0", "z0"):
        assert np.std((rounded[name] - exact[name])[ok] / exact[f"sigma_{name}"][ok]) < 0.1, name
    for name in ("sigma_kappa", "chi2"):
        assert np.median(rounded[name][ok] / exact[name][ok]) == pytest.approx(1, abs=0.02), name


@pytest.mark.parametrize("engine", ["float", "fixed"])
def test_registers_at_their_first_values_change_no_track(engine):
    plain = load_config("mu3e")
    hits = simulate(plain, events=50, tracks=5).hits
    without, built = (find(hits, config, engine=engine) for config in (plain, load_config("mu3e", REGISTERS)))
    assert len(without["kappa"]) > 200
    for name, values in without.items():
        np.testing.assert_array_equal(built[name], values, name)


@pytest.mark.parametrize(("key", "column", "cut"), [("pt_min_gev", "pt", 5.0), ("z0_max_mm", "z0", 20.0)])
def test_a_tightened_cut_cuts_where_it_says(key, column, cut):
    built = load_config("lhc5", REGISTERS | {"finder.cut_sigmas": 0.0, "tracks.pt_min_gev": 1.0})
    hits = simulate(built, events=100, tracks=5, p=(2, 12), theta_deg=(60, 120)).hits
    before, after = (
        np.abs(find(hits, config, engine="fixed")[column])
        for config in (built, with_settings(built, {f"tracks.{key}": cut}))
    )
    inside, kept = ((cut / values if column == "pt" else values / cut) for values in (before, after))
    assert (inside > 1.1).sum() > 50
    assert kept.max() < 1.06
    assert (kept < 0.97).sum() == (inside < 0.97).sum() > 50


@pytest.mark.parametrize(
    ("key", "value", "limit"),
    [
        ("tracks.pt_min_gev", 0.9, "pt_min_gev"),
        ("tracks.d0_max_mm", 0.6, "d0_max_mm"),
        ("tracks.z0_max_mm", 201, "z0_max_mm"),
        ("tracks.eta_max", 4, "eta_max"),
        ("detector.field_t", 2.3, "field_t"),
        ("detector.field_t", 0.9, "field_t"),
        ("beam.y_mm", -1.1, "beam_max_mm"),
    ],
)
def test_a_setting_beyond_the_built_range_names_both_keys(key, value, limit):
    with pytest.raises(InputError, match=rf"{key}.* registers\.{limit} = "):
        with_settings(load_config("trackml", REGISTERS), {key: value})
