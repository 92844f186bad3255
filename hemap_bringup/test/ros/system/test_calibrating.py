"""calibrate:=true on a robot whose camera is late and askew, and a launch with its result."""

import math
from dataclasses import replace

import numpy as np
import pytest
from geometry_msgs.msg import Twist
from launched import Launched, launch, ros_arguments
from probe import Probe, eventually
from rclpy.time import Time
from scipy.spatial.transform import Rotation
from tf2_ros import Buffer, TransformListener

from hemap_bringup.calibration import Calibration, read_calibration
from hemap_common.geometry.poses import Pose2D
from hemap_common.ros.geometry import matrix, seconds
from hemap_common.ros.node import LATCHED
from hemap_interfaces.msg import Truth
from hemap_sim.settings import Settings
from hemap_sim.world import World
from hemap_site.store import save_site

FAULTS = {"world.colour_lag": 0.08, "world.readout": 0.03, "world.mount_angle": math.radians(2)}
ROBOT = {"base": "none", "camera": "none", "tag_detector": "none", "use_sim_time": True}


def drive_by_hand(probe):
    """Swing, and roll half a metre. It begins at once, so the standing checks may fail."""
    wheels, truths = probe.publisher(Twist, "cmd_vel"), probe.listen(Truth, "simulator/truth")
    start = seconds(truths.next().header.stamp)

    def steer(truth):
        time, command = seconds(truth.header.stamp) - start, Twist()
        command.linear.x, command.angular.z = 0.15 * math.cos(0.6 * time), 0.6 * math.cos(2 * time)
        wheels.publish(command)

    probe.node.create_subscription(Truth, "simulator/truth", steer, LATCHED)


def test_a_drive_calibrates_the_camera_for_later_launches(ros, two_rooms, tmp_path):
    tag = max(two_rooms.tags.tags, key=lambda tag: tag.map_from_tag[0, 3]).map_from_tag
    moved = replace(two_rooms, start=Pose2D(float(tag[0, 3]) - 0.9, float(tag[1, 3]), 0.0))
    site, file = save_site(moved, tmp_path / "site"), tmp_path / "burger.yaml"
    own = {"objects": "none", "tag_rate": 5.0, "image_rate": 2.5, "clock_waits": False}
    bridge = ros_arguments(site=site, **own, **FAULTS, autostart=True, bond=False)
    robot = {**ROBOT, "site": site, "calibration": file, "reliable_images": True}
    with Launched("ros2", "run", "hemap_sim", "simulator", *bridge), Probe() as probe:
        with launch("robot", calibrate=True, **robot) as calibrating:
            drive_by_hand(probe)
            calibrating.wait(240)
        found = read_calibration(file)
        world = World(moved, [], Settings.profile("default", FAULTS), 0)
        truth = Calibration.of(world.base_from_camera, 0.08, 0.03)
        angles = [found.roll, found.pitch, found.yaw]
        assert angles == pytest.approx([truth.roll, truth.pitch, truth.yaw], abs=0.025)
        assert (found.delay, found.readout) == pytest.approx((0.08, 0.03), abs=0.02)

        frames, link = Buffer(), ("base_footprint", "calibrated", Time())
        TransformListener(frames, probe.node)
        with launch("robot", preflight=True, camera_frame="calibrated", **robot):
            eventually(lambda: frames.can_transform(*link), "the camera's frame")
        mounting = matrix(frames.lookup_transform(*link).transform)
    assert Rotation.from_matrix(mounting[:3, :3]).as_euler("xyz") == pytest.approx(angles)
    assert np.allclose(mounting[:3, 3], [found.forward, found.left, found.height])
