"""A small barrel of flat, tilted modules, and the raw hits of exact helices in it."""

import numpy as np

from tripletfit.api import load_config
from tripletfit.model.io.csv_writer import write_csv

RADII, HALF_LENGTH, HALF_U, HALF_V, SIGMA = (30, 60, 100, 150), 120, 9, 31, 0.01
CAPACITIES = {"hits": 32, "pairs": 256, "triplets": 32, "links": 32, "tracks": 16, "phi_cells": 16, "z_cells": 2}


def module_columns(stereo=0.0):
    """With `stereo`, the modules of every other layer are turned about their normal, the others the other way."""
    rows = []
    for layer, radius in enumerate(RADII):
        staves, turn = int(np.ceil(np.pi * radius / (0.75 * HALF_U))), stereo * (-1) ** layer
        for number, (stave, z) in enumerate((stave, z) for stave in range(staves) for z in (-90, -30, 30, 90)):
            phi = 2 * np.pi * stave / staves
            w, v = np.array([np.cos(phi + 0.1), np.sin(phi + 0.1), 0]), np.array([0, 0, 1.0])
            u = np.cross(v, w)
            u, v = np.cos(turn) * u + np.sin(turn) * v, np.cos(turn) * v - np.sin(turn) * u
            centre = radius * np.cos(phi), radius * np.sin(phi), z
            rows.append([1000 * layer + number, *centre, *np.column_stack([u, v, w]).ravel(), HALF_U, HALF_V])
    names = "module_id", "cx", "cy", "cz", *(f"rot_{a}{b}" for a in "xyz" for b in "uvw"), "module_maxhu", "module_hv"
    columns = dict(zip(names, np.array(rows).T, strict=True))
    return columns | {"module_id": columns["module_id"].astype(int)}


def displaced(columns, mm, seed=5):
    """Each module by so much, in a direction of its own."""
    way = np.random.default_rng(seed).normal(size=(3, len(columns["cx"])))
    way *= mm / np.linalg.norm(way, axis=0)
    return columns | {name: columns[name] + step for name, step in zip(("cx", "cy", "cz"), way, strict=True)}


def barrel(path=None, columns=None, settings=None):
    """With `path`, it has modules, whose table is written there."""
    layer = {
        "half_length_mm": HALF_LENGTH,
        "spread_mm": 2.5,
        "x_over_x0": 1e-4,
        "sigma_t_mm": SIGMA,
        "sigma_z_mm": SIGMA,
    }
    detector = {"field_t": 2.0, "layers": [layer | {"radius_mm": radius} for radius in RADII]}
    if path is not None:
        write_csv(path, columns or module_columns())
        detector["modules"] = str(path)
    tracks = {"pt_min_gev": 1.0, "z0_max_mm": 20, "d0_max_mm": 0.5, "eta_max": 0.7}
    return load_config({"detector": detector, "tracks": tracks, "hardware": CAPACITIES}, settings)


def raw_hits(config, columns=None, events=3, tracks=5, seed=1):
    """Of particles from the beam of `config`, on the modules of `columns`. `track_id` counts through all events."""
    columns, rng, count = columns or module_columns(), np.random.default_rng(seed), events * tracks
    centre = np.array([columns[name] for name in ("cx", "cy", "cz")])
    rotation = np.array([[columns[f"rot_{a}{b}"] for b in "uvw"] for a in "xyz"])
    bending = config.detector.gev_per_mm * rng.uniform(0.1, 0.95, count) * rng.choice([-1, 1], count)
    phi, slope, z0 = rng.uniform(-np.pi, np.pi, count), rng.uniform(-0.6, 0.6, count), rng.uniform(-18, 18, count)

    def at(arc):
        point = config.beam.position + np.exp(1j * phi) * np.expm1(1j * bending * arc) / (1j * bending)
        return np.array([point.real, point.imag, z0 + slope * arc])

    parts = []
    for layer, radius in enumerate(RADII):
        arc, own = np.full(count, float(radius)), np.flatnonzero(columns["module_id"] // 1000 == layer)
        offset = np.einsum("xnm,xum->unm", at(arc)[..., None] - centre[:, None, own], rotation[..., own])
        module = own[(np.abs(offset) / np.array([HALF_U, HALF_V, 20])[:, None, None]).max(axis=0).argmin(axis=1)]
        for _ in range(12):
            u, v, w = np.einsum("xn,xun->un", at(arc) - centre[:, module], rotation[..., module])
            arc -= w
        errors = config.detector.layers[layer]
        parts.append([module, rng.normal(u, errors.sigma_t_mm), rng.normal(v, errors.sigma_z_mm)])
    module, u, v = np.array(parts).transpose(1, 2, 0).reshape(3, -1)
    track_id = np.repeat(np.arange(count), len(RADII))
    ids = {"event_id": track_id // tracks, "hit_id": np.arange(len(u)), "track_id": track_id}
    return ids | {"module_id": columns["module_id"][module.astype(int)], "u": u, "v": v}


def efficiency(tracks, hits):
    whole = {tuple(ids) for ids in np.sort(tracks["hit_ids"]).tolist()}
    return np.mean([tuple(ids) in whole for ids in hits["hit_id"].reshape(-1, len(RADII)).tolist()])
