import numpy as np
import pytest
from matplotlib.collections import LineCollection, PathCollection

from tripletfit.flows.fitting import fit
from tripletfit.flows.plots.event import draw_event
from tripletfit.flows.plots.saving import save_figure
from tripletfit.model.base.errors import InputError
from tripletfit.model.config import load_config
from tripletfit.model.event_data.hits import Hits
from tripletfit.model.simulation.events import simulate


def fitted_events(config, tracks):
    hits = simulate(config, events=2, tracks=tracks).hits
    return hits, fit(hits, config) | {"hit_ids": hits.hit_id.reshape(2 * tracks, -1)}


def drawn(axes, kind):
    return [item for item in axes.collections if isinstance(item, kind) and item.get_zorder() > 0]


def distance(point, curve):
    start, step = curve[:-1], np.diff(curve, axis=0)
    share = (((point - start) * step).sum(axis=1) / (step**2).sum(axis=1)).clip(0, 1)
    return np.linalg.norm(start + share[:, None] * step - point, axis=1).min()


@pytest.mark.parametrize(("preset", "field", "tracks"), [("mu3e", 1.0, 6), ("mu3e", -1.0, 6), ("lhc5", 2.0, 50)])
def test_helices_pass_through_the_hits_of_the_chosen_event(preset, field, tracks):
    exact = {f"detector.layers.*.{key}": 1e-3 for key in ("sigma_t_mm", "sigma_z_mm")}
    config = load_config(preset, exact | {"detector.layers.*.x_over_x0": 0.0, "detector.field_t": field})
    hits, table = fitted_events(config, tracks)
    across, along, *_ = draw_event(hits, table, config, event_id=1).axes
    for axes, points in ((across, np.c_[hits.x, hits.y]), (along, np.c_[hits.z, np.hypot(hits.x, hits.y)])):
        assert np.array_equal(drawn(axes, PathCollection)[0].get_offsets(), points[hits.event_id == 1])
        for curve, rows in zip(drawn(axes, LineCollection)[0].get_segments(), table["hit_ids"][tracks:], strict=True):
            assert max(distance(point, curve) for point in points[rows]) < 0.1
            assert np.linalg.norm(curve[-1] - points[rows[-1]]) < 0.1


def test_a_straight_track_and_one_without_a_fit():
    config = load_config("mu3e")
    hits, table = fitted_events(config, 2)
    table["kappa"][:2] = 0, np.nan
    straight, unfitted = drawn(draw_event(hits, table, config).axes[0], LineCollection)[0].get_segments()
    assert np.allclose(np.diff(straight, 2, axis=0), 0)
    assert np.array_equal(unfitted, np.c_[hits.x, hits.y][4:8])


@pytest.mark.parametrize(("name", "start"), [("a b.PNG", b"\x89PNG"), ("event.pdf", b"%PDF"), ("event.svg", b"<?xml")])
def test_an_empty_event_is_saved(tmp_path, name, start):
    nothing = np.empty(0)
    figure = draw_event(Hits(x=nothing, y=nothing, z=nothing), {"hit_ids": []}, load_config("mu3e"))
    save_figure(figure, tmp_path / name)
    assert (tmp_path / name).read_bytes().startswith(start)


def test_refusals(tmp_path):
    config = load_config("mu3e")
    hits, table = fitted_events(config, 1)
    with pytest.raises(InputError, match="event 5 has no hits"):
        draw_event(hits, table, config, event_id=5)
    with pytest.raises(InputError, match=r"event\.txt: a picture's name"):
        save_figure(draw_event(hits, table, config), tmp_path / "event.txt")
    assert not list(tmp_path.iterdir())
