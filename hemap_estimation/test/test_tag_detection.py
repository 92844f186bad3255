import re

import cv2
import numpy as np
import pytest
from PIL import Image

from hemap_common.errors import InputError
from hemap_common.geometry.poses import difference, perturb, transform
from hemap_common.sensors.camera import Camera
from hemap_estimation.tags.detection import TagDetector
from hemap_estimation.tags.pose import locate_tag
from hemap_site.tags.layout import TagLayout
from hemap_site.tags.patterns import tag_pattern


def test_corners_on_a_real_photo_are_within_a_pixel_of_the_reference(shared):
    (photo,) = (shared / "tag_photos").glob("*.jpg")
    numbers = re.findall(r"\d+\.\d+", photo.with_suffix(".txt").read_text())
    reference = np.array(numbers, float).reshape(-1, 1, 4, 2)
    found = TagDetector("36h11").detect(np.asarray(Image.open(photo).convert("RGB")))
    assert [tag.id for tag in found] == [0] * len(reference)
    corners = np.array([tag.corners for tag in found])
    # The reference's first pixel is centred on 0.5, and ours on 0.
    assert np.linalg.norm(corners + 0.5 - reference, axis=-1).max(axis=2).min(axis=1).max() < 0.5


@pytest.mark.parametrize("roll", [0, 1.6, 3.0])
def test_corners_are_those_of_the_layout_in_its_order(roll):
    camera, layout = Camera.from_fov(320, 240, 1.0, 0.78), TagLayout("36h11", 0.16, ())
    facing = np.array([[1, 0, 0, 0.03], [0, -1, 0, 0], [0, 0, -1, 0.6], [0, 0, 0, 1]])
    camera_from_tag = perturb(facing, np.array([0.3, 0.5, roll, 0, 0, 0]))
    expected = camera.project(transform(camera_from_tag, layout.corners()))[0]
    picture = np.kron(tag_pattern("36h11", 7), np.ones((40, 40))).astype(np.uint8)
    lower_left_first = np.float32([[40, 360], [360, 360], [360, 40], [40, 40]]) - 0.5
    warp = cv2.getPerspectiveTransform(lower_left_first, np.float32((expected + 0.5) * 4 - 0.5))
    fine = cv2.warpPerspective(picture, warp, (1280, 960), borderValue=150)
    grey = cv2.resize(fine, (320, 240), interpolation=cv2.INTER_AREA)

    (tag,) = TagDetector("tag36h11").detect(np.dstack([grey] * 3))
    assert tag.id == 7
    np.testing.assert_allclose(tag.corners, expected, atol=0.6)
    np.testing.assert_allclose(tag.corners.mean(axis=0), expected.mean(axis=0), atol=0.15)
    assert np.abs(difference(camera_from_tag, locate_tag(tag.corners, layout, camera))).max() < 0.02


@pytest.mark.parametrize("shape", [(1, 1), (2, 500), (16, 16), (100, 17)])
def test_noise_of_any_size_holds_no_tag(shape):
    noise = np.random.default_rng(0).integers(0, 256, (*shape, 3), np.uint8)
    assert TagDetector("36h11").detect(noise) == []


def test_an_unknown_family_is_refused():
    with pytest.raises(InputError, match="36h11"):
        TagDetector("aruco")
