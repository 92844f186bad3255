"""The word "cleared", where it is weakest: beside walls, on bent plate and with no depth."""

import math
from dataclasses import replace

import numpy as np
import pytest

from hemap_common.geometry.poses import Pose2D, perturb
from hemap_common.geometry.primitives import box
from hemap_common.geometry.surface import Surface, merge
from hemap_estimation.detector import make_detector
from hemap_estimation.observations import View
from hemap_estimation.slam.ekf import pose_covariance
from hemap_sim.scene.objects import Debris
from hemap_sim.scoring import match_in, misses
from hemap_sim.settings import FIELD, WORN, Settings
from hemap_sim.world import World
from hemap_site.spec import KnownPart

POSE_ERROR = pose_covariance(0.01, 0.015)
BY_DEPTH = FIELD | {"colour.enabled": False}
ALONG_THE_WEST_WALL = [
    Pose2D(x, y, math.pi + 0.75 - y) for x in (1.0, 0.55) for y in (0.3, 0.55, 0.75, 0.95, 1.2)
]
TOWARD_THE_OPPOSITE_WALL = [Pose2D(0.6, y, 0) for y in (0.3, 0.75, 1.2)]


def inspect(site, objects, trial, seed=0, poses=ALONG_THE_WEST_WALL, truth=None):
    settings, rng = Settings.profile("default", trial), np.random.default_rng(seed)
    world = World(truth or site, objects, settings, seed)
    detector = make_detector(site, site.patches, settings)
    for world.true_pose in poses:
        error = rng.multivariate_normal(np.zeros(6), POSE_ERROR)
        detector.update(View(world.frame(), perturb(world.map_from_camera, error), POSE_ERROR))
    return world, detector.belief()


def cube(x, y, side=0.03):
    return Debris("cube", box((x, y, side / 2), [side] * 3), side)


def floor_near(site, x, y, reach):
    patches = site.patches
    return (patches.normals[:, 2] > 0.9) & (np.hypot(*(patches.points[:, :2] - [x, y]).T) < reach)


def test_a_cube_at_a_wall_is_found_wherever_the_bare_floor_is_cleared(two_rooms):
    places = [(0.015, 0.015), (0.015, 0.4), (0.015, 0.75), (0.015, 1.1), (0.015, 1.485)]
    poses, claims = ALONG_THE_WEST_WALL + TOWARD_THE_OPPOSITE_WALL, []
    for seed in range(4):
        _, bare = inspect(two_rooms, [], BY_DEPTH, seed, poses)
        world, belief = inspect(two_rooms, [cube(*at) for at in places], BY_DEPTH, seed, poses)
        pairs = match_in(world, belief.findings, "cubes")
        cleared = [bare.cleared[floor_near(two_rooms, *at, 0.018)].any() for at in places]
        assert set(np.flatnonzero(cleared)) <= set(pairs)
        assert not any(miss.cleared for miss in misses(world, pairs, two_rooms.patches, belief))
        claims.append(any(cleared))
    # A wall that is bent far enough inward may have a board on it, so its foot is not cleared.
    assert sum(claims) >= 3


@pytest.mark.parametrize("seed", range(4))
def test_bends_and_welds_are_no_findings(two_rooms, seed):
    _, belief = inspect(two_rooms, [], WORN, seed)
    assert belief.findings == []
    assert belief.cleared[floor_near(two_rooms, 0.3, 0.75, 0.25)].mean() > 0.6


def test_a_wide_low_object_is_not_taken_for_a_bend(two_rooms):
    board = Debris("board", box((0.25, 0.75, 0.01), (0.3, 0.6, 0.02)), 0.02)
    # The board leaves too little plate in view for colour to learn its rust.
    _, belief = inspect(two_rooms, [board], BY_DEPTH)
    (finding,) = belief.findings
    assert finding.position == pytest.approx(board.centre, abs=0.05)
    assert not belief.cleared[floor_near(two_rooms, 0.25, 0.75, 0.14)].any()


def test_two_bodies_on_one_flat_thing_are_two_findings(two_rooms):
    parts = [box((0.3, y, 0.03), (0.06, 0.06, 0.06)) for y in (0.65, 0.85)]
    strip = box((0.3, 0.75, 0.006), (0.06, 0.2, 0.012))
    _, belief = inspect(two_rooms, [Debris("pair", merge([*parts, strip]), 0.06)], {})
    assert sorted(f.position[1] for f in belief.findings) == pytest.approx([0.65, 0.85], abs=0.04)


def test_a_puddle_is_neither_cleared_nor_unseen(two_rooms):
    world = World(two_rooms, [], Settings(), 0)
    detector = make_detector(two_rooms, two_rooms.patches, Settings())
    for world.true_pose in ALONG_THE_WEST_WALL:
        frame, pose = world.frame(), world.map_from_camera
        exact = two_rooms.surface.render(frame.camera, pose).distance.clip(max=9)
        points = frame.camera.rays() * exact[..., None] @ pose[:3, :3].T + pose[:3, 3]
        frame.depth[np.linalg.norm(points - [0.25, 0.75, 0], axis=2) < 0.12] = 0
        detector.update(View(frame, pose, POSE_ERROR))
    belief, puddle = detector.belief(), floor_near(two_rooms, 0.25, 0.75, 0.08)
    assert belief.no_depth[puddle].all()
    assert not belief.cleared[puddle].any()
    assert not belief.no_depth[two_rooms.patches.points[:, 0] > 1.5].any()
    assert belief.no_depth.sum() < 1.2 * floor_near(two_rooms, 0.25, 0.75, 0.13).sum()


def test_nothing_is_cleared_where_a_known_part_would_excuse_an_object(two_rooms):
    part = KnownPart(name="pump", position=(0.3, 0.75, 0.05), size=(0.2, 0.2, 0.1))
    inside = floor_near(two_rooms, 0.3, 0.75, 0.1)
    assert inspect(two_rooms, [], {})[1].cleared[inside].all()
    assert not inspect(replace(two_rooms, known_parts=(part,)), [], {})[1].cleared[inside].any()


def test_what_a_scan_missed_is_no_finding_but_an_object_elsewhere_is(two_rooms):
    import trimesh

    crate = box((0.25, 0.4, 0.1), (0.2, 0.2, 0.2))
    vertices, faces = trimesh.remesh.subdivide_to_size(crate.vertices, crate.faces, 0.02)
    scanned = Surface(vertices, faces[vertices[faces][..., 2].max(axis=1) < 0.08])
    truth, site = (
        replace(two_rooms, surface=merge([two_rooms.surface, s])) for s in (crate, scanned)
    )
    _, belief = inspect(site, [cube(0.3, 1.1)], {}, truth=truth)
    (finding,) = belief.findings
    assert finding.position == pytest.approx([0.3, 1.1, 0.015], abs=0.03)
