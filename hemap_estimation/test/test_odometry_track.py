import math

import pytest

from hemap_common.geometry.poses import Pose2D
from hemap_estimation.ros.slam.measurement_queue import MeasurementQueue
from hemap_estimation.ros.slam.odometry_track import OdometryTrack


def straight(seconds, start=0.0):
    """0.2 m/s along x, at 20 Hz."""
    track = OdometryTrack()
    for tick in range(20 * seconds + 1):
        track.add(start + tick / 20, Pose2D(tick / 100, 0, 0))
    return track


def test_a_heading_is_interpolated_the_short_way_round():
    track = OdometryTrack()
    track.add(1.0, Pose2D(0, 0, math.pi - 0.1))
    track.add(2.0, Pose2D(1, 2, -math.pi + 0.3))
    assert track.at(1.5) == pytest.approx((0.5, 1, -math.pi + 0.1))


def test_advancing_gives_thinned_poses_up_to_the_very_time():
    xs = [pose.x for pose in straight(2).advance(1.23)]
    assert xs == sorted(xs) and 4 <= len(xs) <= 6
    assert xs[-1] == pytest.approx(0.246)


def test_a_late_measurement_steps_back_to_its_own_time():
    track = straight(2)
    track.advance(1.5)
    assert track.advance(1.4) == [pytest.approx((0.28, 0, 0))]


def test_old_poses_are_forgotten():
    assert straight(60).oldest == pytest.approx(50, abs=0.1)


def test_a_stray_stamp_is_ignored_but_a_restarted_clock_is_followed():
    track = straight(2, start=100)
    track.add(101.0, Pose2D(9, 9, 0))
    assert track.at(101.0).x == pytest.approx(0.2)
    track.add(1.0, Pose2D(9, 9, 0))
    assert (track.oldest, track.newest) == (1.0, 1.0)


def test_late_measurements_are_fused_in_order_where_they_were_taken():
    track = OdometryTrack()
    queue = MeasurementQueue(track)
    for name, stamp in {
        "ahead": 1.25,
        "tags": 0.75,
        "frame": 0.75,
        "first": 0.25,
        "lost": -1,
    }.items():
        queue.add(stamp, lambda name=name: name)

    def steps_at(now):
        track.add(now, Pose2D(2 * now, 0, 0))
        return [(s.fuse and s.fuse(), round(s.odometry[-1].x, 9)) for s in queue.pop_steps()]

    track.add(0, Pose2D(0, 0, 0))
    # A step of odometry alone, a tenth of a second earlier, gives each its velocity.
    assert steps_at(1) == [(None, 0.3), ("first", 0.5), (None, 1.3), ("tags", 1.5), ("frame", 1.5)]
    assert steps_at(2) == [(None, 2.3), ("ahead", 2.5)]
    assert steps_at(2.5) == []
    assert steps_at(3) == [(None, 4)]  # With nothing to fuse, the SLAM trails by a second.
