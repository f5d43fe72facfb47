"""Small events for the tests of the finder."""

import numpy as np

from tripletfit.model.event_data.hits import Hits


def helix(config, pt=1.0, phi=0.3, cot_theta=0.4, d0=0.0, z0=0.0, radii=None):
    """The exact crossings of a particle as rows (layer, x, y, z). The sign of `pt` is the sense of turning."""
    radii = config.detector.per_layer("radius_mm") if radii is None else np.asarray(radii)
    bending = config.detector.gev_per_mm / pt
    arc = 2 * np.arcsin(bending * np.sqrt((radii**2 - d0**2) / (1 + bending * d0)) / 2) / bending
    position = np.exp(1j * phi) * (1j * d0 + np.expm1(1j * bending * arc) / (1j * bending))
    return np.column_stack([np.arange(len(radii)), position.real, position.imag, z0 + arc * cot_theta])


def event_hits(*events):
    """Hits of events that are each rows (layer, x, y, z). Events and hits are numbered from 0."""
    layer, x, y, z = np.concatenate([np.reshape(event, (-1, 4)) for event in events]).T
    event_id = np.repeat(np.arange(len(events)), [np.size(event) // 4 for event in events])
    return Hits(x=x, y=y, z=z, layer=layer.astype(int), event_id=event_id, hit_id=np.arange(len(x)))


def selected(hits, rows):
    return Hits(**{name: values[rows] for name, values in hits.columns().items()})


def hit_sets(tracks):
    return set(map(tuple, tracks["hit_ids"].tolist()))


def assert_same_tracks(tracks, others):
    assert tracks.keys() == others.keys()
    for name in tracks:
        np.testing.assert_array_equal(tracks[name], others[name], err_msg=name)
