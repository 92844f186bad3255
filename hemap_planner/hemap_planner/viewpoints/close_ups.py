"""Where to stand for one close, centred photo of each finding."""

import math

import numpy as np

from hemap_common.arrays import Array
from hemap_planner.carriers.carrier import Carrier
from hemap_planner.mission import Pose

_HALF_FIELD = 0.52, 0.31
"""Radians across and down that a D435's colour camera shows, less a margin."""
_SAME_FINDING = 0.15
_DETOUR = 8.0
"""Metres of driving that a photo from one metre nearer is worth."""
_NEAREST, _FARTHEST, _TRIED = 0.3, 1.6, 300


class CloseUps:
    """Each finding is tried once."""

    def __init__(self, carrier: Carrier) -> None:
        self._carrier = carrier
        self.done: list[list[float]] = []
        """The places of the findings that have had their try."""

    def next_pose(self, pose: Pose, findings: Array, regions: Array) -> Pose | None:
        """For the nearest of `findings` (K, 6), centres and sizes, that stands in `regions`."""
        own = np.isin(self._carrier.region_at(findings[:, :3]), regions)
        for finding in sorted(findings[own], key=lambda row: math.dist(row[:2], pose[:2])):
            if all(math.dist(finding[:3], place) > _SAME_FINDING for place in self.done):
                self.done.append(finding[:3].tolist())
                if goal := self._standpoint(pose, finding[:3], finding[3:], regions):
                    return goal
        return None

    def _standpoint(self, pose: Pose, centre: Array, size: Array, regions: Array) -> Pose | None:
        carrier, router = self._carrier, self._carrier.router
        distance = np.linalg.norm(router.points - centre[: carrier.dimensions], axis=1)
        usable = np.isin(router.regions, regions) & (
            router.room >= carrier.settings.waypoints.margin
        )
        least = self._least_distance(centre, size)
        cells = np.flatnonzero(usable & (distance > least) & (distance < least + _FARTHEST))
        cells = cells[np.argsort(distance[cells])][:: max(len(cells) // _TRIED, 1)]
        if len(cells) == 0:
            return None
        eyes = carrier.eyes(router.points[cells])
        # The top's middle and corners, drawn in so that a wall that it touches hides none.
        corners = np.array([(0, 0), (1, 1), (1, -1), (-1, 1), (-1, -1)]) * size[:2] / 4
        targets = centre + np.insert(corners, 2, size[2] / 2, axis=1)
        shown = carrier.site.surface.visible(eyes[:, None], targets).sum(axis=1)
        costs = router.costs(pose, cells) + _DETOUR * (distance[cells] - shown / 2)
        if not np.isfinite(costs[shown > 0]).any():
            return None
        best = cells[np.where(shown > 0, costs, np.inf).argmin()]
        return carrier.facing(router.points[best], centre)

    def _least_distance(self, centre: Array, size: Array) -> float:
        """Metres from the carrier's place at which all of the finding is in the photo."""
        carrier = self._carrier
        if carrier.holonomic:
            return max(math.hypot(*size) / 2 / math.sin(_HALF_FIELD[1]), _NEAREST)
        camera, radius = carrier.settings.camera, math.hypot(*size[:2]) / 2
        over_lens = centre[2] - carrier.eyes(centre[:2])[2] + np.array([-0.5, 0.5]) * size[2]
        limits = np.tan(np.array([-1, 1]) * _HALF_FIELD[1] - camera.pitch)
        upright = (over_lens / limits)[over_lens * [-1, 1] > 0].max(initial=0)
        return camera.forward + max(upright + radius, radius / math.sin(_HALF_FIELD[0]), _NEAREST)
