"""Where the robot could stand to tell two places apart."""

import math

import numpy as np

from hemap_common.arrays import Array
from hemap_common.geometry.poses import Pose2D
from hemap_estimation.place.sights import Sight
from hemap_site.site import Site

_SPACING = 0.5
_ROOM = 0.05
"""Metres between the robot and the structure at a lookout."""
_TELLING_SCAN, _TELLING_FRAME = 0.02, 0.06
"""Shares of a view. A robot that stops takes several scans, but only one frame."""
_HEADINGS = np.arange(4) * math.tau / 4
_FARTHEST = 2.0
"""Metres to which the camera is relied on."""


class Lookouts:
    """It tries the views in the model, with the test that will judge the real ones."""

    def __init__(self, site: Site) -> None:
        self._site, grid = site, site.grid
        roomy = (grid.region >= 0) & (grid.wall_distance >= site.robot_radius + _ROOM)
        places = grid.centres(*np.nonzero(roomy if roomy.any() else grid.region >= 0))
        order = np.argsort(np.hypot(*((places / _SPACING) % 1 - 0.5).T), kind="stable")
        self._places = places[order[np.unique(places[order] // _SPACING, True, axis=0)[1]]]

    def between(self, shift: Array, scan: Sight, frame: Sight | None) -> Array:
        """Poses (K, 3) from which the model looks otherwise than from `shift` (4, 4) times them.

        `scan` and `frame` stand for the sensors. The camera is tried only if the lidar cannot tell.
        """
        poses = self._telling(shift, scan, _HEADINGS[:1], _TELLING_SCAN)
        if len(poses) == 0 and frame is not None:
            return self._telling(shift, frame, _HEADINGS, _TELLING_FRAME)
        return poses

    def _telling(self, shift: Array, sight: Sight, headings: Array, least: float) -> Array:
        site, poses = self._site, [Pose2D(x, y, yaw) for x, y in self._places for yaw in headings]
        stands = np.array([pose.matrix(site.floor_z) for pose in poses])
        here, there = sight.cast(site.surface, stands), sight.cast(site.surface, shift @ stands)
        seen = here[:, 1:2] if sight.is_scan else np.where(here < _FARTHEST, here, np.nan)
        shares = sight.case_against(sight.expect(here), sight.expect(there), seen)
        return np.array(poses)[shares >= least]
