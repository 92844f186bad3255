"""The doubt about a pose that is ahead of the SLAM's last step."""

import numpy as np
import pytest

from hemap_common.geometry.poses import Pose2D
from hemap_estimation.ros.slam.localiser import Localiser
from hemap_estimation.settings.slam import SlamSettings
from hemap_estimation.tags.start_pose import Fix

SETTINGS = SlamSettings(watch_place=False, start_yaw_sigma=0.003, start_position_sigma=0.002)
PLANAR = np.ix_([2, 3, 4], [2, 3, 4])


def standing(site, odometry):
    localiser = Localiser(site, SETTINGS, Fix(site.start, np.zeros((3, 3))), odometry)
    localiser.mount(np.eye(4), np.eye(4))
    localiser.correct()
    return localiser


def test_a_turn_adds_the_variance_of_the_wheels_to_the_heading(two_rooms):
    localiser = standing(two_rooms, Pose2D(1, 2, 3))
    later = localiser.correction_at(Pose2D(1, 2, 3.4))
    assert later.covariance[2, 2] == pytest.approx(0.003**2 + 0.4 * SETTINGS.rotation_sigma**2)
    assert np.array_equal(later.map_from_odom, localiser.correction.map_from_odom)


@pytest.mark.parametrize("seed", range(5))
def test_the_doubt_is_what_the_slam_has_once_it_catches_up(two_rooms, seed):
    rng = np.random.default_rng(seed)
    way = [Pose2D(*rng.uniform(-3, 3, 3))]
    step = Pose2D(rng.uniform(0, 0.02), 0, rng.uniform(-0.04, 0.04)).matrix()
    for _ in range(5):
        way.append(Pose2D.from_matrix(way[-1].matrix() @ step))
    localiser = standing(two_rooms, way[0])
    ahead = localiser.correction_at(way[-1]).covariance[PLANAR]
    localiser.drive(way[1:])
    localiser.correct()
    ratios = np.linalg.eigvals(np.linalg.solve(localiser.correction.covariance[PLANAR], ahead))
    # One step leaves out how the heading's error on the way moves the robot sideways.
    assert ratios.real == pytest.approx(1, abs=0.25)
