"""Poses, the camera, surface queries, the cloud's index and the grid, against plain versions."""

import math
import pickle

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from hemap_common.errors import InputError
from hemap_common.geometry.poses import Pose2D, invert, perturb, transform, wrap_angle
from hemap_common.geometry.primitives import box, cylinder
from hemap_common.geometry.scanlines import covered_nodes, touched_cells
from hemap_common.geometry.surface import Surface
from hemap_common.sensors.camera import Camera, CameraSettings, depth_sigma


def test_poses_agree_with_scipy():
    rng = np.random.default_rng(0)
    for twist in [np.zeros(6), *rng.normal(size=(20, 6))]:
        start = Pose2D(*rng.uniform(-3, 3, 3))
        assert Pose2D.from_matrix(start.matrix(0.3)) == pytest.approx(start)
        pose, points = perturb(start.matrix(), twist), rng.normal(size=(5, 3))
        stepped = Rotation.from_rotvec(twist[:3]).apply(points) + twist[3:]
        expected = Rotation.from_euler("z", start.yaw).apply(stepped) + np.array([*start[:2], 0])
        np.testing.assert_allclose(transform(pose, points), expected, atol=1e-12)
        np.testing.assert_allclose(invert(pose), np.linalg.inv(pose), atol=1e-12)


def test_angles_wrap():
    assert [wrap_angle(a) for a in (0, math.pi, 7)] == pytest.approx([0, -math.pi, 7 - math.tau])


def test_rays_project_to_their_own_pixels():
    camera = Camera(13, 7, 10, 11, 6.2, 3.4)
    pixels, inside = camera.project(2.5 * camera.rays())
    np.testing.assert_allclose(pixels, np.dstack(np.meshgrid(range(13), range(7))), atol=1e-5)
    assert inside.all()
    assert not camera.project(np.array([[0, 0, -1.0], [9, 0, 1]]))[1].any()
    np.testing.assert_allclose(camera.strided(3).rays(), camera.rays()[::3, ::3], atol=1e-6)


def test_the_image_spans_the_field_of_view():
    camera = Camera.from_fov(100, 50, math.pi / 2, math.pi / 2)
    assert camera.project(np.array([1, -1, 1.0]))[0] == pytest.approx([99.5, -0.5])


def test_an_uncalibrated_camera_is_refused():
    with pytest.raises(InputError, match="not calibrated"):
        Camera(640, 480, 0, 0, 0, 0)


def test_the_optical_axis_meets_the_floor_ahead():
    mount = CameraSettings().base_from_camera()
    point = transform(mount, np.array([0, 0, 0.218 / math.sin(0.156)]))
    assert point == pytest.approx([0.04 + 0.218 / math.tan(0.156), 0, 0])
    assert np.linalg.det(mount) == pytest.approx(1)


def test_depth_noise_head_on():
    assert depth_sigma(np.array(2.0), np.array(1.0)) == pytest.approx(0.0183146)


@pytest.mark.parametrize("offset", [0, 700])
def test_render_agrees_with_rays(builtin_site, offset):
    surface = Surface(builtin_site.surface.vertices + offset, builtin_site.surface.faces)
    camera, rng = Camera.from_fov(106, 60, 1.5, 1.0), np.random.default_rng(1)
    places = builtin_site.grid.centres(*np.nonzero(builtin_site.grid.region >= 0)) + offset
    for x, y in rng.choice(places, 8):
        pose = Pose2D(x, y, rng.uniform(-3, 3)).matrix(offset) @ CameraSettings().base_from_camera()
        cast = surface.cast(pose[:3, 3], camera.rays() @ pose[:3, :3].T).distance
        assert np.isclose(surface.render(camera, pose).distance, cast, atol=1e-4).mean() > 0.999
        culled = surface.render(camera, pose, far=1.0).distance
        assert np.isclose(culled, cast, atol=1e-4)[cast < 1].mean() > 0.995


def test_queries_on_a_box_far_from_the_origin():
    centre = np.array([4000.0, -900, 30])
    cube = pickle.loads(pickle.dumps(box(centre, (2, 2, 2))))
    eye = centre + np.array([3.0001, 0.2, 0.1])
    hits = cube.cast(eye, np.array([[-1.0, 0, 0], [1, 0, 0]]))
    assert hits.distance == pytest.approx([2.0001, np.inf], abs=1e-6)
    assert hits.face[1] == -1
    assert cube.closest(eye[None])[0][0] - centre == pytest.approx([1, 0.2, 0.1], abs=1e-6)
    assert cube.visible(eye, centre + np.array([[1, 0, 0], [-1, 0, 0]])).tolist() == [True, False]


def test_solids_are_closed_and_wound_outward():
    def volume(solid):
        return np.linalg.det(solid.corners).sum() / 6

    assert volume(box((1, 2, 3), (1, 2, 3), yaw=0.4)) == pytest.approx(6)
    assert volume(cylinder((1, 0, 0), (1, 3, 4), 1, sides=200)) == pytest.approx(5 * math.pi, 1e-3)


def test_touched_cells_are_those_of_dense_samples():
    rng = np.random.default_rng(4)
    # Samples crowd toward edges and corners, where a cell is most easily missed.
    weights = rng.dirichlet([0.4] * 3, 40_000)
    extra = total = 0
    for triangle in rng.uniform(0, 12, (40, 3, 3)):
        touched = touched_cells(triangle[None], 4, 8, (12, 12))
        points = weights @ triangle
        x, y, _ = points[(points[:, 2] > 4) & (points[:, 2] < 8)].astype(int).T
        assert touched[y, x].all()
        total += touched.sum()
        touched[y, x] = False
        extra += touched.sum()
    assert extra < 0.03 * total


def test_covered_nodes_are_those_with_positive_barycentric_weights():
    nodes = np.indices((10, 10)).reshape(2, -1).T
    for triangle in np.random.default_rng(5).uniform(0, 9, (30, 3, 2)):
        weights = np.insert(nodes, 2, 1, axis=1) @ np.linalg.inv(np.insert(triangle, 2, 1, axis=1))
        found = covered_nodes(triangle[None])[0]
        assert sorted(found.tolist()) == nodes[(weights >= 0).all(axis=1)].tolist()
