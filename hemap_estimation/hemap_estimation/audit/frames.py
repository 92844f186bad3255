"""A recording's frames, kept for many passes of the detector, and what they show of the site."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import BinaryIO

import numpy as np

from hemap_common.arrays import Array
from hemap_common.geometry.poses import invert, transform
from hemap_common.sensors.camera import Camera
from hemap_estimation.observations import Frame, Photo, View
from hemap_site.layout.cloud import ReferenceCloud
from hemap_site.site import Site

SAME_SURFACE = 0.03
"""Metres within which a reading is taken to be of a face of the model, as that was built."""
_MAX_SCALE_ERROR = 0.05
_IN_FRONT = 0.8
"""A reading at this share of a point's depth is of something else, and not of bent plate."""
_SCALE_WIDTH = 80
"""Pixels across the image from which a frame's depth scale is measured."""


class FrameSpool:
    """Frames in a scratch file, so that memory does not grow with the recording.

    Iterating gives no colour, since that would show bare surface where a cube has been planted.
    """

    def __init__(self, views: Iterable[View], scratch: BinaryIO) -> None:
        self._file = scratch
        self._entries: list[tuple[int, View]] = []
        self._photos: list[Photo | None] = []
        for view in views:
            frame = view.frame.thinned(view.frame.camera.width)  # Checked, and as float32.
            header = Frame(frame.stamp, np.empty(0), frame.camera)
            self._entries.append((scratch.tell(), replace(view, frame=header)))
            scratch.write(frame.depth.tobytes())
            photo = frame.photo()
            self._photos.append(photo and replace(photo, pixels=np.empty(0)))
            scratch.write(photo.pixels.tobytes() if photo else b"")

    def with_colour(self) -> Iterator[View]:
        """The frames with their colour images."""
        for view, header in zip(self, self._photos, strict=True):
            if header:
                pixels = np.empty((header.camera.height, header.camera.width, 3), np.uint8)
                self._file.readinto(pixels.data)  # type: ignore[attr-defined]
                photo = partial(replace, header, pixels=pixels)
                view = replace(view, frame=replace(view.frame, photo=photo))
            yield view

    def __len__(self) -> int:
        return len(self._entries)

    def __iter__(self) -> Iterator[View]:
        for offset, view in self._entries:
            depth = np.empty((view.frame.camera.height, view.frame.camera.width), np.float32)
            self._file.seek(offset)
            self._file.readinto(depth.data)  # type: ignore[attr-defined]
            yield replace(view, frame=replace(view.frame, depth=depth))


def depth_scale(site: Site, frame: Frame, map_from_camera: Array) -> float:
    """The frame's depths over the model's, where the two show the same surface."""
    frame = frame.thinned(_SCALE_WIDTH)
    ratios = frame.depth / site.surface.render(frame.camera, map_from_camera).distance
    close = ratios[np.abs(ratios - 1) < _MAX_SCALE_ERROR]
    return float(np.median(close)) if len(close) else 1.0


def patches_seen(
    site: Site,
    cloud: ReferenceCloud,
    depth: Array,
    camera: Camera,
    map_from_camera: Array,
    max_range: float,
) -> Array:
    """The indices of the patches on which the image `depth` (H, W) has a reading."""
    eye = map_from_camera[:3, 3]
    patches = cloud.near(eye, max_range * float(camera.ray_lengths().max()))
    local = transform(invert(map_from_camera), cloud.points[patches])
    pixels, inside = camera.project(local)
    inside &= local[:, 2] < max_range
    patches, expected = patches[inside], local[inside, 2]
    columns, rows = np.rint(pixels[inside].T).astype(int)
    reading = depth[rows, columns]
    eye_height = np.einsum("ni,ni->n", eye - cloud.points[patches], cloud.normals[patches])
    height = eye_height * (1 - reading / expected)
    patches = patches[(reading > 0) & (eye_height > 0) & (np.abs(height) < SAME_SURFACE)]
    return patches[site.surface.visible(eye, cloud.points[patches])]


def patches_in_photo(
    cloud: ReferenceCloud, patches: Array, photo: Photo, map_from_camera: Array, max_range: float
) -> Array:
    """Those of the indices `patches` that `photo` shows from within `max_range` metres."""
    local = transform(invert(map_from_camera @ photo.depth_from_colour), cloud.points[patches])
    return patches[photo.camera.project(local)[1] & (np.linalg.norm(local, axis=1) < max_range)]


def hidden(points: Array, frame: Frame, map_from_camera: Array) -> Array:
    """Which of `points` (N, 3) in the map lie behind something that `frame` has a reading of."""
    local = transform(invert(map_from_camera), points)
    pixels, inside = frame.camera.project(local)
    columns, rows = np.rint(pixels * inside[:, None]).astype(int).T
    readings = frame.depth[rows, columns]
    return inside & (readings > 0) & (readings < _IN_FRONT * local[:, 2])
