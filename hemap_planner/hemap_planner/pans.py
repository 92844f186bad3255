"""More looks from one waypoint: colour's field is narrow, and a turn costs less than a drive."""

import numpy as np

from hemap_common.geometry.poses import Pose2D
from hemap_planner.mission import Status
from hemap_planner.visibility import VisibilityScorer, every_heading


class Pans:
    """Offers headings for as long as one has `share` of the gain that the robot came for."""

    def __init__(self, scorer: VisibilityScorer, share: float) -> None:
        self._scorer, self._share = scorer, share
        self._waypoint: Pose2D | None = None
        self._least = 0.0

    def begin(self, waypoint: Pose2D, gain: float) -> None:
        self._waypoint, self._least = waypoint, self._share * gain

    def end(self) -> None:
        self._waypoint = None

    def next_pose(self, status: Status) -> Pose2D | None:
        if self._waypoint is None or status.flat_entropy is None:
            return None
        poses = every_heading(np.array([self._waypoint[:2]]))
        gains = self._scorer.score(poses, status.entropy, status.flat_entropy)
        if gains.max() <= self._least:
            self.end()
            return None
        turns = np.arccos(np.cos(poses[:, 2] - status.pose.yaw))
        goal = Pose2D(*poses[np.argmax((gains > self._least) * gains / (1 + turns))].tolist())
        self._scorer.expect(goal)
        return goal
