"""A block drawn into a measured depth image, with that image's own errors.

Each reading's disparity (inverse depth) is shifted by as much as the block would ideally shift it.
The errors of a stereo or structured-light camera are errors of disparity, so noise, its
correlation and the fixed distortion all carry over to the block at its own range. A black block
removes the readings that it covers. A mirror gives the length of the reflected ray to the model.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hemap_common.arrays import Array
from hemap_common.geometry.surface import Surface
from hemap_common.sensors.camera import Camera
from hemap_estimation.audit.frames import SAME_SURFACE
from hemap_estimation.audit.places import Block

_SURROUND = 0.05
"""Metres around a block in which the faces that it touches are measured."""
_MIN_READINGS, _MOST_READINGS = 12, 2500
_CORNERS = np.indices((2, 2, 2)).reshape(3, -1).T * 2 - 1
_COPLANAR = 0.003
"""Metres from a touched face's plane within which the model is still that face."""
_NOISE_SIGMAS = 5.0
"""A reading farther than this from the model is of something else, and not noise."""
_LEAST_NOISE = 2e-4
"""Disparity, in 1/m: the 0.2 mm step of a depth image, at 1 m."""
_SIGMAS_PER_MAD = 1.4826


class AlignedCamera(NamedTuple):
    """How a frame was taken, as the pass with nothing planted found it."""

    camera: Camera
    map_from_camera: Array
    depth_scale: float
    """The frame's depths over the model's."""


class LocalFit(NamedTuple):
    """How one frame measures the faces that a block touches. NaN where it does not show them."""

    offsets: Array
    """(K,) metres by which each stands proud of the model."""
    errors: Array
    """(M,) of the disparities that were read on them, in 1/m and in the image's order."""


def measure_local_fit(
    model: Surface, block: Block, depth: Array, aligned: AlignedCamera
) -> LocalFit:
    """Compare the readings around `block` with the `model`."""
    corners = block.centre + (block.half_extents + _SURROUND) * _CORNERS
    _, rays, readings = _readings_around(corners, depth, aligned, _MOST_READINGS)
    if len(rays) < _MIN_READINGS:
        return LocalFit(np.full(len(block.contacts), np.nan), np.empty(0))
    eye = aligned.map_from_camera[:3, 3]
    # Beside a corner that is out of place, rays meet the wrong face. A second look parts them.
    first = np.nan_to_num(_compare(model, block, eye, rays, readings).offsets)
    second = _compare(model, block, eye - block.moves @ first, rays, readings)
    return LocalFit(first + second.offsets, second.errors)


def _compare(model: Surface, block: Block, eye: Array, rays: Array, readings: Array) -> LocalFit:
    offsets, errors = np.full(len(block.contacts), np.nan), [np.empty(0)]
    expected = model.cast(eye, rays).distance
    met = np.isfinite(expected)
    rays, readings, expected = rays[met], readings[met], expected[met]
    points = eye + rays * expected[:, None]
    nearby = (np.abs(points - block.centre) < block.half_extents + _SURROUND).all(axis=1)
    for index, normal in enumerate(block.contacts):
        plane = (block.surface.vertices @ normal).min()
        slant = -rays @ normal
        heights = (expected - readings) * slant
        on_face = nearby & (np.abs(points @ normal - plane) < _COPLANAR) & (slant > 0)
        on_face &= np.abs(heights) < SAME_SURFACE
        if on_face.sum() >= _MIN_READINGS:
            offsets[index] = np.median(heights[on_face])
            as_built = expected[on_face] - offsets[index] / slant[on_face]
            errors.append(1 / readings[on_face] - 1 / as_built)
    return LocalFit(offsets, np.concatenate(errors))


def fill_in_local_fits(fits: Sequence[LocalFit]) -> list[LocalFit]:
    """One block's fit in each frame, with the other frames' median for faces that it lacks."""
    offsets = np.ma.masked_invalid([fit.offsets for fit in fits])
    typical = np.ma.median(offsets, axis=0).filled(0)
    measured = sorted((fit.errors for fit in fits if len(fit.errors)), key=len)
    spare = measured[len(measured) // 2] if measured else np.zeros(1)
    return [
        LocalFit(
            np.where(np.isnan(fit.offsets), typical, fit.offsets),
            fit.errors if len(fit.errors) else spare,
        )
        for fit in fits
    ]


def plant(
    model: Surface, fits: Mapping[Block, LocalFit], depth: Array, aligned: AlignedCamera
) -> tuple[Array, list[int]]:
    """Draw blocks, each where its fit puts it, into a copy of `depth` (H, W), in metres.

    Returns that copy, and for each block the number of readings that it replaced.
    """
    planted, nearest = depth.copy(), np.full(depth.size, np.inf)
    owner = np.full(depth.size, len(fits))
    for index, (block, fit) in enumerate(fits.items()):
        pixels, ideal, readings = _render(model, block, fit, depth, aligned)
        front = ideal < nearest[pixels]
        pixels = pixels[front]
        planted.flat[pixels], nearest[pixels], owner[pixels] = readings[front], ideal[front], index
    return planted, np.bincount(owner, minlength=len(fits) + 1)[:-1].tolist()


def _render(
    model: Surface, block: Block, fit: LocalFit, depth: Array, aligned: AlignedCamera
) -> tuple[Array, Array, Array]:
    """The flat indices (M,) of the pixels that show `block`, its exact depths, and the readings."""
    # The block and the structure round it move together, to where this frame has that structure.
    shift = block.moves @ fit.offsets
    eye = aligned.map_from_camera[:3, 3] - shift
    pixels, rays, readings = _readings_around(block.surface.vertices + shift, depth, aligned)
    if not len(pixels):
        return pixels, readings, readings
    ideal, faces = block.surface.cast(eye, rays)
    met = np.isfinite(ideal)
    pixels, rays, readings, ideal = pixels[met], rays[met], readings[met], ideal[met]
    behind = model.cast(eye, rays).distance
    errors = 1 / readings - 1 / behind
    noise = max(_SIGMAS_PER_MAD * float(np.median(np.abs(fit.errors))), _LEAST_NOISE)
    on_model = np.isfinite(behind) & (np.abs(errors) < _NOISE_SIGMAS * noise)
    # A reading of something that the model lacks has no known error, so it borrows one.
    errors[~on_model] = np.resize(fit.errors, (~on_model).sum())
    returned = np.full(len(ideal), np.inf) if block.finish == "black" else ideal
    if block.finish == "mirror":
        normals = block.surface.normals[faces[met]]
        reflected = rays - 2 * np.einsum("ni,ni->n", rays, normals)[:, None] * normals
        returned = ideal + model.cast(eye + ideal[:, None] * rays, reflected).distance
    disparity = 1 / returned + errors
    read = np.isfinite(returned) & (disparity > 0)
    new = np.divide(aligned.depth_scale, disparity, out=np.zeros(len(read)), where=read)
    shown = ideal < np.where(on_model, behind, readings)
    return pixels[shown], ideal[shown], new[shown]


def _readings_around(
    corners: Array, depth: Array, aligned: AlignedCamera, most: float = np.inf
) -> tuple[Array, Array, Array]:
    """The pixels with a reading that look into the hull of `corners` (N, 3), thinned to `most`.

    Returns their flat indices (M,), rays (M, 3) in the map, and depths (M,) at the model's scale.
    """
    camera, map_from_camera, scale = aligned
    rotation = map_from_camera[:3, :3]
    if not (window := camera.window((corners - map_from_camera[:3, 3]) @ rotation)):
        return np.empty(0, int), np.empty((0, 3)), np.empty(0)
    step = max(math.ceil(math.sqrt(depth[window].size / most)), 1)
    rows, columns = np.nonzero(depth[window][::step, ::step] > 0)
    rows, columns = step * rows + window[0].start, step * columns + window[1].start
    rays = camera.rays_at(rows, columns) @ rotation.T
    return rows * camera.width + columns, rays, depth[rows, columns].astype(float) / scale
