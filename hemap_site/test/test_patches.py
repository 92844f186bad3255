"""The reference cloud and the placing of tags."""

import numpy as np
import pytest

from hemap_common.geometry.poses import Pose2D, invert, transform
from hemap_common.geometry.primitives import box
from hemap_common.geometry.surface import Surface
from hemap_common.sensors.camera import MAX_INCIDENCE, CameraSettings
from hemap_site.reference import ReferenceSettings, reference_cloud


def test_the_patches_of_a_room_are_its_floor_and_inner_walls(build, room):
    patches = build(*room(wall=0.003)).patches
    upward = patches.normals[:, 2] > 0.9
    assert patches.areas[upward].sum() == pytest.approx(2 * 1.5, rel=0.02)
    assert patches.areas[~upward].sum() == pytest.approx(7 * 0.5, rel=0.03)
    assert (np.abs(patches.points - (1, 0.75, 0.25)) <= np.add((1, 0.75, 0.25), 1e-9)).all()
    assert (np.einsum("ij,ij->i", patches.normals, (1, 0.7, 0.3) - patches.points) > 0).all()
    assert patches.inspectable.all()


def test_winding_and_repeated_faces_change_nothing(build, two_rooms):
    faces = np.tile(two_rooms.surface.faces, (2, 1))
    flipped = np.random.default_rng(0).random(len(faces)) < 0.5
    faces[flipped] = faces[flipped, ::-1]
    patches = build(Surface(two_rooms.surface.vertices, faces)).patches
    for name in ("points", "normals", "inspectable"):
        np.testing.assert_allclose(
            getattr(patches, name), getattr(two_rooms.patches, name), atol=1e-9
        )


def test_a_crate_buries_the_floor_and_its_top_is_out_of_sight(build, room):
    patches = build(*room(), box((1, 0.75, 0.15), (0.4, 0.4, 0.3))).patches
    within = (np.abs(patches.points[:, :2] - (1, 0.75)) < 0.199).all(axis=1)
    assert patches.points[within, 2] == pytest.approx(0.3)
    assert patches.areas[within].sum() == pytest.approx(0.16, rel=0.1)
    assert not patches.inspectable[within].any()


def test_a_sheet_has_patches_on_both_sides(build, room):
    sheet = Surface([[1, 0, 0], [1, 0.6, 0], [1, 0.6, 0.6], [1, 0, 0.6]], [[0, 1, 2], [0, 2, 3]])
    patches = build(*room(), sheet).patches
    sides = patches.normals[np.isclose(patches.points[:, 0], 1), 0]
    assert (sides > 0).sum() == (sides < 0).sum() == 12 * 10


@pytest.mark.parametrize("name", ["builtin_site", "paper_site"])
def test_what_the_camera_sees_is_inspectable(request, name):
    site, mount = request.getfixturevalue(name), CameraSettings()
    hidden = ~site.patches.inspectable
    points, normals = site.patches.points[hidden], site.patches.normals[hidden]
    rng = np.random.default_rng(1)
    seen = np.zeros(len(points), bool)
    for x, y in rng.choice(site.grid.centres(*np.nonzero(site.grid.region >= 0)), 1500):
        pose = Pose2D(x, y, rng.uniform(0, 7)).matrix(site.floor_z) @ mount.base_from_camera()
        local = transform(invert(pose), points)
        facing = np.einsum("ij,ij->i", pose[:3, 3] - points, normals)
        distance = np.linalg.norm(local, axis=1)
        framed = mount.model().project(local)[1] & (distance > 0.2) & (distance < 2)
        framed &= facing > distance * np.cos(MAX_INCIDENCE)
        seen[framed] |= site.surface.visible(pose[:3, 3], points[framed], slack=2e-4)
    assert 0 < hidden.mean() < 0.03
    assert seen.sum() <= 2  # The search is over a lattice of poses, and this is not.


def test_patches_belong_to_their_side_of_a_wall(two_rooms):
    x = two_rooms.patches.points[:, 0]
    clear_of_door = np.abs(two_rooms.patches.points[:, 1] - 0.75) > 0.45
    np.testing.assert_array_equal(two_rooms.patches.region[clear_of_door], x[clear_of_door] > 1.5)


def test_the_papers_cloud_is_uniform_and_has_outer_faces(build, room):
    site = build(*room())
    settings = ReferenceSettings.profile("paper", {"points": 5000, "sampling": "uniform"})
    cloud = reference_cloud(site, settings)
    inner = (np.abs(cloud.points[:, :2] - (1, 0.75)) < (1.001, 0.751)).all(axis=1)
    assert len(cloud) == 5000
    assert np.percentile(cloud.points[:, 2], [0, 50, 100]) == pytest.approx([0.02, 0.26, 0.5], 0.05)
    assert cloud.areas[inner].sum() == pytest.approx(7 * 0.48, rel=0.06)
    assert (np.einsum("ij,ij->i", cloud.normals, (1, 0.7, 0.3) - cloud.points)[inner] > 0).all()
    assert cloud.inspectable[inner].mean() > 0.99
    assert cloud.inspectable[~inner].mean() < 0.05
    np.testing.assert_array_equal(reference_cloud(site, settings).points, cloud.points)
    assert reference_cloud(site, ReferenceSettings()) is site.patches


def test_the_papers_points_are_drawn_on_the_whole_mesh_and_then_cropped(paper_site):
    cloud = reference_cloud(paper_site, ReferenceSettings.profile("paper"))
    assert len(cloud) == pytest.approx(15_000, rel=0.1)


def test_placed_tags_lie_flat_and_most_views_have_one(builtin_site):
    site, rng = builtin_site, np.random.default_rng(2)
    poses = np.array([tag.map_from_tag for tag in site.tags.tags])
    corners = np.array([transform(pose, 1.25 * site.tags.corners()) for pose in poses])
    gaps = site.surface.closest(corners.reshape(-1, 3))[0] - corners.reshape(-1, 3)
    assert np.linalg.norm(gaps, axis=1).max() < 0.005

    places = rng.choice(site.grid.centres(*np.nonzero(site.grid.region >= 0)), 300)
    lenses = np.insert(places, 2, 0.218, axis=1)[:, None]
    sight = poses[:, :3, 3] - lenses
    distance = np.linalg.norm(sight, axis=2)
    seen = (distance < 3) & (-(sight * poses[:, :3, 2]).sum(axis=2) > np.cos(1.22) * distance)
    seen &= site.surface.visible(lenses[:, None], corners).all(axis=2)
    assert seen.sum(axis=1).min() >= 2
    off_axis = np.arctan2(sight[..., 1], sight[..., 0]) - rng.uniform(0, 7, (300, 1))
    assert (seen & (np.cos(off_axis) > np.cos(0.55))).any(axis=1).mean() > 0.6


def test_doubtful_tags_are_named(build, two_rooms_surface):
    tags = {"poses": [{"id": 4, "position": (750, 0, 200), "facing": 0}]}
    warnings = " ".join(build(two_rooms_surface, tags=tags).warnings)
    assert "from any structure: 4" in warnings
    assert "From 100% of the reachable floor no listed tag" in warnings
