"""Unusual word lengths keep the ports that the release gave them, and a retired signal still loads."""

import logging

import pytest

from tripletfit.api import load_config
from tripletfit.model.arith.words import Format
from tripletfit.model.fixed.track.fit import TrackModel
from tripletfit.model.fixed.triplet import triplet_graph

WIDE_THETA = {"formats.signals.theta": 32}


@pytest.mark.parametrize(
    ("changes", "triplet_frac", "track_frac"),
    [
        (WIDE_THETA, 22, 22),
        (WIDE_THETA | {"formats.inner_bits": 3}, 22, 22),
        (WIDE_THETA | {"formats.signals.polar_angle": 12}, 12, 19),
        (WIDE_THETA | {"formats.bits": 28, "formats.mantissa_bits": 24, "formats.signals.angle_guard": 6}, 28, 28),
    ],
)
def test_theta_has_no_more_bits_than_it_had(changes, triplet_frac, track_frac):
    config = load_config("lhc5", changes)
    assert triplet_graph(config).output_layout["theta"] == Format(triplet_frac + 2, False, triplet_frac)
    assert TrackModel(config, "merged").output_layout["theta"] == Format(track_frac + 2, False, track_frac)


def test_a_retired_signal_loads_with_a_note_and_changes_nothing(caplog):
    with caplog.at_level(logging.INFO, "tripletfit"):
        config = load_config("mu3e", {"formats.signals.length_guard": 1})
    assert "length_guard no longer has any effect" in caplog.text
    assert triplet_graph(config).nodes == triplet_graph(load_config("mu3e")).nodes
