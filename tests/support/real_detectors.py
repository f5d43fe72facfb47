"""Passive layers and field maps for the presets."""

import numpy as np

from tripletfit.model.config import load_config


def with_passive(preset, *passive):
    """The setting that adds layers, each given by the keys in which it differs from a long and empty passive one."""
    layers = [layer.model_dump() for layer in load_config(preset).detector.layers]
    layers += [{"half_length_mm": 1000, "x_over_x0": 0, "active": False} | keys for keys in passive]
    return {"detector.layers": sorted(layers, key=lambda layer: layer["radius_mm"])}


def falling(r, _z):
    """lhc5's field, 15 % weaker at its last layer."""
    return 2 * (1 - 0.15 * (r / 340) ** 2)


def write_map(path, field, r=(0, 400), z=(-1000, 1000)):
    """Returns the setting that uses it."""
    r, z = (axis.ravel() for axis in np.meshgrid(np.linspace(*r, 21), np.linspace(*z, 21)))
    np.savetxt(path, np.c_[r, z, field(r, z) + 0 * r], delimiter=",", header="r,z,bz", comments="")
    return {"detector.field_map": str(path)}
