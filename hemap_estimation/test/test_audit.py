import json
from dataclasses import replace
from itertools import combinations

import cv2
import numpy as np
import pytest

from hemap_common.errors import InputError
from hemap_common.geometry.poses import Pose2D, perturb, transform
from hemap_common.geometry.primitives import box
from hemap_common.geometry.surface import Surface, merge
from hemap_common.sensors.camera import Camera
from hemap_estimation.audit import pipeline, sampling
from hemap_estimation.audit.compositing import blur_of, plant_parts
from hemap_estimation.audit.hardware import KINDS, Metal, Part, draw_shape
from hemap_estimation.audit.pipeline import AuditPlan, audit
from hemap_estimation.audit.places import PLACES, Block, PlacementSampler
from hemap_estimation.audit.planting import (
    AlignedCamera,
    fill_in_local_fits,
    measure_local_fit,
    plant,
)
from hemap_estimation.audit.plot import draw_audit
from hemap_estimation.observations import Frame, Photo, View
from hemap_estimation.results import Belief, Finding, FlatBelief, FrameResult
from hemap_estimation.settings import EstimationSettings
from hemap_site.build import build_site
from hemap_site.spec import SiteSpec

SETTINGS = EstimationSettings()
CAMERA = Camera.from_fov(212, 120, 1.5, 1.0)
UP, WEST = np.array([0, 0, 1.0]), np.array([-1.0, 0, 0])


def camera_at(x, y, yaw):
    return Pose2D(x, y, yaw).matrix() @ SETTINGS.camera.base_from_camera()


POSE = camera_at(0.8, 0.25, 0)
BY_THE_WALL = Block(
    np.full(3, 0.06), Pose2D(1.46, 0.25, 0).matrix(0.03), np.array([UP, WEST]), 0, False
)


def photograph(scene, pose=POSE, seed=0, sigma=0.002):
    """With noise in the disparity, which is the same whatever the scene."""
    noise = np.random.default_rng(seed).normal(0, sigma, (CAMERA.height, CAMERA.width))
    ideal = scene.render(CAMERA, pose).distance
    return np.where(np.isfinite(ideal), 1 / (1 / ideal + noise), 0).astype(np.float32)


def planted(model, cube, depth, scale=1.0):
    aligned = AlignedCamera(CAMERA, POSE, scale)
    (fit,) = fill_in_local_fits([measure_local_fit(model, cube, depth, aligned)])
    return plant(model, {cube: fit}, depth, aligned)[0]


@pytest.mark.parametrize("shift", [(0, 0, 0), (-0.012, 0, 0.008), (0.01, 0, -0.01)])
def test_a_planted_cube_looks_like_one_in_the_space_as_built(two_rooms_surface, shift):
    def built(surface):
        return Surface(surface.vertices + shift, surface.faces)

    bare = 1.01 * photograph(built(two_rooms_surface))
    real = 1.01 * photograph(built(merge([two_rooms_surface, BY_THE_WALL.surface])))
    virtual = planted(two_rooms_surface, BY_THE_WALL, bare, scale=1.01)
    on_cube = np.abs(real - bare) > 1e-4
    assert on_cube.sum() > 100
    # To a third of the noise, so a cube with no noise, or with other noise, would fail.
    assert (np.abs(virtual - real) > 3e-4).sum() < 0.05 * on_cube.sum()


def test_a_cube_stays_behind_what_hides_it_and_fills_no_hole(two_rooms_surface):
    post = box((1.2, 0.265, 0.1), (0.02, 0.02, 0.2))
    for model in two_rooms_surface, merge([two_rooms_surface, post]):
        bare = photograph(merge([two_rooms_surface, post]))
        real = photograph(merge([two_rooms_surface, post, BY_THE_WALL.surface]))
        bare[::4] = real[::4] = 0
        virtual = planted(model, BY_THE_WALL, bare)
        assert (virtual != bare).sum() > 30 and not virtual[::4].any()
        assert virtual == pytest.approx(real, abs=0.001)


def test_a_cube_before_something_unmodelled_has_its_own_shape(two_rooms_surface):
    crate = box((1.4, 0.25, 0.1), (0.1, 0.3, 0.2))
    cube = Block(np.full(3, 0.06), Pose2D(1.25, 0.25, 0.4).matrix(0.03), UP[None], 0, False)
    virtual = planted(two_rooms_surface, cube, photograph(merge([two_rooms_surface, crate])))
    ideal = cube.surface.render(CAMERA, POSE).distance
    errors = 1 / virtual[np.isfinite(ideal)] - 1 / ideal[np.isfinite(ideal)]
    assert abs(errors.mean()) < 0.001 and errors.std() == pytest.approx(0.002, rel=0.3)


def test_a_black_block_leaves_a_hole_and_a_mirror_shows_the_wall_behind(two_rooms_surface):
    model, bare = two_rooms_surface, photograph(two_rooms_surface, sigma=1e-6)
    board = Block(np.array([0.04, 0.3, 0.4]), Pose2D(1.3, 0.25, 0).matrix(0.2), UP[None], 0, False)
    covered = board.surface.render(CAMERA, POSE).distance < bare
    black = planted(model, replace(board, finish="black"), bare)
    assert np.mean(((black == 0) & (bare > 0)) != covered) < 0.002 < covered.mean()
    # A mirror shows the room as reflected in its plane, x = 1.28. The middle wall is behind it.
    outer = model.faces[:-24]
    image = photograph(Surface(model.vertices * (-1, 1, 1) + (2.56, 0, 0), outer), sigma=1e-6)
    beyond = covered & (image > 0)
    mirror = planted(model, replace(board, finish="mirror"), bare)
    assert beyond.sum() > 100
    assert np.mean(np.abs(mirror - image)[beyond] < 0.005) > 0.95


def test_a_block_is_not_drawn_through_a_mirror_before_it(two_rooms_surface):
    pose, sides = Pose2D(1.3, 0.25, 0).matrix(0.2), np.array([0.04, 0.3, 0.4])
    blocks = [Block(sides, pose, UP[None], 0, False, "mirror"), BY_THE_WALL]
    bare, aligned = photograph(two_rooms_surface), AlignedCamera(CAMERA, POSE, 1.0)
    fits = {b: measure_local_fit(two_rooms_surface, b, bare, aligned) for b in blocks}
    on_mirror, on_cube = plant(two_rooms_surface, fits, bare, aligned)[1]
    assert on_cube == 0 < on_mirror


def test_cubes_touch_what_their_place_says_and_cut_into_nothing(two_rooms_surface):
    shelf = box((0.75, 1.4, 0.05), (0.6, 0.2, 0.1))
    spec = SiteSpec(mesh="shelf", start=(0.75, 0.75, 0))
    site = build_site(spec, merge([two_rooms_surface, shelf]))
    sampler = PlacementSampler(site, site.patches, site.patches.inspectable)
    rng = np.random.default_rng(0)
    drawn = [
        sampler.draw_block(np.full(3, rng.uniform(0.01, 0.09)), PLACES[n % 3], rng)
        for n in range(300)
    ]
    cubes = [cube for cube in drawn if cube]
    assert {(c.place, c.on_ledge) for c in cubes} >= {("corner", False), ("wall", True)}
    for cube in cubes:
        gaps = site.surface.cast(cube.centre, -cube.contacts).distance - cube.size / 2
        assert gaps[0] == pytest.approx(0, abs=1e-4) and gaps[1:] == pytest.approx(0, abs=1e-4)
        assert cube.centre[2] - cube.size / 2 == pytest.approx(0.1 * cube.on_ledge, abs=1e-4)
        low, high = cube.surface.bounds[:, :2]
        assert low.min() > -0.005 and (high < (3.005, 1.505)).all()
        assert np.linalg.norm(site.patches.points[cube.patch, :2] - cube.centre[:2]) < 0.03


def tour(scene):
    poses = [camera_at(x, 0.75, yaw + x) for x in (0.6, 0.9) for yaw in np.arange(5) * 1.26]
    return [
        View(Frame(n, photograph(scene, pose, n), CAMERA), pose, np.eye(6) * 1e-5)
        for n, pose in enumerate(poses)
    ]


@pytest.fixture(scope="module")
def views(two_rooms):
    return tour(two_rooms.surface)


def test_the_detector_finds_large_cubes_and_not_tiny_ones(two_rooms, views):
    large = audit(two_rooms, views, SETTINGS, AuditPlan(passes=4, per_pass=4, sizes=(0.07, 0.09)))
    tiny = audit(two_rooms, views, SETTINGS, AuditPlan(passes=2, per_pass=4, sizes=(0.002, 0.003)))
    assert len(large.cubes.outcomes) >= 10 and large.cubes.populations["cleared"].curve.hits.all()
    assert not any(outcome.found for outcome in tiny.cubes.outcomes)
    assert large.cubes.misses_on_cleared == tiny.cubes.misses_on_cleared == []


class Boaster:
    """Clears everything for 3 cm and always reports `findings`, whatever it is shown."""

    def __init__(self, cloud, findings=()):
        everywhere = np.ones(len(cloud), bool)
        clearance = np.full(len(cloud), 0.03, np.float32)
        self._belief = Belief(
            list(findings), 0.0 * everywhere, clearance, everywhere, 0.03, 0.08, 1
        )

    def update(self, view):
        return FrameResult(True, 1.0, view.map_from_camera, False)

    def belief(self):
        return self._belief


def test_a_detector_that_clears_what_it_cannot_see_is_caught(two_rooms, views, monkeypatch):
    lattice = [(x, y, 0.02) for x in np.arange(0.1, 1.5, 0.25) for y in np.arange(0.1, 1.5, 0.25)]
    always = [Finding(np.array(place), np.full(3, 0.01), 1.0) for place in lattice]
    monkeypatch.setattr(pipeline, "make_detector", lambda _, cloud, __: Boaster(cloud, always))
    plan = AuditPlan(passes=12, per_pass=6, seed=4)
    result = audit(two_rooms, views[:2], SETTINGS, plan)
    document = json.loads(json.dumps(result.document(), allow_nan=False))
    promised = sum(cube["size"] >= 0.03 for cube in document["objects"])
    assert document["found"] == document["stray_findings"] == 0
    assert 0 < document["misses_on_cleared"] == promised < document["planted"]
    assert document["planted_on_cleared"] == promised
    assert document["populations"]["cleared"]["a90_95"] is None
    assert f"Misses on cleared surface: {promised}." in result.text()
    awkward = document["awkward"]
    assert 0 < awkward["planted"] == awkward["misses_on_cleared"] == awkward["cleared_under"]
    assert min(min(block["sides"]) for block in awkward["objects"]) >= 0.03
    assert f"Awkward objects missed on cleared surface: {awkward['planted']} of" in result.text()
    assert draw_audit(replace(result, site="$^$")).startswith(b"\x89PNG")
    assert audit(two_rooms, views[:2], SETTINGS, plan).document() == result.document()


def test_frames_of_another_space_are_refused(two_rooms):
    elsewhere = Surface(
        two_rooms.surface.vertices * 1.5 - (0.4, 0.4, 0.15), two_rooms.surface.faces
    )
    with pytest.raises(InputError, match="do not fit"):
        audit(two_rooms, tour(elsewhere), SETTINGS, AuditPlan())


def test_objects_are_dealt_apart_and_evenly_between_the_populations(two_rooms):
    sampler = PlacementSampler(two_rooms, two_rooms.patches, two_rooms.patches.inspectable)
    surfaces, rng = sampling.Surfaces(sampler, sampler), np.random.default_rng(1)
    passes = sampling.deal(sampling.parts((0.01, 0.06), 0.02), surfaces, 60, 3, rng)
    assert [len(own) for own in passes] == [20] * 3
    assert sum(sum(own.values()) for own in passes) == 30
    assert {part.name for own in passes for part in own} == set(KINDS)
    for own in passes:
        assert min(a.distance(b.centre) for a, b in combinations(own, 2)) >= sampling.SPACING
        assert [part.surface.bounds[0, 2] for part in own] == pytest.approx([0] * 20, abs=1e-4)


@pytest.mark.parametrize("sigmas", [(0.8, 0.8), (3, 1), (1.2, 4)])
def test_the_blur_of_an_image_is_measured_along_each_axis(sigmas):
    rng = np.random.default_rng(0)
    squares = rng.uniform(40, 220, (8, 10, 1)).repeat(50, axis=0).repeat(50, axis=1)
    image = cv2.GaussianBlur(squares.repeat(3, axis=2), (0, 0), sigmas[0], sigmaY=sigmas[1])
    measured = blur_of(rng.normal(image, 1).astype(np.uint8))
    assert measured == pytest.approx(sigmas, rel=0.3)


def test_a_planted_washer_has_a_hole_and_the_images_noise_and_stays_behind_walls(two_rooms_surface):
    camera, rng = Camera.from_fov(640, 360, 1.2, 0.73), np.random.default_rng(0)
    bare = rng.normal(150, 4, (360, 640, 3)).astype(np.uint8)
    shape, black = draw_shape("washer", 0.16, rng), Metal(np.full(3, 0.05), 0.2, 1.0)
    sides = np.ptp(shape.bounds, axis=0)
    poses = (Pose2D(x, 0.25, 0).matrix(sides[2] / 2) for x in (1.35, 1.7))
    parts = [Part(sides, pose, UP[None], 0, False, shape=shape, metal=black) for pose in poses]
    image, counts = plant_parts(two_rooms_surface, parts, bare, camera, POSE, np.ones(2), rng)
    solid = parts[0].surface.render(camera, POSE).face >= 0
    assert counts == pytest.approx([solid.sum(), 0], rel=0.05)
    inside = cv2.erode(solid.astype(np.uint8), np.ones((7, 7))) > 0
    assert image[inside].mean() < 90
    assert (image[inside, 0] - image[inside, 1].astype(int)).std() == pytest.approx(5.7, rel=0.25)
    hole = cv2.floodFill(solid.astype(np.uint8), None, (0, 0), 1)[1] == 0
    assert image[hole].mean() > image[inside].mean() + 30
    assert (image == bare)[cv2.dilate(solid.astype(np.uint8), np.ones((31, 31))) == 0].all()


def test_a_detector_that_clears_hardware_that_it_cannot_see_is_caught(
    two_rooms, views, monkeypatch
):
    everywhere, changed = np.ones(len(two_rooms.patches), bool), []
    photo = Photo(np.full((120, 212, 3), 120, np.uint8), CAMERA, np.eye(4))

    class Blind(Boaster):
        def update(self, view):
            changed.append((shown := view.frame.photo()) and (shown.pixels != 120).any())
            return super().update(view)

        def belief(self):
            flat = FlatBelief(everywhere, everywhere, 0.02, None, 1, 0, None)
            return replace(super().belief(), flat=flat)

    monkeypatch.setattr(pipeline, "make_detector", lambda _, cloud, __: Blind(cloud))
    coloured = [replace(view, frame=replace(view.frame, photo=lambda: photo)) for view in views[:2]]
    result = audit(two_rooms, coloured, SETTINGS, AuditPlan(passes=2, per_pass=15))
    flat = json.loads(json.dumps(result.document()))["flat"]
    promised = sum(part["size"] >= 0.02 for part in flat["objects"])
    assert 0 < flat["misses_on_cleared"] == promised < flat["planted"] == 20
    assert f"cleared for their size: {promised}." in result.text()
    assert any(changed) and not any(changed[:2])
    assert draw_audit(result).startswith(b"\x89PNG")


def test_a_space_with_no_level_floor_is_audited_on_its_slope(two_rooms_surface, monkeypatch):
    tilt = perturb(np.eye(4), np.array([0.5, 0, 0, 0, 0, 0]))
    closed = merge([two_rooms_surface, box((1.5, 0.75, 0.61), (3.04, 1.54, 0.02))])
    wing = Surface(transform(tilt, closed.vertices), closed.faces)
    site = build_site(SiteSpec(mesh="wing", up="z"), wing)
    pose = tilt @ POSE
    views = [View(Frame(0, photograph(wing, pose), CAMERA), pose, np.eye(6) * 1e-5)]
    monkeypatch.setattr(pipeline, "make_detector", lambda _, cloud, __: Boaster(cloud))
    result = audit(site, views, SETTINGS, AuditPlan(passes=1, awkward_passes=0), robot=False)
    assert site.floor is None and len(result.cubes.outcomes) >= 4
    for cube in (outcome.block for outcome in result.cubes.outcomes):
        assert cube.contacts[0] == pytest.approx(tilt[:3, 2], abs=0.01)
        assert cube.centre @ tilt[:3, 2] == pytest.approx(cube.size / 2, abs=0.001)
