"""Events that broke other trackers, events at the borders of sectors, and events that fill the finder's memories."""

from dataclasses import replace

import numpy as np

from tripletfit.model.base.arrays import Floats
from tripletfit.model.config import Config
from tripletfit.model.event_data.hits import NO_LAYER, Hits
from tripletfit.model.finding.batches import Batch
from tripletfit.model.finding.dealing import dealt
from tripletfit.model.simulation.events import sample_tracks


def edge_events(config: Config) -> Batch:
    """An empty first event, tiny ones, the seams in φ, repeated hits, equal χ², and hits outside the detector."""
    track, other = _tracks(config, 2)
    nowhere = np.array([[0, 1e9, 0, 0]])
    seams = [_turned(track, seam - np.arctan2(track[1, 2], track[1, 1])) for seam in (-1e-8, np.pi)]
    flat = track * [1, 1, 1, config.detector.has_discs]
    step = np.array([0, 0, 0, config.detector.layers[0].sigma_z_mm])
    mirrored = np.vstack([flat[0] + step, flat[0] - step, flat[1:]])
    small = [track[:0], track[:1], track[:2], track[:3], track[1:]]
    twice = np.vstack([track, track if len(track) < 6 else track[:3]])
    return batch_of(*small, np.vstack(seams), twice, mirrored, mirrored[::-1], np.vstack([other[::-1], nowhere]))


def border_events(config: Config) -> Batch:
    """Tracks on both sides of the seam and of the next border, with the other sectors empty.

    Then the same frames again, each sent as the next sector, and the last as one that may not exist.
    """
    sectors, tracks = config.hardware.sectors, _tracks(config, 12)
    places = [
        (border + side) * 2 * np.pi / sectors for border in (0, 1) for side in (-0.1, -0.02, -1e-4, 1e-4, 0.02, 0.1)
    ]
    turned = [_turned(rows, at - np.arctan2(rows[1, 2], rows[1, 1])) for rows, at in zip(tracks, places, strict=True)]
    frames = dealt(batch_of(*[np.vstack(turned)] * 2), config)
    wrong = np.arange(1, sectors + 1) % (1 << (sectors - 1).bit_length())
    return replace(frames, sector=np.append(np.arange(sectors), wrong))


def overflowing_events(config: Config, long: bool) -> Batch:
    """A layer one below, at and one above its capacity, and then copies of a track that overfill the later steps."""
    capacity, layers = config.hardware.hits, len(config.detector.layers)
    tracks = _tracks(config, 1)
    firsts = np.array([_turned(tracks[0][:1], 1e-3 * (1 + at))[0] for at in range(capacity)])
    full = [np.vstack([firsts[: count - 1], tracks[0]]) for count in (capacity - 1, capacity, capacity + 1)]
    copies = [
        np.repeat(tracks[0], min(count, capacity), axis=0)
        for count in ((3, 5, 20) if long else (4,) if layers < 6 else (2,))
    ]
    return batch_of(*full, *copies, tracks[0])


def _tracks(config: Config, count: int) -> list[Floats]:
    """For each, a row of layer, x, y and z for each hit."""
    hits = sample_tracks(config, count, np.random.default_rng(4)).hits
    return [rows[rows[:, 0] != NO_LAYER] for rows in np.array([hits.layer, hits.x, hits.y, hits.z]).T]


def _turned(rows: Floats, angle: float) -> Floats:
    position = (rows[:, 1] + 1j * rows[:, 2]) * np.exp(1j * angle)
    return np.column_stack([rows[:, 0], position.real, position.imag, rows[:, 3]])


def batch_of(*events: Floats) -> Batch:
    """From rows of layer, x, y and z. Unlike a hit file, a batch can hold an event with no hits."""
    layer, x, y, z = np.vstack(events).T
    event = np.repeat(np.arange(len(events), dtype=np.int32), [len(rows) for rows in events])
    return Batch(Hits(x=x, y=y, z=z), layer.astype(np.int8), np.arange(len(x)), event, np.arange(len(events)))
