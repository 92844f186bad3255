"""The planner node, with the test standing where the SLAM and the detector would."""

import json
import math

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped
from probe import eventually
from rcl_interfaces.srv import DescribeParameters, SetParameters
from rclpy.parameter import Parameter

from hemap_common.ros.failures import Failure
from hemap_common.ros.geometry import planar_pose, pose_message, time_message
from hemap_common.ros.node import LATCHED
from hemap_interfaces.action import NextRegion, PickWaypoint, WayHome
from hemap_interfaces.msg import Entropy, Progress, RegionGraph
from hemap_interfaces.srv import CheckFinished, ReportUnreachable, StartPlan


@pytest.fixture(scope="module")
def planner(probe, start_node, site_folder, patrol_package):
    with start_node(
        "hemap_planner.ros.planner_node", [patrol_package], site=site_folder, input_timeout=3
    ) as process:
        assert probe.transition("hemap_planner", "configure")
        assert probe.transition("hemap_planner", "activate")
        yield process
    assert process.returncode == 0


@pytest.fixture(scope="module")
def put_robot_at(probe, planner):
    poses = probe.node.create_publisher(PoseWithCovarianceStamped, "hemap/pose", LATCHED)

    def put(place):
        pose = PoseWithCovarianceStamped()
        pose.header.stamp, pose.pose.pose = time_message(50.0), pose_message(place.matrix())
        poses.publish(pose)
        poses.wait_for_all_acked()

    return put


@pytest.fixture(scope="module")
def begin(probe, put_robot_at, two_rooms):
    """Starts a mission at the site's start, with all of the entropy in one region."""
    entropies = probe.node.create_publisher(Entropy, "hemap/entropy", LATCHED)

    def begin(mission, site=two_rooms.fingerprint, rich_region=1, **request):
        put_robot_at(two_rooms.start)
        patches = (two_rooms.patches.region == rich_region) * math.log(2)
        entropies.publish(Entropy(mission=mission, site=site, patches=patches.tolist()))
        return probe.call(StartPlan, "hemap/start_plan", mission=mission, **request)

    return begin


def set_parameter(probe, name, value):
    parameters = [Parameter(name, value=value).to_parameter_msg()]
    response = probe.call(SetParameters, "hemap_planner/set_parameters", parameters=parameters)
    return response.results[0]


def test_a_goal_before_any_mission_says_so(probe, planner):
    result = probe.act(NextRegion, "hemap/next_region")
    assert result.error_code == result.NO_MISSION


def test_the_chain_leads_to_the_entropy(probe, begin):
    graphs = probe.listen(RegionGraph, "hemap/region_graph", LATCHED)
    begin("chain")
    result = probe.act(NextRegion, "hemap/next_region")
    assert (result.error_code, result.region, result.step) == (result.NONE, "2", 1)
    graph = graphs.last(lambda graph: graph.target)
    transitions = np.reshape(graph.transitions, (2, 2))
    assert graph.target[1] > 0.99
    assert transitions @ graph.target == pytest.approx(graph.target, abs=1e-6)


def test_a_waypoint_in_the_next_room_comes_after_the_door(probe, begin):
    begin("waypoints", steps=5)
    probe.act(NextRegion, "hemap/next_region")
    goals = probe.act(PickWaypoint, "hemap/pick_waypoint", region="2").goals
    door, waypoint = (planar_pose(goal.pose) for goal in goals)
    assert door == pytest.approx((1.5, 0.75, 0), abs=0.1)
    assert waypoint.x > 1.6
    assert goals[0].header.frame_id == "map"
    assert probe.act(PickWaypoint, "hemap/pick_waypoint", region="2").goals
    assert not probe.act(PickWaypoint, "hemap/pick_waypoint", region="2").goals


def test_a_goal_that_is_all_but_reached_is_a_turn_on_the_spot(probe, begin, put_robot_at):
    begin("turning", rich_region=0)
    region = probe.act(NextRegion, "hemap/next_region").region
    station = planar_pose(
        probe.act(PickWaypoint, "hemap/pick_waypoint", region=region).goals[-1].pose
    )
    short = station._replace(x=station.x - 0.07)
    put_robot_at(short)
    (turn,) = probe.act(PickWaypoint, "hemap/pick_waypoint", region=region).goals
    assert planar_pose(turn.pose)[:2] == pytest.approx(short[:2])
    assert planar_pose(turn.pose).yaw != pytest.approx(station.yaw)


def test_an_unknown_region_lists_the_known_ones(probe, begin):
    begin("unknown")
    result = probe.act(PickWaypoint, "hemap/pick_waypoint", region="bilge")
    assert result.error_code == result.INVALID_INPUT
    assert "'bilge'" in result.error_msg and "1, 2" in result.error_msg


def test_a_door_that_keeps_stopping_the_robot_cuts_the_room_off(probe, begin):
    progress = probe.listen(Progress, "hemap/progress")
    begin("blocked")
    probe.act(NextRegion, "hemap/next_region")
    while probe.act(PickWaypoint, "hemap/pick_waypoint", region="2").goals:
        probe.call(ReportUnreachable, "hemap/report_unreachable")
    latest = progress.last(lambda message: message.cut_off)
    assert latest.cut_off == ["2"]
    assert ("1", "2") in [(edge.source, edge.target) for edge in latest.blocked]
    assert probe.act(NextRegion, "hemap/next_region").region == "1"


@pytest.mark.parametrize("arrivals", [0, 1])
def test_a_mission_on_which_no_drive_arrived_is_not_finished(probe, begin, arrivals):
    begin(f"stuck {arrivals}", steps=1, rich_region=0)
    region = probe.act(NextRegion, "hemap/next_region").region
    for _ in range(arrivals):
        probe.act(PickWaypoint, "hemap/pick_waypoint", region=region)
    while probe.act(PickWaypoint, "hemap/pick_waypoint", region=region).goals:
        probe.call(ReportUnreachable, "hemap/report_unreachable")
    if arrivals:
        assert probe.call(CheckFinished, "hemap/check_finished").finished
        return
    with pytest.raises(Failure, match="none of its 3 drives") as failure:
        probe.call(CheckFinished, "hemap/check_finished")
    assert failure.value.code == "CANNOT_DRIVE"


def test_a_mission_goes_on_from_its_state_to_its_step_limit(probe, begin, two_rooms):
    progress = probe.listen(Progress, "hemap/progress")
    assert json.loads(begin("first", steps=2).settings)["mission.steps"] == 2
    probe.act(NextRegion, "hemap/next_region")
    assert not probe.call(CheckFinished, "hemap/check_finished").finished
    state = progress.last(lambda message: message.state).state

    begin("resumed", steps=2, state=state)
    assert probe.act(NextRegion, "hemap/next_region").step == 2
    assert probe.call(CheckFinished, "hemap/check_finished").reason == "step count reached"
    home = probe.act(WayHome, "hemap/way_home").goals[-1]
    assert planar_pose(home.pose) == pytest.approx(two_rooms.start)


def test_a_time_budget_ends_the_mission(probe, begin):
    begin("hurried", time_budget=1.0)
    assert probe.call(CheckFinished, "hemap/check_finished").reason == "time budget used"


@pytest.mark.parametrize("fields", [{"coverage_goal": 1.5}, {"state": list(b"damaged")}])
def test_a_bad_plan_is_refused(begin, fields):
    with pytest.raises(Failure) as refusal:
        begin("bad", **fields)
    assert refusal.value.code == "INVALID_INPUT"


def test_the_last_mission_s_entropy_is_not_used(probe, begin):
    begin("old")
    probe.call(StartPlan, "hemap/start_plan", mission="new")
    result = probe.act(NextRegion, "hemap/next_region")
    assert result.error_code == result.NO_ENTROPY
    assert "/robot/hemap/entropy" in result.error_msg


def test_entropy_of_another_site_is_a_fault(probe, begin):
    diagnostics = probe.listen(DiagnosticArray, "diagnostics")
    begin("elsewhere", site="another fingerprint")
    result = probe.act(NextRegion, "hemap/next_region")
    assert result.error_code == result.SITE_MISMATCH
    diagnostics.last(lambda array: array.status[0].message == result.error_msg)


def test_goals_are_refused_while_inactive(probe, begin):
    assert probe.transition("hemap_planner", "deactivate")
    with pytest.raises(Failure, match="refused the goal"):
        probe.act(NextRegion, "hemap/next_region")
    assert probe.transition("hemap_planner", "activate")
    begin("again")
    assert probe.act(NextRegion, "hemap/next_region").region == "2"


def test_parameters_are_described_and_checked(probe, planner):
    names = ["mission.time_budget"]
    described = probe.call(DescribeParameters, "hemap_planner/describe_parameters", names=names)
    assert described.descriptors[0].description.endswith("(s)")
    assert described.descriptors[0].additional_constraints == ">= 0"
    (limits,) = described.descriptors[0].floating_point_range
    assert (limits.from_value, limits.to_value) == (0, float("inf"))
    assert "mission.steps" in set_parameter(probe, "mission.steps", -1).reason
    assert "clean this node up" in set_parameter(probe, "mission.steps", 5).reason


def test_a_missing_site_fails_to_configure_and_can_be_mended(probe, begin, site_folder):
    diagnostics = probe.listen(DiagnosticArray, "diagnostics")
    assert probe.transition("hemap_planner", "deactivate")
    assert probe.transition("hemap_planner", "cleanup")
    assert set_parameter(probe, "site", "no/such/site").successful
    assert not probe.transition("hemap_planner", "configure")
    eventually(
        lambda: any("no/such/site" in a.status[0].message for a in diagnostics.copy()), "why"
    )
    assert set_parameter(probe, "site", str(site_folder)).successful
    assert set_parameter(probe, "mission.steps", 5).successful
    assert probe.transition("hemap_planner", "configure")
    assert probe.transition("hemap_planner", "activate")
    assert json.loads(begin("mended").settings)["mission.steps"] == 5


def test_the_documented_strategy_runs_from_its_own_package(probe, begin):
    assert probe.transition("hemap_planner", "deactivate")
    assert probe.transition("hemap_planner", "cleanup")
    assert set_parameter(probe, "regions.strategy", "patrol").successful
    assert probe.transition("hemap_planner", "configure")
    assert probe.transition("hemap_planner", "activate")
    begin("patrol", rich_region=0)
    assert probe.act(NextRegion, "hemap/next_region").region == "2"


def test_a_bad_parameter_at_start_exits_2_with_its_name(start_node, capfd):
    with start_node("hemap_planner.ros.planner_node", **{"waypoints.margin": -1}) as process:
        assert process.wait(120) == 2
    error = capfd.readouterr().err
    assert "'waypoints.margin'" in error and "Traceback" not in error
