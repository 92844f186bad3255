"""The detector node, given simulated frames as inspection nodes."""

import array
import json
import math

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray
from probe import eventually
from sensor_msgs.msg import CameraInfo, Image, PointCloud2

from hemap_common.geometry.poses import Pose2D
from hemap_common.geometry.primitives import box
from hemap_common.ros.failures import Failure
from hemap_common.ros.geometry import cloud_points, time_message
from hemap_common.ros.node import LATCHED
from hemap_estimation.ros.messages.inspection_nodes import uncertain_pose_message, view_from
from hemap_estimation.run import read_run
from hemap_interfaces.msg import DetectorStatus, Entropy, FindingArray, InspectionNode, Progress
from hemap_interfaces.srv import CloseRun, OpenRun
from hemap_sim.scene.objects import Debris
from hemap_sim.sensors.rig import DEPTH_CAMERA
from hemap_sim.settings import Settings
from hemap_sim.world import World

BLOCK = (2.6, 0.75)
COVARIANCE = np.diag([0.004] * 3 + [0.01] * 3) ** 2


@pytest.fixture(scope="module")
def nodes(two_rooms):
    """Three views of a block that is lower than the lidar."""
    block = Debris("block", box((*BLOCK, 0.04), (0.12, 0.12, 0.08)), 0.08)
    world, c = World(two_rooms, [block], Settings(), seed=0), DEPTH_CAMERA
    info = CameraInfo(
        width=c.width, height=c.height, k=[c.fx, 0.0, c.cx, 0.0, c.fy, c.cy, 0.0, 0.0, 1.0]
    )
    messages = []
    for second, pose in enumerate([(1.7, 0.75, 0), (1.9, 0.45, 0.4), (1.9, 1.05, -0.4)]):
        world.true_pose = Pose2D(*pose)
        data = array.array("B", np.round(world.depth() * 1000).astype("<u2").tobytes())
        depth = Image(width=c.width, height=c.height, step=2 * c.width, encoding="16UC1", data=data)
        depth.header.stamp = time_message(second + 1.0)
        pose = uncertain_pose_message(world.map_from_camera, COVARIANCE)
        messages.append(InspectionNode(look=True, pose=pose, depth=depth, depth_info=info))
    return messages


@pytest.fixture(scope="module")
def send(probe, start_node, site_folder):
    """Sends a node to a running detector, and waits until it has been tested."""
    publisher = probe.node.create_publisher(InspectionNode, "hemap/inspection_nodes", 10)
    statuses = probe.listen(DetectorStatus, "hemap/detector_status")

    def send(node):
        node.sequence = statuses[-1].sequence + 1 if statuses else 1
        publisher.publish(node)
        return statuses.last(lambda status: status.sequence == node.sequence)

    with start_node("hemap_estimation.ros.detector_node", site=site_folder, autostart=True):
        probe.wait_for_service("hemap/open_run")
        eventually(publisher.get_subscription_count, "the detector")
        yield send


def test_a_covariance_is_sent_in_the_axes_of_the_map(nodes):
    turned = Pose2D(1, 2, math.pi / 2).matrix()
    ahead = np.diag([0, 0, 1e-4, 9e-4, 0, 0])
    sent = uncertain_pose_message(turned, ahead).covariance.reshape(6, 6)
    assert sent == pytest.approx(np.diag([0, 9e-4, 0, 0, 0, 1e-4]))
    assert view_from(nodes[1]).covariance == pytest.approx(COVARIANCE)


def test_frames_become_entropy_findings_obstacles_and_a_run(probe, send, nodes, tmp_path):
    entropies = probe.listen(Entropy, "hemap/entropy", LATCHED)
    findings = probe.listen(FindingArray, "hemap/findings", LATCHED)
    obstacles = probe.listen(PointCloud2, "hemap/obstacles", LATCHED)
    belief = probe.listen(PointCloud2, "hemap/belief", LATCHED)
    probe.call(OpenRun, "hemap/open_run", mission="a", folder=str(tmp_path / "run"))
    before = entropies.last(lambda entropy: entropy.mission == "a")
    statuses = [send(node) for node in nodes]
    after = entropies.last(lambda entropy: entropy.coverage >= statuses[-1].coverage - 1e-6)
    assert after.regions[1] < 0.9 * before.regions[1]
    assert belief.last().width == len(after.patches)

    (found,) = findings.last(lambda message: message.findings).findings
    assert (found.position.x, found.position.y) == pytest.approx(BLOCK, abs=0.1)
    assert found.region == "2"
    points = cloud_points(obstacles.last(lambda cloud: cloud.width))
    assert np.abs(points[:, :2] - BLOCK).max() < 0.15

    probe.call(CloseRun, "hemap/close_run", complete=True, reason="done")
    stored = json.loads((tmp_path / "run/findings.json").read_text())
    assert [finding["region"] for finding in stored["findings"]] == ["2"]


def test_a_resumed_run_has_its_belief_and_the_planner_s_state(probe, send, nodes, tmp_path):
    progress = probe.node.create_publisher(Progress, "hemap/progress", 10)
    eventually(progress.get_subscription_count, "the detector")
    probe.call(OpenRun, "hemap/open_run", mission="b", folder=str(tmp_path / "run"))
    progress.publish(Progress(mission="b", steps=1, region="2", state=list(b"planner")))
    coverage = send(nodes[0]).coverage
    probe.call(CloseRun, "hemap/close_run", complete=False, reason="battery")
    assert not read_run(tmp_path / "run").complete

    request = {"mission": "c", "folder": str(tmp_path / "run")}
    with pytest.raises(Failure, match="resume"):
        probe.call(OpenRun, "hemap/open_run", **request)
    opened = probe.call(OpenRun, "hemap/open_run", resume=True, **request)
    assert bytes(opened.planner_state) == b"planner"
    assert send(nodes[0]).coverage == coverage > 0


def test_a_frame_in_another_encoding_is_a_fault(probe, send, nodes, tmp_path):
    diagnostics = probe.listen(DiagnosticArray, "diagnostics")
    probe.call(OpenRun, "hemap/open_run", mission="d", folder=str(tmp_path / "run"))
    bad = InspectionNode(depth=Image(encoding="rgb8"), depth_info=nodes[0].depth_info)
    assert send(bad).coverage == 0
    diagnostics.last(lambda array: "'rgb8'" in array.status[0].message)
