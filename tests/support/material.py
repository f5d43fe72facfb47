"""The presets with passive layers, energy loss and holes."""

from support.real_detectors import with_passive
from tripletfit.model.config import load_config


def passive(radius, x_over_x0, loss=0.0, half_length=1000):
    return {"radius_mm": radius, "half_length_mm": half_length, "x_over_x0": x_over_x0, "energy_loss_gev": loss}


def with_material(preset, *shells, loss=0.0, holes=0, settings=None):
    """`loss` is that of each active layer."""
    (layers,) = with_passive(preset, *shells).values()
    layers = [layer | {"energy_loss_gev": loss} if layer["active"] else layer for layer in layers]
    return load_config(preset, {"detector.layers": layers, "finder.max_holes": holes, **(settings or {})})
