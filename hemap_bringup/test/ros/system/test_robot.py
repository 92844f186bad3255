"""robot.launch.py, split over two launches, with the simulator bridge in place of the drivers."""

import math
import os
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from launched import Launched, launch, ros_arguments
from probe import eventually
from stack import SPEED, Stack
from std_msgs.msg import Float32

from hemap_common.geometry.poses import Pose2D
from hemap_common.ros.geometry import planar_pose, pose_message
from hemap_common.ros.node import LATCHED
from hemap_estimation.run import read_run
from hemap_site.store import save_site

ROBOT = {
    "namespace": "burger",
    "base": "none",
    "camera": "none",
    "tag_detector": "none",
    "odom_topic": "lidar_odom",
    "use_sim_time": True,
    "reliable_images": True,
}


@pytest.fixture(scope="module")
def robot(two_rooms, two_rooms_folder, patrol_package, tmp_path_factory):
    """The robot stands before a tag in the second room, and plans with a user's strategy."""
    tag = max(two_rooms.tags.tags, key=lambda tag: tag.map_from_tag[0, 3]).map_from_tag
    side = math.atan2(tag[1, 2], tag[0, 2]) + 0.3
    x, y = tag[:2, 3] + 0.75 * np.array([math.cos(side), math.sin(side)])
    moved = replace(two_rooms, start=Pose2D(float(x), float(y), side + math.pi))
    folder = save_site(moved, tmp_path_factory.mktemp("moved") / "site")
    world = {"site": folder, "objects": "none", "speed": SPEED, "image_rate": 2.5}
    names = ["__ns:=/burger", "/tf:=tf", "/tf_static:=tf_static", "odom:=lidar_odom"]
    bridge = ros_arguments(names, **world, autostart=True, bond=False)
    config = folder.with_name("patrol.yaml")
    config.write_text("regions: {strategy: patrol}")
    both = {**ROBOT, "site": two_rooms_folder, "time_scale": SPEED, "rviz": False, "config": config}
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(patrol_package), prepend=os.pathsep)
        with (
            Launched("ros2", "run", "hemap_sim", "simulator", *bridge),
            launch("robot", host="robot", **both),
            launch("robot", host="station", **both),
        ):
            yield


@pytest.fixture(scope="module")
def watched(ros, robot):
    with Stack("burger") as stack:
        yield stack


def preflight(site, **changes):
    arguments = {**ROBOT, "site": site, "preflight": True, **changes}
    words = [f"{name}:={str(value).replace('True', 'true')}" for name, value in arguments.items()]
    command = ["ros2", "launch", "hemap_bringup", "robot.launch.py", *words]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, check=False)


def test_preflight_passes_and_finds_the_robot(stack, two_rooms_folder):
    stack.status.last(timeout=300)
    checked = preflight(two_rooms_folder)
    assert checked.returncode == 0, checked.stdout
    assert "puts the robot at" in checked.stdout


def test_a_mission_starts_from_a_tag_and_ends_at_the_sites_start(stack, two_rooms, tmp_path):
    result = stack.inspect(tmp_path / "run", steps=2)
    assert result.error_code == result.NONE, result.error_msg
    run = read_run(tmp_path / "run")
    assert run.complete and run.manifest.source["regions.strategy"] == "patrol"
    assert [step.region for step in run.history.steps] == [0, 1]
    assert result.coverage > 0.3 and not result.findings
    assert stack.mishaps() == (0, 0, 0)
    assert math.dist(stack.pose()[:2], two_rooms.start[:2]) < 0.15


def test_a_rough_pose_from_rviz_is_mended_and_a_low_battery_ends_the_mission(
    stack, two_rooms, tmp_path
):
    estimates = stack.listen(PoseWithCovarianceStamped, "hemap/pose", LATCHED)
    click = PoseWithCovarianceStamped()
    click.header.frame_id = "map"
    click.pose.pose = pose_message(Pose2D(*np.add(stack.pose(), (0.1, -0.1, 0.15))).matrix())
    click.pose.covariance[[0, 7, 35]] = 0.25, 0.25, 0.0685  # As RViz sends.
    rviz = stack.node.create_publisher(PoseWithCovarianceStamped, "initialpose", 1)
    charger = stack.publisher(Float32, "simulator/charge")
    eventually(rviz.get_subscription_count, "the SLAM")
    rviz.publish(click)

    mission = stack.begin(tmp_path / "run")
    charger.publish(Float32(data=0.33))
    result = mission.result()
    assert (result.error_code, result.reason) == (result.BATTERY_LOW, "battery low")
    assert math.dist(planar_pose(estimates.last().pose.pose)[:2], stack.pose()[:2]) < 0.08
    assert math.dist(stack.pose()[:2], two_rooms.start[:2]) < 0.15
