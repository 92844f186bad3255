"""Whole missions under stress, in real time on a clock that does not wait."""

import math
import os
import time
from pathlib import Path

import numpy as np
import pytest
import yaml
from geometry_msgs.msg import PoseWithCovarianceStamped
from probe import eventually
from stack import MAX_STOP, MISSION_TIME, Stack, simulation

from hemap_common.geometry.poses import wrap_angle
from hemap_common.geometry.primitives import box
from hemap_common.ros.geometry import planar_pose, seconds
from hemap_estimation.run import read_run
from hemap_site.cad.formats.stl import stl_bytes

STEPS = 3


@pytest.fixture(scope="module")
def robot(two_rooms_folder, tmp_path_factory):
    """A block lies in each room. The camera is late, rolls, and is 2 degrees off in each axis."""
    folder = tmp_path_factory.mktemp("objects")
    (folder / "block.stl").write_bytes(stl_bytes(box((0, 0, 0.03), (0.12, 0.08, 0.06))))
    places = [0.3, 1.2, 0], [2.6, 0.3, 0]
    objects = [{"name": "block", "mesh": "block.stl", "position": place} for place in places]
    (folder / "objects.yaml").write_text(yaml.safe_dump(objects))
    world = {"colour_lag": 0.08, "readout": 0.03, "mount_angle": math.radians(2)}
    (folder / "config.yaml").write_text(yaml.safe_dump({"world": world}))
    arguments = {
        "config": folder / "config.yaml",
        "site": two_rooms_folder,
        "objects": folder / "objects.yaml",
    }
    with simulation(speed=1, clock_waits=False, namespace="stressed", **arguments) as it:
        yield it


@pytest.fixture(scope="module")
def watched(ros, robot):
    with Stack("stressed") as stack:
        yield stack


def assert_complete(stack, result, site):
    assert result.error_code == result.NONE, result.error_msg
    run = read_run(Path(result.run))
    assert run.complete and run.progress.steps == STEPS
    assert stack.score(result.findings) == (2, 2, 0)
    assert stack.mishaps() == (0, 0, 0)
    assert math.dist(stack.pose()[:2], site.start[:2]) < 0.15


def test_the_pose_bears_the_faults_of_the_camera_and_the_odometry(stack, two_rooms, tmp_path):
    estimates = {}
    listener = stack.node.create_subscription(
        PoseWithCovarianceStamped,
        "hemap/pose",
        lambda message: estimates.setdefault(seconds(message.header.stamp), message.pose),
        10,
    )
    result = stack.inspect(tmp_path / "run", steps=STEPS)
    stack.node.destroy_subscription(listener)
    errors, nees = [], []
    for truth in list(stack.truth):
        if estimate := estimates.get(seconds(truth.header.stamp)):
            error = np.subtract(planar_pose(estimate.pose), planar_pose(truth.pose))
            error[2] = wrap_angle(error[2])
            covariance = estimate.covariance.reshape(6, 6)[np.ix_([0, 1, 5], [0, 1, 5])]
            errors.append(math.hypot(*error[:2]))
            nees.append(error @ np.linalg.solve(covariance, error))
    rms = math.sqrt(np.mean(np.square(errors)))
    print(f"{len(errors)} poses: {rms:.4f} m RMS, NEES {np.mean(nees):.1f}")
    assert_complete(stack, result, two_rooms)
    assert len(errors) > 20 and rms < 0.02 and np.mean(nees) < 6


def test_a_mission_outlives_its_slam_its_detector_and_its_planner(
    stack, robot, two_rooms, tmp_path
):
    mission = stack.begin(tmp_path / "run", steps=STEPS)
    for steps, name in enumerate(["planner", "slam", "detector"]):
        # The first kill is before any checkpoint of the planner's, and the others after one.
        stack.status.last(lambda now, steps=steps: now.steps >= min(steps, 1), MISSION_TIME)
        stack.status.last(lambda now: now.state == now.INSPECTING)
        stopping, killed = stack.fault_at_speed(robot.nodes()[name].kill), time.monotonic()
        assert stopping.distance_to_rest(f"{name} killed") < MAX_STOP
        eventually(lambda name=name: any(name in now.message for now in list(stack.status)), name)
        stack.status.last(lambda now: now.state == now.INSPECTING)
        print(f"{name}: the mission went on after {time.monotonic() - killed:.0f} s")
    result = mission.result()
    assert_complete(stack, result, two_rooms)
    report = Path(result.report).read_text()
    assert all(f"hemap_{name}" in report for name in ("planner", "slam", "detector"))


def test_a_tree_that_fails_just_after_a_restart_is_run_again(stack, robot, tmp_path):
    tree = Path(__file__).with_name("fail_the_second_time.xml")
    mission = stack.begin(tmp_path / "run", behavior_tree=str(tree))
    robot.nodes()["planner"].kill()
    result = mission.result()
    assert result.error_code == result.NONE, result.error_msg
    assert "hemap_planner" in Path(result.report).read_text()


def test_a_mission_completes_with_the_stack_on_one_core(stack, robot, two_rooms, tmp_path):
    stack.status.last(timeout=300)
    nodes = {name: node for name, node in robot.nodes().items() if name != "simulator"}
    core = {max(os.sched_getaffinity(0))}
    for node in nodes.values():
        for thread in node.threads():
            os.sched_setaffinity(thread.id, core)
        node.cpu_percent()
    result = stack.inspect(tmp_path / "run", steps=STEPS)
    for name, node in nodes.items():
        print(f"{name:30}{node.cpu_percent():5.1f}% {node.memory_info().rss / 1e6:5.0f} MB")
    assert_complete(stack, result, two_rooms)
