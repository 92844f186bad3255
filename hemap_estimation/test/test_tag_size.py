import numpy as np
import pytest

from hemap_common.geometry.poses import Pose2D, invert, transform
from hemap_common.geometry.primitives import box
from hemap_common.sensors.camera import Camera, CameraSettings, depth_sigma
from hemap_estimation.observations import Frame
from hemap_estimation.tags.size import TagRuler
from hemap_site.tags.layout import Tag, TagLayout

DEPTH, COLOUR = Camera.from_fov(212, 120, 1.518, 1.012), Camera.from_fov(640, 360, 1.2, 0.73)
WALL = box((-0.01, 0, 0.5), (0.02, 6, 1))
TAG = Tag.upright(0, np.array([0, 0, 0.2]), 0.0)
COLOUR_FROM_DEPTH = Pose2D(0.015, 0, 0.01).matrix()


def measure(true, stated, seed=0, depth_factor=1.0, sightings=12):
    """From places up to 50 degrees off the tag's normal, with the noise of depth and corners."""
    rng, ruler = np.random.default_rng(seed), TagRuler(stated)
    corners = transform(TAG.map_from_tag, TagLayout("36h11", true, ()).corners())
    for bearing, reach in rng.uniform([-0.9, 0.5], [0.9, 1.1], (sightings, 2)):
        base = Pose2D(reach * np.cos(bearing), reach * np.sin(bearing), bearing + np.pi)
        pose = base.matrix() @ CameraSettings().base_from_camera()
        depth = np.nan_to_num(WALL.render(DEPTH, pose).distance, posinf=0)
        depth += rng.normal(0, depth_sigma(depth, 1.0)) * (depth > 0)
        pixels = COLOUR.project(transform(COLOUR_FROM_DEPTH @ invert(pose), corners))[0]
        frame = Frame(0, depth * depth_factor, DEPTH)
        ruler.add(pixels + rng.normal(0, 0.5, (4, 2)), COLOUR, frame, COLOUR_FROM_DEPTH)
    return ruler.verdict()


@pytest.mark.parametrize("seed", range(6))
def test_a_wrong_size_is_corrected_and_a_right_one_is_kept(seed):
    true = np.random.default_rng(seed).uniform(0.08, 0.25)
    for factor in 0.5, 0.94, 1.25:
        size, (warning,) = measure(true, true * factor, seed)
        assert size == pytest.approx(true, rel=0.01) and f"{size:.3f} m" in warning
    assert measure(true, true, seed, depth_factor=1.02) == (true, [])


def test_depth_in_other_units_does_not_change_the_size():
    size, (warning,) = measure(0.16, 0.16, depth_factor=0.25, sightings=60)
    assert size == 0.16 and "--depth-scale" in warning


def test_too_little_depth_says_nothing():
    assert measure(0.16, 0.2, sightings=2) == (0.2, [])
    assert measure(0.16, 0.2, depth_factor=0) == (0.2, [])
