"""The built-in tank in real Gazebo, with the real apriltag_ros and Nav2."""

import numpy as np
import pytest
from apriltag_msgs.msg import AprilTagDetectionArray
from rehearsal import Rehearsal, gazebo
from sensor_msgs.msg import CameraInfo, Image

from hemap_common.geometry.surface import merge
from hemap_common.ros.geometry import matrix
from hemap_common.sensors.camera import depth_sigma
from hemap_estimation.recordings.bags.messages import decode_depth, decode_lens
from hemap_estimation.ros.slam.camera_feed import DEPTH, DEPTH_INFO
from hemap_sim.scene.objects import place_objects
from hemap_sim.settings import Settings
from hemap_sim.world import World

SEED, STEPS = 1, 6


@pytest.fixture(scope="module", autouse=True)
def tank():
    with gazebo(seed=SEED):
        yield


@pytest.fixture(scope="module")
def objects(builtin_site):
    return place_objects(builtin_site, "tools", SEED)


def test_gazebos_depth_is_that_of_our_own_renderer_plus_noise(ros, builtin_site, objects):
    with Rehearsal() as stack:
        camera = decode_lens(stack.listen(CameraInfo, DEPTH_INFO).last(), rectified=True).camera
        stack.listen(AprilTagDetectionArray, "detections").last()
        noisy = stack.listen(Image, DEPTH).last()
        exact = decode_depth(stack.listen(Image, "simulator/exact_depth").last())
        map_from_base = matrix(stack.true_poses.last().pose)
    mounting = World(builtin_site, objects, Settings(), SEED).base_from_camera
    scene = merge([builtin_site.surface, *(debris.surface for debris in objects)])
    ours = scene.render(camera, map_from_base @ mounting).distance
    near = ours < 2
    assert np.percentile(np.abs(exact - ours)[near], 90) < 0.002
    assert noisy.encoding == "16UC1"
    scatter = np.abs(decode_depth(noisy) - exact)[near] / depth_sigma(exact[near], np.float32(0.7))
    assert 0.3 < np.median(scatter) < 1.5


def test_a_mission_finds_the_planted_objects(ros, builtin_site, objects, tmp_path):
    with Rehearsal() as stack:
        score = stack.scored_mission(builtin_site, objects, tmp_path / "run", steps=STEPS)
    assert (score.found, score.false) == (score.planted, 0)
    assert score.position_error < 0.05
    assert score.from_start < 0.15
    assert not score.wrong_way
