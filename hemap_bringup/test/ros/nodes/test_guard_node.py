"""The guard as a process, with this test in the place of the sensors, Nav2 and the wheels."""

import math
import signal
import time

import pytest
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import (
    PointStamped,
    PolygonStamped,
    PoseWithCovarianceStamped,
    Twist,
    Vector3,
)
from nav_msgs.msg import Odometry
from probe import Probe, eventually
from sensor_msgs.msg import CameraInfo, LaserScan
from std_msgs.msg import Bool, Header

from hemap_common.ros.geometry import time_message
from hemap_common.ros.node import LATCHED
from hemap_interfaces.msg import GuardStatus, MissionStatus

NAV2, TELEOP = "cmd_vel_monitored", "cmd_vel_teleop"
AHEAD, BACK = Twist(linear=Vector3(x=0.2)), Twist(linear=Vector3(x=-0.1))
SENSORS = {
    "odometry": ("odom", Odometry()),
    "lidar": ("scan", LaserScan()),
    "camera": ("camera/camera/depth/camera_info", CameraInfo()),
    "pose": ("hemap/pose", PoseWithCovarianceStamped()),
}


def heartbeats(*names):
    return DiagnosticArray(status=[DiagnosticStatus(name=name) for name in names])


class Robot(Probe):
    """Repeats each message of `sent` on its topic."""

    def __init__(self):
        super().__init__("robot")
        self._publishers = {}
        self.sent = {
            **dict(SENSORS.values()),
            NAV2: AHEAD,
            "emergency_stop": Bool(data=False),
            "hemap/mission": MissionStatus(state=MissionStatus.INSPECTING),
            "diagnostics": heartbeats("hemap_planner", "hemap_detector", "hemap_mission"),
        }
        self.wheels = self.listen(Twist, "cmd_vel")
        self.guard = self.listen(GuardStatus, "hemap/guard", LATCHED)
        self.node.create_timer(0.05, self._send)

    def drives(self, command):
        """Whether the wheels get `command`, and then nothing else."""
        self.wheels.last(lambda now: now == command, timeout=30)
        time.sleep(0.1)
        self.wheels.clear()
        time.sleep(0.3)
        return all(now == command for now in list(self.wheels))

    def _send(self):
        for topic, message in list(self.sent.items()):
            if topic not in self._publishers:
                quality = LATCHED if topic == "hemap/mission" else 1
                self._publishers[topic] = self.node.create_publisher(type(message), topic, quality)
            self._publishers[topic].publish(message)


@pytest.fixture(scope="module")
def guard(start_node):
    with start_node("hemap_bringup.ros.guard_node") as process:
        yield process


@pytest.fixture
def robot(ros, guard):
    with Robot() as robot:
        robot.wheels.last(lambda now: now == AHEAD)
        yield robot


@pytest.mark.parametrize("name", SENSORS)
def test_a_stale_input_stops_the_robot_until_it_is_back(robot, name):
    topic, message = SENSORS[name]
    del robot.sent[topic]
    status = robot.guard.last(lambda now: now.stale == [name])
    assert (status.state, status.stale_topics) == (status.HELD, [f"/robot/{topic}"])
    assert robot.drives(Twist())
    robot.sent[topic] = message
    assert robot.drives(AHEAD)


def test_a_controller_that_steers_by_a_frozen_pose_is_stopped(robot):
    def stamped(kind, time):
        return kind(header=Header(stamp=time_message(time)))

    frozen = time.time()
    robot.sent["lookahead_point"] = stamped(PointStamped, frozen)
    robot.node.create_timer(0.05, lambda: robot.sent.update(odom=stamped(Odometry, time.time())))
    robot.guard.last(lambda now: now.stale == ["nav2_pose"])
    assert robot.drives(Twist())
    # The costmap's pose counts too. One that is ahead of the clock stays fresh for the next tests.
    robot.sent["local_costmap/published_footprint"] = stamped(PolygonStamped, frozen + 3600)
    assert robot.drives(AHEAD)


def test_a_command_that_is_not_renewed_is_ended_and_the_topic_is_then_left_free(robot):
    del robot.sent[NAV2]
    assert robot.drives(Twist())
    time.sleep(1.5)
    robot.wheels.clear()
    time.sleep(0.5)
    assert not robot.wheels


def test_a_command_that_is_no_number_stops_the_robot(robot):
    robot.sent[NAV2] = Twist(angular=Vector3(z=math.nan))
    assert robot.drives(Twist())


def test_a_silent_node_stops_the_robot_only_on_a_mission(robot):
    robot.sent["diagnostics"] = heartbeats("hemap_detector", "hemap_mission")
    robot.guard.last(lambda now: now.stale == ["hemap_planner"])
    assert robot.drives(Twist())
    robot.sent["hemap/mission"] = MissionStatus(state=MissionStatus.IDLE)
    assert robot.drives(AHEAD)


def test_a_recovering_mission_holds_the_robot(robot):
    robot.sent["hemap/mission"] = MissionStatus(state=MissionStatus.RECOVERING)
    assert robot.drives(Twist())


def test_the_emergency_stop_overrides_teleop_which_overrides_nav2_and_needs_no_sensor(robot):
    robot.sent[TELEOP] = BACK
    assert robot.drives(BACK)
    del robot.sent["scan"]
    robot.guard.last(lambda now: now.stale == ["lidar"])
    assert robot.drives(BACK)
    robot.sent["emergency_stop"] = Bool(data=True)
    assert robot.drives(Twist())
    del robot.sent["emergency_stop"]
    assert robot.drives(Twist())
    assert robot.guard.last().state == GuardStatus.EMERGENCY_STOP


def test_diagnostics_give_rates_and_ages(robot):
    heard = robot.listen(DiagnosticArray, "diagnostics")

    def figures():
        ours = [s for array in list(heard) for s in array.status if s.name == "hemap_guard"]
        return len(ours) > 3 and {entry.key: entry.value for entry in ours[-1].values}

    figures = eventually(figures, "the guard's diagnostics")
    assert 5 < float(figures["lidar rate (Hz)"]) < 30
    assert float(figures["lidar age (s)"]) < 0.7


def test_diagnostics_are_an_error_during_an_emergency_stop(robot):
    heard = robot.listen(DiagnosticArray, "diagnostics")

    def latest():
        ours = [s for array in list(heard) for s in array.status if s.name == "hemap_guard"]
        return ours and (ours[-1].level, ours[-1].message)

    eventually(lambda: latest() == (DiagnosticStatus.OK, "active"), "OK")
    robot.sent["emergency_stop"] = Bool(data=True)
    assert eventually(lambda: latest() == (DiagnosticStatus.ERROR, "emergency stop"), "an error")


def test_the_last_command_after_ctrl_c_is_zero(robot, guard):
    """The last test, since it ends the guard."""
    guard.send_signal(signal.SIGINT)
    assert guard.wait(30) == 0
    assert robot.wheels[-1] == Twist()
