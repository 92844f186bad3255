import math

import numpy as np
import pytest

from hemap_common.geometry.poses import Pose2D, invert, perturb, transform, wrap_angle
from hemap_common.sensors.camera import Camera, CameraSettings
from hemap_estimation.observations import TagSighting
from hemap_estimation.tags.start_pose import locate_robot
from hemap_site.tags.layout import Tag, TagLayout

CAMERA = Camera.from_fov(1280, 720, 1.204, 0.733)
MOUNT = CameraSettings().base_from_camera()
FLOOR = 1.778
LAYOUT = TagLayout(
    "36h11",
    0.16,
    (
        Tag.upright(3, np.array([302.0, 50.0, FLOOR + 0.2]), math.pi),
        Tag.upright(8, np.array([302.0, 50.9, FLOOR + 0.2]), math.pi),
    ),
)


def sighting(pose, tag, rng=None):
    error = np.zeros(6) if rng is None else rng.normal(0, np.repeat([0.02, 0.01], 3))
    camera_from_tag = invert(pose.matrix(FLOOR) @ MOUNT) @ perturb(tag.map_from_tag, error)
    pixels, inside = CAMERA.project(transform(camera_from_tag, LAYOUT.corners()))
    assert inside.all()
    return TagSighting(tag.id, pixels if rng is None else rng.normal(pixels, 0.7))


def locate(*sightings):
    return locate_robot(sightings, LAYOUT, CAMERA, MOUNT, FLOOR)


def facing_the_tag(distance, side, turn=0.0):
    return Pose2D(302 - distance * math.cos(side), 50 - distance * math.sin(side), side + turn)


@pytest.mark.parametrize("side", [-1.0, -0.3, 0.0, 0.6])
def test_exact_corners_give_the_exact_pose(side):
    pose = facing_the_tag(0.8, side, turn=0.2)
    fix = locate(sighting(pose, LAYOUT.tags[0]))
    assert fix.pose == pytest.approx(pose, abs=1e-4)
    assert fix.sigma < 0.05


def test_the_covariance_covers_the_error():
    rng, scores = np.random.default_rng(0), []
    for _ in range(25):
        pose = facing_the_tag(*rng.uniform([0.6, -1, -0.3], [3, 1, 0.3]))
        fix = locate(sighting(pose, LAYOUT.tags[0], rng))
        error = np.append(np.subtract(fix.pose, pose)[:2], wrap_angle(fix.pose.yaw - pose.yaw))
        assert math.hypot(*error[:2]) < 4 * fix.sigma
        scores.append(error @ np.linalg.solve(fix.covariance, error))
    assert 1 < np.median(scores) < 5  # Chi-squared with three degrees of freedom: 2.4.


def test_a_second_tag_settles_what_one_distant_tag_cannot():
    pose = facing_the_tag(2.5, 0.05, turn=0.1)
    first, second = (sighting(pose, tag) for tag in LAYOUT.tags)
    assert locate(first).sigma > 0.2
    assert locate(first, second).sigma < 0.12


def test_unlisted_repeated_and_misplaced_tags_give_no_pose():
    pose = facing_the_tag(2.0, 0.0, turn=0.2)
    first, second = (sighting(pose, tag) for tag in LAYOUT.tags)
    assert locate() is None
    assert locate(TagSighting(99, first.corners)) is None
    assert locate(first, TagSighting(3, second.corners)) is None
    assert locate(TagSighting(8, first.corners), TagSighting(3, second.corners)) is None
    assert locate(TagSighting(3, np.roll(first.corners, 2, axis=0))) is None  # Hung upside down.
