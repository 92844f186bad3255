import math

import numpy as np
import pytest

from hemap_common.geometry.poses import Pose2D
from hemap_sim.settings import Settings
from hemap_sim.trial import Trial
from hemap_sim.world import World


@pytest.mark.parametrize("error", [(0.15, -0.15, 0.2), (-0.2, 0.1, -0.25)])
def test_a_rough_start_is_mended_by_looking_for_tags(two_rooms, error):
    """The sigmas are those of RViz's 2D Pose Estimate."""
    doubt = {"slam.start_position_sigma": 0.5, "slam.start_yaw_sigma": 0.26}
    settings = Settings.profile("default", doubt)
    world = World(two_rooms, [], settings, seed=0)
    world.start_estimate = Pose2D(*np.add(world.true_pose, error))
    trial = Trial(two_rooms, [], settings, seed=0, world=world)
    robot, planner = trial.robot, trial.planner
    region = planner.next_region(robot.status())
    for _ in range(settings.safeguards.tag_looks):
        if robot.status().pose_sigma > settings.safeguards.max_pose_sigma:
            assert robot.go_to(planner.pick_waypoint(region, robot.status()))
    status = robot.status()
    assert status.pose_sigma < settings.safeguards.max_pose_sigma
    assert math.dist(status.pose[:2], world.true_pose[:2]) < 0.1
    assert world.contacts.total() == 0
