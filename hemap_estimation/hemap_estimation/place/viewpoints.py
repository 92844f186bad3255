"""Active localisation: the viewpoints from which two pose hypotheses can be told apart."""

import math
from collections import deque

import numpy as np

from hemap_common.arrays import Array
from hemap_common.geometry.poses import Pose2D, invert, transform
from hemap_estimation.place.likelihood_field import LikelihoodField, alike, planar, shift_between
from hemap_estimation.place.range_image import RangeImage
from hemap_site.site import Site

_SPACING = 0.5
_OUTLINE, _REMEMBERED = 500, 100
"""Points of the section to fit, and shifts whose viewpoints are kept."""
_ROOM = 0.05
"""Metres between the robot and the structure at a viewpoint."""
_TELLING_SCAN, _TELLING_FRAME = 0.02, 0.06
"""Shares of a view. A robot that stops takes several scans, but only one frame."""
_HEADINGS = np.arange(4) * math.tau / 4
_FARTHEST = 2.0
"""Metres to which the camera is relied on."""


class DisambiguatingViewpoints:
    """It tries the views in the model, with the test that will judge the real ones."""

    def __init__(self, site: Site, field: LikelihoodField) -> None:
        self._site, self._field, grid = site, field, site.grid
        self._known: deque[tuple[Array, Array]] = deque(maxlen=_REMEMBERED)
        roomy = (grid.region >= 0) & (grid.wall_distance >= site.robot_radius + _ROOM)
        places = grid.centres(*np.nonzero(roomy if roomy.any() else grid.region >= 0))
        order = np.argsort(np.hypot(*((places / _SPACING) % 1 - 0.5).T), kind="stable")
        self._places = places[order[np.unique(places[order] // _SPACING, True, axis=0)[1]]]

    def between(
        self, map_from_base: Array, shift: Array, scan: RangeImage, frame: RangeImage
    ) -> Array:
        """Poses (K, 3) from which the model looks otherwise than from `shift` (4, 4) times them.

        `shift` holds at `map_from_base`. `scan` and `frame` stand for the sensors, and the camera
        is tried only if the lidar cannot tell.
        """
        ours, theirs = planar(np.array([map_from_base, shift @ map_from_base]))
        for known, poses in self._known:
            if alike(planar((known @ map_from_base)[None]), theirs[None]).any():
                return poses
        # One scan fixes the shift too roughly for far parts of the site, so all are fitted.
        outline = np.pad(self._field.outline, ((0, 0), (0, 1)))
        points = transform(invert(Pose2D(*ours).matrix()), outline)[:, :2]
        shift = shift_between(ours, self._field.refine(theirs[None], points, _OUTLINE)[0][0])
        poses = self._telling(shift, scan, _HEADINGS[:1], _TELLING_SCAN)
        if len(poses) == 0:
            poses = self._telling(shift, frame, _HEADINGS, _TELLING_FRAME)
        self._known.append((shift, poses))
        return poses

    def _telling(self, shift: Array, sight: RangeImage, headings: Array, least: float) -> Array:
        site, poses = self._site, [Pose2D(x, y, yaw) for x, y in self._places for yaw in headings]
        stands = np.array([pose.matrix(site.floor_z) for pose in poses])
        here, there = sight.cast(site.surface, stands), sight.cast(site.surface, shift @ stands)
        seen = here[:, 1:2] if sight.is_scan else np.where(here < _FARTHEST, here, np.nan)
        shares = sight.case_against(sight.expect(here), sight.expect(there), seen)
        return np.array(poses)[shares >= least]
