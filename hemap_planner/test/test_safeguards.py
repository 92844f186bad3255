import math
from dataclasses import replace

import numpy as np
import pytest

from hemap_planner.mission import Status
from hemap_planner.planner import Planner
from hemap_planner.routing.safeguards import BatteryGauge
from hemap_planner.settings import PlannerSettings


def planner_at_start(site, **status):
    entropy = np.ones(len(site.patches), np.float32)
    planner = Planner(site, site.patches, PlannerSettings.profile("default", {"mission.steps": 35}))
    return planner, Status(site.start, 0.0, entropy, 0.0, np.empty((0, 2)), **status)


def faced_tag(site, pose):
    """The id of a tag that is straight ahead, in range, and not hidden."""
    for tag in site.tags.tags:
        eye = np.array([pose.x, pose.y, site.floor_z + 0.218])
        centre, normal = tag.map_from_tag[:3, 3], tag.map_from_tag[:3, 2]
        dx, dy, _ = centre - eye
        ahead = math.cos(math.atan2(dy, dx) - pose.yaw) > 0.99999 and 0.4 < math.hypot(dx, dy) < 2
        if ahead and site.surface.visible(eye, centre + 0.03 * normal):
            return tag.id
    return None


def gauge_after(readings, present=True):
    gauge = BatteryGauge()
    for time, percentage in enumerate(readings):
        gauge.add(time, percentage, present)
    return gauge.charge


def test_the_gauge_reads_shares_and_a_turtlebots_percentages():
    assert gauge_after([0.6]) == pytest.approx(0.6)
    assert gauge_after([60.0]) == pytest.approx(0.6)
    assert gauge_after([104.0]) == 1
    assert gauge_after([5.0] + [0.9] * 20) == pytest.approx(0.009)


def test_the_gauge_ignores_a_dip_and_a_missing_battery():
    assert gauge_after([50, 50, 50, 10, 12]) == pytest.approx(0.5)
    assert gauge_after([math.nan]) is None
    assert gauge_after([0.0], present=False) is None


def test_a_low_battery_ends_the_mission_for_good(two_rooms):
    planner, status = planner_at_start(two_rooms, battery=0.5)
    assert planner.finished(status) is None
    region = planner.next_region(status)
    assert planner.pick_waypoint(region, replace(status, battery=0.2)) is None
    # The voltage recovers once the robot stands.
    assert planner.finished(replace(status, battery=0.27)) == "battery low"
    assert planner.way_home(status).pose == two_rooms.start


def test_an_uncertain_robot_tries_three_tags_and_then_goes_on(builtin_site):
    planner, status = planner_at_start(builtin_site, pose_sigma=0.2)
    region = planner.next_region(status)
    poses = [planner.pick_waypoint(region, status).pose for _ in range(5)]
    tags = [faced_tag(builtin_site, pose) for pose in poses]
    assert len(set(tags[:3]) - {None}) == 3
    assert math.dist(poses[0][:2], status.pose[:2]) < 0.3
    assert tags[3:] == [None, None]
    assert planner.pick_waypoint(region, status) is None


def test_the_search_ends_when_the_pose_is_known_again(two_rooms):
    planner, status = planner_at_start(two_rooms)
    region = planner.next_region(status)
    assert (
        faced_tag(two_rooms, planner.pick_waypoint(region, replace(status, pose_sigma=0.2)).pose)
        is not None
    )
    assert faced_tag(two_rooms, planner.pick_waypoint(region, status).pose) is None


def test_the_reserve_grows_with_the_way_home(builtin_site):
    planner, near = planner_at_start(builtin_site, battery=0.345)
    farthest = max(
        (passage.via for passage in builtin_site.graph.passages),
        key=lambda via: math.dist(via[:2], near.pose[:2]),
    )
    assert planner.finished(near) is None
    assert planner.finished(replace(near, pose=farthest)) == "battery low"


def test_a_goal_that_is_reached_on_a_low_battery_is_still_reached(two_rooms):
    planner, status = planner_at_start(two_rooms, battery=0.3)
    assert planner.finished(replace(status, coverage=1.0)) == "coverage goal reached"
