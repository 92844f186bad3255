"""Where to go to settle which of several like places the robot is in."""

import math

import numpy as np

from hemap_common.geometry.poses import Pose2D, wrap_angle
from hemap_planner.mission import Status
from hemap_planner.routing.routes import Router

_MOST_TRIES = 40
_TURNS = 4
"""Looks all round that a lost robot takes where it stands, when no other place would tell more."""


class Bearings:
    """Offers the nearest of the lookouts that rule out most, and each only once."""

    def __init__(self, router: Router) -> None:
        self._router = router
        self.reset()

    def reset(self) -> None:
        self._tried: set[Pose2D] = set()
        self._turns = 0

    def next_pose(self, status: Status) -> Pose2D | None:
        rows = status.lookouts[[tuple(row[:3]) not in self._tried for row in status.lookouts]]
        if len(rows) and len(self._tried) < _MOST_TRIES:
            costs = self._router.costs(status.pose, self._router.cells(rows[:, :2]))
            best = np.lexsort([costs, -rows[:, 3], np.isinf(costs)])[0]
            if np.isfinite(costs[best]):
                self._tried.add(goal := Pose2D(*rows[best, :3].tolist()))
                return goal
        if status.lost and self._turns < _TURNS:
            self._turns += 1
            return status.pose._replace(yaw=wrap_angle(status.pose.yaw + math.tau / _TURNS))
        return None
