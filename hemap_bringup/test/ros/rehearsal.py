"""A running gazebo.launch.py, as the tests see it."""

import math
import os
import time
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from launched import launch
from scipy.spatial import KDTree
from stack import MATCH_RADIUS, Stack
from tracks import follow, position_errors, rms

from hemap_estimation.run import read_run
from hemap_planner.routing.routes import wrong_way
from hemap_sim.scoring import match

SPEED = float(os.environ.get("SPEED", "2.5"))
"""Gazebo does not make up the time that it spends rendering, so this runs at about real time."""


def gazebo(**arguments):
    with patch.dict(os.environ):
        os.environ.pop("DISPLAY", None)
        return launch("gazebo", headless=True, start_mission=False, speed=SPEED, **arguments)


class Score(NamedTuple):
    found: int
    planted: int
    false: int
    coverage: float
    seconds: float
    """On Gazebo's clock."""
    wall_seconds: float
    position_error: float
    """Root mean square, in metres."""
    least_room: float
    """Metres between the robot's circle and the nearest structure or object."""
    wrong_way: bool
    from_start: float


class Rehearsal(Stack):
    def __init__(self):
        super().__init__()
        self.true_poses = self.listen(PoseStamped, "simulator/pose")
        self._true = follow(self, PoseStamped, "simulator/pose")
        self._estimated = follow(self, PoseWithCovarianceStamped, "hemap/pose")

    def scored_mission(self, site, objects, out, **goal):
        self.status.last(timeout=180)
        first, began = len(self._true), time.monotonic()
        result = self.inspect(out, timeout=7200, **goal)
        assert result.error_code == result.NONE, result.error_msg
        assert Path(result.report).is_file()
        findings = read_run(out).findings
        found = len(match(findings, objects, MATCH_RADIUS))
        true = np.array(self._true[first:])
        path = true[:, 1:]
        solid = site.grid.centres(*np.nonzero(site.grid.occupied))
        to_structure = KDTree(solid).query(path)[0].min() - site.grid.resolution / 2
        to_objects = KDTree(np.vstack([debris.outline for debris in objects])).query(path)[0].min()
        score = Score(
            found,
            len(objects),
            len(findings) - found,
            result.coverage,
            float(np.ptp(true[:, 0])),
            time.monotonic() - began,
            rms(position_errors(true, self._estimated)),
            float(min(to_structure, to_objects) - site.robot_radius),
            wrong_way(site, path[::10]),
            math.dist(path[-1], site.start[:2]),
        )
        print("\n" + ", ".join(f"{name} {value:.4g}" for name, value in score._asdict().items()))
        print(result.report)
        return score
