import math

import numpy as np
import pytest

from hemap_common.geometry.poses import Pose2D, wrap_angle
from hemap_estimation.ros.slam.odometry_mender import OdometryMender
from hemap_sim.driver_faults import WrappingOdometry, swept_scan
from hemap_sim.settings import Settings
from hemap_sim.world import World

PERIOD = 0.05


def weave():
    """Faultless poses at 0.2 m/s towards -x, whose heading wraps nine times."""
    pose = Pose2D(0.0, 0.0, math.pi - 0.02)
    for step in range(45):
        turn = 0.04 * (-1) ** (step // 5) * (step % 5 == 0)
        heading = pose.yaw + turn / 2
        x, y = pose.x + 0.01 * math.cos(heading), pose.y + 0.01 * math.sin(heading)
        yield pose, (pose := Pose2D(x, y, wrap_angle(pose.yaw + turn)))


def test_each_wrap_reverses_a_step_and_the_estimator_puts_it_right():
    odometry, mender, rates = WrappingOdometry(), OdometryMender(), []
    for before, after in weave():
        distance, turn = odometry.advance(before, after)
        mended = mender.mend(odometry.pose, distance / PERIOD, turn / PERIOD)
        rates.append(abs(turn / PERIOD))
        assert mended == pytest.approx(after, abs=0.002)
    assert [rate for rate in rates if rate > 1] == pytest.approx([125] * 9, abs=1)
    assert odometry.pose.x - after.x == pytest.approx(9 * 2 * 0.01, abs=0.001)
    assert mender.mended_from_odom @ odometry.pose.matrix() == pytest.approx(mended.matrix())


def test_a_faultless_odometry_is_left_as_it_is():
    odometry, mender = WrappingOdometry(wraps=False), OdometryMender()
    for before, after in weave():
        distance, turn = odometry.advance(before, after)
        assert mender.mend(odometry.pose, distance / PERIOD, turn / PERIOD) == pytest.approx(after)


def test_a_sweep_begins_where_the_robot_was_and_ends_where_it_is(two_rooms):
    world = World(two_rooms, [], Settings(), seed=0)
    world.drive(0.2, 0, 1.0)
    ranges = swept_scan(world, period=1.0)
    # The first beams and the last all point ahead, through the door, at the wall at x = 3.
    assert np.median(ranges[:5]) == pytest.approx(3 - 0.75, abs=0.04)
    assert np.median(ranges[-5:]) == pytest.approx(3 - 0.95, abs=0.02)
