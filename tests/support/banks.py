"""Small pattern banks, and a matcher that shares no code with the model's."""

from functools import cache

import numpy as np

from tripletfit.luts.bank.supplies import SimulatedTracks
from tripletfit.luts.bank.training import train

TRAINING_TRACKS = 50_000


@cache
def trained(config, max_patterns=None):
    return train(config, SimulatedTracks(config, 0), tracks=TRAINING_TRACKS, max_patterns=max_patterns)


def matches(bank, layer, phi, z):
    """Which hits match which pattern in which sector, with shape (hits, sectors, patterns)."""
    cells, sectors = bank.strips.layers[layer], bank.strips.sectors
    turned = (phi[:, None] - np.arange(sectors) * (65536 // sectors)) % 65536 * len(cells.phi) // 65536
    along = cells.z.bin(z)[:, None]
    address = (turned ^ turned >> 1) + len(cells.phi) * (along ^ along >> 1)
    return (address[:, :, None] ^ bank.value[layer]) & ~bank.mask[layer] == 0


def covered(bank, points):
    """Which tracks, of shape (layers, tracks), lie in some road."""
    layers = [matches(bank, layer, phi, z) for layer, (phi, z) in enumerate(zip(points.phi, points.z, strict=True))]
    return np.logical_and.reduce(layers).any(axis=(1, 2))
