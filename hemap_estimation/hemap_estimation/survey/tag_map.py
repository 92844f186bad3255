"""Tags located from colour images whose poses are known."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from hemap_common.arrays import Array
from hemap_common.geometry.poses import invert, perturb, transform
from hemap_common.sensors.camera import Camera
from hemap_estimation.observations import View
from hemap_estimation.tags.detection import TagDetector
from hemap_estimation.tags.pose import CornerNoise, locate_tag
from hemap_estimation.tags.size import TagRuler
from hemap_site.tags.layout import Tag, TagLayout

_KEPT = 20
"""The largest sightings of each tag."""
_MAX_ERROR = 0.03
"""Radians of median reprojection error, past which two tags must share the id."""


class _Sighting(NamedTuple):
    corners: Array
    camera: Camera
    map_from_camera: Array
    camera_from_tag: Array | None
    """From these corners alone; None if they are ambiguous."""


class TagMap:
    """Triangulates each tag of the family of `layout` from its sightings."""

    def __init__(self, layout: TagLayout) -> None:
        self._layout, self._detector = layout, TagDetector(layout.family)
        self._sightings: defaultdict[int, list[_Sighting]] = defaultdict(list)
        self._noise = CornerNoise()
        self.ruler = TagRuler(layout.size)
        """Has measured the tags with the depth of their views."""

    def add(self, view: View) -> None:
        """Detect the tags in the view's colour image, if it has one."""
        if (photo := view.frame.photo()) is None:
            return
        map_from_colour = view.map_from_camera @ photo.depth_from_colour
        for sighting in self._detector.detect(photo.pixels):
            if not self.ruler.done and view.frame.depth.any():
                colour_from_depth = invert(photo.depth_from_colour)
                self.ruler.add(sighting.corners, photo.camera, view.frame, colour_from_depth)
            kept = self._sightings[sighting.id]
            located = locate_tag(sighting.corners, self._layout, photo.camera, self._noise)
            kept.append(_Sighting(sighting.corners, photo.camera, map_from_colour, located))
            kept.sort(key=lambda entry: -np.ptp(entry.corners, axis=0).prod())
            del kept[_KEPT:]

    def tags(self, size: float | None = None) -> tuple[Tag, ...]:
        """`size` is their true one, if that is not the layout's."""
        scale = size / self._layout.size if size else 1.0
        poses = {id: self._locate(self._sightings[id], scale) for id in sorted(self._sightings)}
        return tuple(Tag(id, pose) for id, pose in poses.items() if pose is not None)

    def _locate(self, sightings: list[_Sighting], scale: float) -> Array | None:
        """The pose that best explains all sightings, starting from one that is not ambiguous."""
        farther = np.ones((4, 4))
        farther[:3, 3] = scale
        guesses = (pose @ (seen * farther) for _, _, pose, seen in sightings if seen is not None)
        if (guess := next(guesses, None)) is None:
            return None

        def errors(twist: Array) -> Array:
            points = transform(perturb(guess, twist), scale * self._layout.corners())
            offsets = [
                (camera.project(transform(invert(pose), points))[0] - corners) / camera.fx
                for corners, camera, pose, _ in sightings
            ]
            return np.ravel(offsets)

        fit = least_squares(errors, np.zeros(6), loss="soft_l1", f_scale=0.005)
        return perturb(guess, fit.x) if np.median(np.abs(fit.fun)) < _MAX_ERROR else None
