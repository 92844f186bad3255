"""Where to look to regain the pose: at a tag, or where places that look alike differ."""

import math

import numpy as np

from hemap_common.geometry.poses import wrap_angle
from hemap_planner.carriers.carrier import Carrier
from hemap_planner.mission import Pose, Status

_MOST_TRIES = 40
_TURNS = 4
"""Looks all round that a lost robot takes where it stands, when no other place would tell more."""
_NEAREST, _FARTHEST = 0.5, 2.0
"""Metres from which a tag fits the image and still gives a sharp pose."""
_MAX_SLANT = math.radians(60)
_RANGE_COST = 0.5
"""Metres of driving that it is worth to see a tag from one metre nearer."""
_CELL_STRIDE = 7
"""Every so many cells are tried as a place to stand."""
_TAG_STAND_OFF = 0.03
"""Metres before a tag at which its line of sight ends: listed poses can be inside the wall."""


class Disambiguation:
    """Offers the nearest of the viewpoints that rule out most hypotheses, and each only once."""

    def __init__(self, carrier: Carrier) -> None:
        self._carrier = carrier
        self.reset()

    def reset(self) -> None:
        self._tried: set[Pose] = set()
        self._turns = 0

    def next_pose(self, status: Status) -> Pose | None:
        router = self._carrier.router
        rows = status.lookouts[[tuple(row[:-1]) not in self._tried for row in status.lookouts]]
        if len(rows) and len(self._tried) < _MOST_TRIES:
            costs = router.costs(status.pose, router.cells(rows[:, : self._carrier.dimensions]))
            best = np.lexsort([costs, -rows[:, -1], np.isinf(costs)])[0]
            if np.isfinite(costs[best]):
                self._tried.add(goal := self._carrier.pose(rows[best, :-1]))
                return goal
        if status.lost and self._turns < _TURNS:
            self._turns += 1
            return status.pose._replace(yaw=wrap_angle(status.pose.yaw + math.tau / _TURNS))
        return None


class TagSearch:
    """Chooses where to stand to see a listed tag, and so to regain the pose."""

    def __init__(self, carrier: Carrier) -> None:
        self._carrier = carrier
        self._tried: set[int] = set()

    def next_pose(self, pose: Pose) -> Pose | None:
        """The nearest pose that faces a tag not yet tried. It is a mere turn if one is in sight."""
        carrier, router, site = self._carrier, self._carrier.router, self._carrier.site
        cells = np.flatnonzero(router.room >= carrier.settings.waypoints.margin)[::_CELL_STRIDE]
        cells = np.append(cells, router.cells(carrier.place(pose)))
        eyes = carrier.eyes(router.points[cells])
        # Driving while lost is the risk, so the path counts for more than the range.
        driving = router.costs(pose, cells)
        options = []
        # A held camera is tracked on the model alone.
        for tag in () if carrier.holonomic else site.tags.tags:
            if tag.id in self._tried:
                continue
            centre, normal = tag.map_from_tag[:3, 3], tag.map_from_tag[:3, 2]
            distance = np.linalg.norm(eyes - centre, axis=1)
            facing = (eyes - centre) @ normal > distance * math.cos(_MAX_SLANT)
            fit = facing & (distance > _NEAREST) & (distance < _FARTHEST) & np.isfinite(driving)
            fit[fit] = site.surface.visible(eyes[fit], centre + _TAG_STAND_OFF * normal)
            if fit.any():
                costs = np.where(fit, driving + _RANGE_COST * distance, np.inf)
                goal = carrier.facing(router.points[cells[costs.argmin()]], centre)
                options.append((costs.min(), tag.id, goal))
        if not options:
            return None
        _, id, goal = min(options)
        self._tried.add(id)
        return goal

    def reset(self) -> None:
        """The pose is known again, so every tag is worth a try next time."""
        self._tried.clear()
