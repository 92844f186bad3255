"""Faults in mid-drive, in real time on a clock that does not wait. The base has no timeout."""

import math
import signal
import time
from pathlib import Path

import pytest
from geometry_msgs.msg import Twist
from launched import launch
from probe import eventually
from stack import MAX_STOP, Stack, simulation, with_parameters
from std_msgs.msg import Bool

from hemap_bringup.report.verdict import judge
from hemap_estimation.run import read_run
from hemap_interfaces.msg import MissionStatus


@pytest.fixture(scope="module")
def arguments(two_rooms_folder, tmp_path_factory):
    file = with_parameters(tmp_path_factory.mktemp("params"), hemap_mission={"recovery_timeout": 8})
    return {"site": two_rooms_folder, "namespace": "guarded", "params_file": file}


@pytest.fixture(scope="module")
def robot(arguments):
    """The planner is on a station, as with `host:=robot`."""
    with simulation(speed=1, clock_waits=False, objects="none", planner=False, **arguments) as it:
        yield it


@pytest.fixture(scope="module")
def station(arguments):
    apart = {"navigation": False, "estimation": False, "use_sim_time": True}
    with launch("inspection", **apart, **arguments) as it:
        yield it


@pytest.fixture(scope="module")
def watched(ros, robot, station):
    with Stack("guarded") as stack:
        yield stack


def assert_named(result, code, cause):
    assert result.error_code == getattr(result, code), result.error_msg
    assert cause in result.error_msg
    assert cause in Path(result.report).read_text()
    assert judge(read_run(Path(result.run))).level in ("incomplete", "invalid")


@pytest.mark.parametrize(
    ("sensor", "code", "topic"),
    [
        ("lidar", "LIDAR_SILENT", "/guarded/scan"),
        ("odometry", "ODOMETRY_SILENT", "/guarded/odom"),
        ("camera", "CAMERA_SILENT", "/guarded/camera/camera/depth/image_rect_raw"),
    ],
)
def test_a_silent_sensor(stack, tmp_path, sensor, code, topic):
    mission = stack.begin(tmp_path / "run")
    stopping = stack.fault_at_speed(lambda: stack.switch(sensor, False))
    assert_named(mission.result(), code, topic)
    assert stopping.distance(sensor) < MAX_STOP
    assert stack.mishaps() == (0, 0, 0)


def test_a_frozen_transform_stops_the_robot_although_the_slams_pose_is_fresh(stack, tmp_path):
    mission = stack.begin(tmp_path / "run")
    stopping = stack.fault_at_speed(lambda: stack.switch("transform", False))
    assert_named(mission.result(), "NO_POSE", "/guarded/tf")
    assert stopping.distance("transform frozen") < MAX_STOP / 2
    assert stack.mishaps() == (0, 0, 0)


def test_a_cancel(stack, tmp_path):
    mission = stack.begin(tmp_path / "run")
    stopping = stack.fault_at_speed(stack.cancel)
    assert_named(mission.result(), "CANCELED", "cancelled")
    assert stopping.distance("cancel") < MAX_STOP
    assert stack.mishaps() == (0, 0, 0)


def test_a_stalled_slam(stack, robot, tmp_path):
    mission, slam = stack.begin(tmp_path / "run"), robot.nodes()["slam"]
    try:
        stopping = stack.fault_at_speed(slam.suspend)
        assert_named(mission.result(), "NODE_LOST", "hemap_slam")
        assert stopping.distance("SLAM stalled") < MAX_STOP
    finally:
        slam.resume()
    assert stack.mishaps() == (0, 0, 0)


def test_a_lost_station(stack, station, tmp_path):
    """Frozen, its processes send no farewell, as when the link goes."""
    mission = stack.begin(tmp_path / "run")
    try:
        stopping = stack.fault_at_speed(lambda: station.signal(signal.SIGSTOP))
        assert_named(mission.result(), "NODE_LOST", "hemap_planner")
        assert stopping.distance("station lost") < MAX_STOP
    finally:
        station.signal(signal.SIGCONT)
    assert stack.mishaps() == (0, 0, 0)


def test_the_emergency_stop_pauses_a_mission_until_it_is_released_and_resumed(stack, tmp_path):
    button = stack.publisher(Bool, "emergency_stop")
    mission = stack.begin(tmp_path / "run")
    try:
        stopping = stack.fault_at_speed(lambda: button.publish(Bool(data=True)))
        assert "emergency stop" in stack.status.last(lambda now: now.state == now.PAUSED).message
        assert "emergency stop" in stack.command("resume").stderr
    finally:
        button.publish(Bool(data=False))
    assert stack.stands_still()
    assert stopping.distance("emergency stop") < MAX_STOP
    assert stack.command("resume").returncode == 0
    stack.wait_for_speed()
    assert not mission.done()


def test_teleop_takes_the_wheels_from_a_mission(stack, tmp_path):
    keys, turn = stack.publisher(Twist, "cmd_vel_teleop"), Twist()
    turn.angular.z = 0.5
    stack.begin(tmp_path / "run")
    stack.wait_for_speed()
    before = stack.pose()
    for _ in range(20):
        keys.publish(turn)
        time.sleep(0.1)
    assert stack.status.last().state == MissionStatus.PAUSED
    time.sleep(1)
    assert stack.stands_still()
    assert math.dist(stack.pose()[:2], before[:2]) < 0.1
    assert 0.7 < math.remainder(stack.pose().yaw - before.yaw, math.tau) < 1.7


def test_a_killed_guard_is_stood_in_for_and_started_again(stack, robot, tmp_path):
    mission, guard = stack.begin(tmp_path / "run"), robot.nodes()["guard"]
    stopping = stack.fault_at_speed(guard.kill)
    assert stopping.distance_to_rest("guard killed") < MAX_STOP
    eventually(lambda: robot.nodes().get("guard", guard) != guard, "a new guard")
    stack.wait_for_speed()
    assert not mission.done()
    assert stack.mishaps() == (0, 0, 0)


def test_a_killed_controller(stack, robot, tmp_path):
    """The last mission, since nothing starts Nav2's servers again."""
    mission = stack.begin(tmp_path / "run")
    stopping = stack.fault_at_speed(robot.nodes()["controller_server"].kill)
    assert_named(mission.result(), "NODE_LOST", "controller_server")
    assert stopping.distance("controller killed") < MAX_STOP
    assert stack.mishaps() == (0, 0, 0)


def test_the_collision_monitor_keeps_a_blind_command_off_the_wall(stack):
    commands, command = stack.publisher(Twist, "cmd_vel_nav"), Twist()
    stack.status.last(timeout=300)
    # The test before may have left the robot facing a wall, with no room to get up to speed.
    x, y, _ = stack.pose()
    to_middle = math.atan2(0.75 - y, (0.75 if x < 1.5 else 2.25) - x)
    command.angular.z = 0.5
    timer = stack.node.create_timer(0.1, lambda: commands.publish(command))
    try:
        eventually(lambda: math.cos(stack.pose().yaw - to_middle) > 0.97, "a turn", 60)
        command.angular.z, command.linear.x = 0.0, 0.2
        stack.wait_for_speed()
        eventually(stack.stands_still, "a stop", 60)
    finally:
        timer.cancel()
    x, y, _ = stack.pose()
    print(f"It stood at ({x:.3f}, {y:.3f}).")
    assert min(x, 3 - x, y, 1.5 - y, abs(x - 1.5)) < 0.25
    assert stack.mishaps() == (0, 0, 0)
