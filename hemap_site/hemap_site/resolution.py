"""What depth can tell from the structure: the detector's tolerances, and the planner's forecast."""

import math
from typing import NamedTuple

import numpy as np

from hemap_common.arrays import Array
from hemap_common.sensors.camera import MAX_INCIDENCE, depth_sigma
from hemap_site.layout.cloud import UPWARD as UPWARD

MIN_DEPTH = 0.2
"""A D435 has no reading nearer than this, in metres."""

SMALLEST, LARGEST = 0.012, 0.12
"""Debris is taken to be log-uniform in thickness between these, in metres."""

FLOOR_TOLERANCE, MODEL_TOLERANCE = 0.003, 0.011
"""Metres by which the floor, and any other face, may differ from the model after alignment."""

AT_WALL = 0.035
"""Metres from an upright within which a small object must be told from that upright."""
LEVEL = 0.95
"""The same for a face that the photographic plan shows."""

COLOUR_PIXELS = 100
"""Those that a part must cover in a colour image to be found in it."""

_SIGMAS = 5.5
_PIXELS = 4.5
_FOUND_FROM = 0.7
"""Of a clearance, which is for a cube in the worst place. Most objects are longer, and luckier."""


class Tolerances(NamedTuple):
    """Metres by which a reading may stand off the structure, once its bends are taken out."""

    floor: float
    ledge: float
    wall: float
    """Beside an upright, down where objects rest. It covers a weld bead."""
    fitting: float
    """Higher on an upright, where a model leaves out handles, clips and bolts."""
    tag: float
    """Before a listed tag, which may be off its place."""

    @classmethod
    def of(cls, model_tolerance: float, voxel: float = 0.0) -> "Tolerances":
        """`voxel` is that of a survey, whose fusion rounds off edges by as much."""
        ledge, wall = max(0.75 * model_tolerance, voxel), max(model_tolerance, voxel)
        fitting = wall + 1.75 * model_tolerance
        return cls(model_tolerance / 2, ledge, wall, fitting, fitting + 1.5 * model_tolerance)


def faces_up(normals: Array) -> Array:
    """Which of normals (..., 3) belong to a face that a loose object can rest on."""
    return normals[..., 2] > UPWARD


def colour_resolution(size: Array | float, pixel: Array, cosine: Array) -> Array:
    """The pixels on a part that is `size` metres wide, over those that colour needs to find it.

    A `pixel` is so many metres wide there, and `cosine` is that of the incidence.
    """
    return (size / pixel) ** 2 * cosine / COLOUR_PIXELS


def is_level(normals: Array) -> Array:
    """Which of normals (..., 3) belong to a face that the photographic plan shows."""
    return normals[..., 2] > LEVEL


def tolerances(normals: Array, on_floor: Array, model_tolerance: float = MODEL_TOLERANCE) -> Array:
    """Metres (N,) by which readings may stand off faces with these normals (N, 3) unremarked.

    A frame may have been aligned to a wall that is off one way, and show one that is off the
    other way, so steep faces get twice the model's tolerance.
    """
    steep = np.where(faces_up(normals), model_tolerance, 2 * model_tolerance)
    return np.where(on_floor, FLOOR_TOLERANCE, steep)


def smallest_visible(
    depth: Array,
    cos_incidence: Array,
    focal_length: float,
    tolerance: Array | float,
    noise_scale: Array | float = 1.0,
) -> Array:
    """The side of the smallest cube on a surface that a nominal D435 shows in one frame.

    It is a forecast for planning, and clears nothing. The cube must span 4.5 pixels, and stand 5.5
    sigmas above the tolerance without its top row, which is mixed with the background.
    The result is infinite where the camera gets no reading.
    """
    noise = noise_scale * depth_sigma(depth, cos_incidence) * cos_incidence
    pixel = depth / focal_length
    size = np.maximum(_PIXELS * pixel, tolerance + _SIGMAS * noise + pixel)
    readable = (depth > MIN_DEPTH) & (cos_incidence > math.cos(MAX_INCIDENCE))
    return np.where(readable, np.maximum(size, 1.25 * SMALLEST), np.inf)


def share_missed(size: Array) -> Array:
    """The share of all debris that is smaller than `size`."""
    return np.clip(np.log(size / SMALLEST) / math.log(LARGEST / SMALLEST), 0, 1)


def share_left(clearance: Array) -> Array:
    """The share of all debris that is expected to lie unfound on surface with this clearance."""
    return share_missed(_FOUND_FROM * clearance)
