import pytest

from hemap_bringup.ros.health.pose_lag import PoseLag


def after_two_seconds(speed=1.0):
    """Of odometry at 20 Hz, stamped from 100 to 102, on a clock that runs at `speed`."""
    watch = PoseLag()
    for tick in range(41):
        watch.hear_odometry(100 + tick / 20, tick / 20 / speed)
    return watch


@pytest.mark.parametrize(("speed", "lag"), [(1, 0.5), (4, 0.125), (0.25, 0.5)])
def test_the_lag_is_the_lesser_of_those_on_the_two_clocks(speed, lag):
    watch = after_two_seconds(speed)
    watch.hear_pose("carrot", 101.5, 102.0, 2 / speed)
    assert watch.lag == pytest.approx(lag)


def test_a_pose_from_before_all_odometry_is_old():
    watch = after_two_seconds()
    watch.hear_pose("carrot", 90.0, 102.0, 2.0)
    assert watch.lag == 2


def test_a_slow_topic_does_not_outweigh_a_fresh_one():
    watch = after_two_seconds()
    watch.hear_pose("carrot", 102.0, 102.0, 2.0)
    watch.hear_pose("footprint", 101.0, 102.0, 2.0)
    assert watch.lag == 0
