"""robot.launch.py in the built-in tank with no tags, with the simulator in place of the drivers."""

import math
import subprocess
from pathlib import Path

import numpy as np
import pytest
from geometry_msgs.msg import Pose, PoseWithCovarianceStamped
from launched import Launched, launch, ros_arguments
from probe import eventually
from stack import SPEED, Stack

from hemap_common.geometry.poses import Pose2D
from hemap_common.ros.geometry import planar_pose, pose_message, seconds
from hemap_common.ros.node import LATCHED
from hemap_interfaces.msg import Place
from hemap_site.store import save_site

ROBOT = {"base": "none", "camera": "none", "use_sim_time": "true", "reliable_images": "true"}


@pytest.fixture(scope="module")
def site_folder(builtin_site, tmp_path_factory):
    return save_site(builtin_site.without_tags(), tmp_path_factory.mktemp("site") / "site")


@pytest.fixture(scope="module")
def watched(ros, site_folder):
    world = {"site": site_folder, "objects": "tools", "trial": "field", "seed": 1, "speed": SPEED}
    bridge = ros_arguments([], **world, image_rate=2.5, autostart=True, bond=False)
    with (
        Launched("ros2", "run", "hemap_sim", "simulator", *bridge),
        launch("robot", site=site_folder, time_scale=SPEED, **ROBOT),
        Stack() as stack,
    ):
        yield stack


def test_preflight_places_the_robot_by_its_lidar(stack, site_folder):
    stack.status.last(timeout=300)
    words = [f"{name}:={value}" for name, value in {**ROBOT, "site": site_folder}.items()]
    command = ["ros2", "launch", "hemap_bringup", "robot.launch.py", "preflight:=true", *words]
    checked = subprocess.run(command, capture_output=True, text=True, timeout=300, check=False)
    assert "The lidar puts the robot at" in checked.stdout, checked.stdout
    assert "m from the site's start" in checked.stdout


def test_a_mission_keeps_its_pose_and_finds_objects(stack, builtin_site, tmp_path):
    estimates = stack.listen(PoseWithCovarianceStamped, "hemap/pose", LATCHED)
    places = stack.listen(Place, "hemap/place", LATCHED)
    result = stack.inspect(tmp_path / "run", steps=2)
    assert result.error_code == result.NONE, result.error_msg
    true = np.array([(seconds(t.header.stamp), *planar_pose(t.pose)) for t in list(stack.truth)])
    ours = np.array([(seconds(e.header.stamp), *planar_pose(e.pose.pose)) for e in list(estimates)])
    true = true[(true[:, 0] > ours[0, 0]) & (true[:, 0] < ours[-1, 0])]
    errors = np.hypot(*(true[:, i] - np.interp(true[:, 0], ours[:, 0], ours[:, i]) for i in (1, 2)))
    rms, (found, _, false) = np.sqrt(np.mean(np.square(errors))), stack.score(result.findings)
    print(f"{100 * rms:.1f} cm RMS over {len(errors)} poses; {found} found, {false} false")
    assert len(errors) > 30 and rms < 0.02 and places.last().losses == 0
    assert found > 0 and result.coverage > 0.15 and stack.mishaps() == (0, 0, 0)
    assert math.dist(stack.pose()[:2], builtin_site.start[:2]) < 0.15


def test_a_robot_that_is_carried_in_mid_mission_finds_itself(stack, builtin_site, tmp_path):
    places = stack.listen(Place, "hemap/place", LATCHED)
    hand = stack.node.create_publisher(Pose, "simulator/carry", 1)
    eventually(hand.get_subscription_count, "the simulator")
    mission = stack.begin(tmp_path / "run", steps=1)
    hand.publish(pose_message(Pose2D(4.6, 2.8, 2.0).matrix()))
    result = mission.result()
    assert result.error_code == result.NONE, result.error_msg
    assert places.last().losses == 1 and not places.last().lost
    assert "as if it had been carried" in Path(result.report).read_text()
    assert math.dist(stack.pose()[:2], builtin_site.start[:2]) < 0.15
