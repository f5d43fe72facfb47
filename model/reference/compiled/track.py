"""What the kernel knows of the detector, and the records that it keeps of one track."""

import math
from typing import NamedTuple

from tripletfit.model.base.constants import HIGHLAND_GEV, HIGHLAND_LOG_SLOPE
from tripletfit.model.config.detector import Detector
from tripletfit.model.native.kernel import Int32s
from tripletfit.model.reference.material import LEAST_LOGGED, MIN_INCIDENCE


class Vec(NamedTuple):
    x: float
    y: float
    z: float


def dot(a: Vec, b: Vec) -> float:
    return a.x * b.x + a.y * b.y + a.z * b.z


def scaled(a: Vec, factor: float) -> Vec:
    return Vec(a.x * factor, a.y * factor, a.z * factor)


def moved(point: Vec, way: Vec, share: float) -> Vec:
    return Vec(point.x + way.x * share, point.y + way.y * share, point.z + way.z * share)


class Scatterer(NamedTuple):
    """A `Surface`, its material, and its ends in z."""

    normal_r: float
    normal_z: float
    along_r: float
    along_z: float
    position: float
    low: float
    high: float
    x_over_x0: float
    z_low: float
    z_high: float


class Material(NamedTuple):
    highland: float  # b² of one radiation length
    mass_mm: float
    path_length: int
    highland_log: int


def material_of(detector: Detector) -> Material:
    highland = (HIGHLAND_GEV / detector.gev_per_mm) ** 2
    return Material(highland, detector.mass_mm, detector.path_length, detector.highland_log)


def strength(material: Material, x_over_x0: float, incidence: float, kappa: float) -> float:
    """b²·β². `kappa` is for the logarithm."""
    if material.path_length:
        x_over_x0 /= max(abs(incidence), MIN_INCIDENCE)
    if material.highland_log:
        logged = max(x_over_x0 * (1 + (material.mass_mm * kappa) ** 2), LEAST_LOGGED)
        x_over_x0 *= (1 + HIGHLAND_LOG_SLOPE * math.log(logged)) ** 2
    return material.highland * x_over_x0


def scattering_scale(material: Material, kappa: float) -> float:
    return kappa * kappa * (1 + (material.mass_mm * kappa) ** 2)


class Layers(NamedTuple):
    """Those that can lie between scatterers a and b are listed in `between` from `starts[a·number + b]` on.

    a = `number` is the axis.
    """

    scatterers: list[Scatterer]
    number: int
    starts: Int32s
    between: Int32s
    material: Material


class Hit(NamedTuple):
    measured: Vec
    fine: Vec
    coarse: Vec
    normal: Vec
    sigma_fine: float
    sigma_coarse: float
    sigma_normal: float
    scatterer: int


class Place(NamedTuple):
    """The point at which the fit is linearised, and the hit's offsets from it."""

    point: Vec
    fine: float
    coarse: float
