"""What the detector learns of camera and steel, against errors of known size."""

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

from hemap_common.geometry.poses import Pose2D
from hemap_common.geometry.surface import Surface
from hemap_common.sensors.camera import CameraSettings
from hemap_estimation.depth.alignment import align
from hemap_estimation.depth.comparison import Comparer
from hemap_estimation.depth.noise import NoiseModel, look_up
from hemap_estimation.depth.residuals import SPACING, Bend
from hemap_estimation.observations import Frame, View
from hemap_estimation.settings.depth import AlignmentSettings

CAMERA = CameraSettings().model()


@pytest.mark.parametrize("factor", [0.2, 1, 3])
def test_noise_is_learned_whatever_stands_before_the_model(factor):
    rng, model = np.random.default_rng(0), NoiseModel()
    for _ in range(5):
        depth, cosine = rng.uniform([[0.3], [0.1]], [[2.5], [1]], (2, 20_000))
        height = rng.normal(0, factor * (0.001 + 0.003 * depth**2))
        height[:8000] += 0.5
        table = model.learn(height, depth, cosine)
    depth = np.array([0.5, 1, 2])
    learned = look_up(table, depth, np.full(3, 0.6))
    assert learned == pytest.approx(factor * (0.001 + 0.003 * depth**2), rel=0.15)


def test_a_bend_is_interpolated_as_scipy_does():
    rng = np.random.default_rng(0)
    bend = Bend(np.array([1.0, -2, 0]), rng.normal(size=(5, 4, 3, 3)).astype(np.float32))
    axes = [start + SPACING * np.arange(n) for start, n in zip(bend.origin, (5, 4, 3), strict=True)]
    points = bend.origin + rng.uniform(0, 0.39, (200, 3))
    expected = RegularGridInterpolator(axes, bend.shifts)(points)
    assert bend.at(points) == pytest.approx(expected, abs=1e-5)


def compared(site, truth, distort=lambda depth: depth):
    """The last of 24 exact frames of `truth`, and the comparer that saw them."""
    comparer, rng = Comparer(site), np.random.default_rng(0)
    for x, y, yaw in rng.uniform([0.4, 0.4, -3], [1.1, 1.1, 3], (24, 3)):
        pose = Pose2D(x, y, yaw).matrix() @ CameraSettings().base_from_camera()
        depth = distort(np.nan_to_num(truth.render(CAMERA, pose).distance, posinf=0))
        view = View(Frame(0, depth.astype(np.float32), CAMERA), pose, 1e-5 * np.eye(6))
        frame = comparer.compare(view, align(site.surface, view, AlignmentSettings()))
    return frame, comparer


def test_a_disparity_error_is_learned(two_rooms):
    x, y = CAMERA.rays()[..., 0], CAMERA.rays()[..., 1]
    error = 0.008 - 0.01 * x + 0.012 * (x**2 + y**2)
    _, comparer = compared(two_rooms, two_rooms.surface, lambda z: z / (1 + error * z))
    scale, bias, across, _, bowl = comparer.as_built.distortion
    assert (scale + bias, across, bowl) == pytest.approx((0.008, -0.01, 0.012), abs=0.004)


def test_a_wavy_floor_is_learned(two_rooms):
    def wave(points):
        return 0.012 * np.sin(np.pi * points[:, 0]) * np.sin(np.pi * points[:, 1] + 1)

    nodes = np.stack(np.meshgrid(np.linspace(0, 3, 61), np.linspace(0, 1.5, 31)), -1).reshape(-1, 2)
    cells = np.arange(len(nodes)).reshape(31, 61)[:-1, :-1].reshape(-1, 1)
    walls = two_rooms.surface.faces[12:] + len(nodes)
    truth = Surface(
        np.vstack([np.column_stack([nodes, wave(nodes)]), two_rooms.surface.vertices]),
        np.vstack([cells + np.array([0, 1, 62]), cells + np.array([0, 62, 61]), walls]),
    )
    _, comparer = compared(two_rooms, truth)
    points = np.random.default_rng(1).uniform([0.1, 0.1, 0], [1.4, 1.4, 0], (300, 3))
    # A shift of the whole floor is the pose's as much as the floor's.
    assert np.std(comparer.as_built.bend.at(points)[:, 2] - wave(points)) < 0.3 * np.std(
        wave(points)
    )
