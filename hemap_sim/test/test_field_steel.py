"""The field trial's space and robot, against the figures that the trial states."""

import math

import numpy as np
import pytest
from scipy.ndimage import binary_dilation, binary_erosion

from hemap_common.geometry.poses import Pose2D, difference, transform
from hemap_common.geometry.primitives import box
from hemap_common.geometry.surface import Surface, merge
from hemap_sim.scene.objects import place_objects
from hemap_sim.scene.structure.as_built import draw_sizes
from hemap_sim.scene.structure.bend import Bend, dice
from hemap_sim.scene.structure.floor_finish import FloorFinish
from hemap_sim.sensors.ray_casting import Scene
from hemap_sim.sensors.rig import DEPTH_CAMERA
from hemap_sim.settings import FIELD, WORN, Settings, WorldSettings
from hemap_sim.world import World
from hemap_site.build import build_site
from hemap_site.spec import SiteSpec

RNG = np.random.default_rng
DOWN = np.array([0, 0, -1.0])


def world_with(site, seed=0, **world):
    return World(site, [], Settings(world=WorldSettings(**world)), seed)


def area(surface):
    a, b, c = surface.corners.transpose(1, 0, 2)
    return np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2


def test_each_size_is_drawn_from_half_to_one_and_a_half_times_its_figure():
    worn = Settings.profile("default", WORN).world
    figures = {"bend": 0.01, "weld": 0.008, "puddles": 0.03, "gloss": 0.2, "tag_plates": 0.003}
    figures |= {"depth_noise": 1, "repeating_noise": 0.35, "holes": 0.03, "baseline": 0.05}
    figures |= {"fattening": 2, "disparity_error": 0.01, "slip": 0.05}
    trials = [draw_sizes(worn, RNG(seed)) for seed in range(300)]
    factors = np.array([[getattr(t, name) / f for name, f in figures.items()] for t in trials])
    assert factors.min(axis=0) == pytest.approx(0.5, abs=0.03)
    assert factors.max(axis=0) == pytest.approx(1.5, abs=0.03)
    assert np.abs(np.corrcoef(factors.T) - np.eye(len(figures))).max() < 0.25


def test_the_bend_has_its_sigma_and_changes_sign_about_every_metre():
    line = np.arange(0, 100, 0.02)[:, None] * [0.6, 0.8, 0]
    shifts = np.hstack([Bend(0.005, RNG(seed)).shift(line) for seed in range(10)])
    assert shifts.std() == pytest.approx(0.005, rel=0.05)
    assert (np.diff(shifts > 0, axis=0)).sum(axis=0).mean() == pytest.approx(100, rel=0.1)
    bend = Bend(0.015, RNG(0))
    assert bend.drawn(bend.built(line)) == pytest.approx(line, abs=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_dicing_keeps_the_surface(seed):
    soup = Surface(RNG(seed).uniform(-1, 1, (30, 3)), np.arange(30).reshape(-1, 3))
    diced = dice(soup, 0.15)
    assert area(diced) == pytest.approx(area(soup))
    assert np.ptp(diced.corners, axis=1).max() <= 0.15 + 1e-6
    assert soup.closest(diced.vertices)[0] == pytest.approx(diced.vertices, abs=1e-4)


def test_bending_opens_no_crack_at_a_t_junction():
    # One long triangle, against seven short ones along its base.
    base = np.linspace([0, 0, 0], [3, 0.4, 0], 8)
    vertices = np.vstack([base, [[1.5, 2, 0], [1.5, -2, 0]]])
    sheet = dice(Surface(vertices, [[0, 7, 8], *([i, i + 1, 9] for i in range(7))]), 0.15)
    bend = Bend(0.01, RNG(0))
    bent = Surface(bend.built(sheet.vertices), sheet.faces)
    across = np.linspace(-0.005, 0.005, 201)[:, None, None] * [0, 1, 0]
    above = bend.built(np.linspace(base[1], base[6], 200)) + across - DOWN
    widths = np.isinf(bent.cast(above, DOWN).distance).sum(axis=0) * 0.00005
    assert widths.max() < 0.001  # A quarter of a pixel at 1 m.


def test_the_built_floor_follows_the_bend(two_rooms):
    world = world_with(two_rooms, bend=0.01)
    points = np.column_stack([RNG(0).uniform(0.1, 1.4, (500, 2)), np.full(500, 0.1)])
    heights = 0.1 - world.structure.cast(points, DOWN).distance
    assert 0.004 < heights.std() < 0.02


@pytest.mark.parametrize("gap", [0, 0.0127], ids=["standing", "drawn above the floor"])
def test_a_bead_runs_along_the_foot_of_each_upright(two_rooms_surface, gap):
    post = box((2.3, 0.75, 0.2 + gap), (0.2, 0.2, 0.4))
    spec = SiteSpec(mesh="post", start=(0.75, 0.75, 0))
    world = world_with(build_site(spec, merge([two_rooms_surface, post])), weld=0.008)
    for wall, out in (((0.7, 0), (0, 1)), ((1.49, 0.2), (-1, 0)), ((2.4, 0.75), (1, 0))):
        distances = np.array([0.0005, 0.0056, 0.009])
        above = np.insert(wall + distances[:, None] * out, 2, 0.1, axis=1)
        heights = 0.1 - world.structure.cast(above, DOWN).distance
        assert heights == pytest.approx(np.sqrt((0.008**2 - distances**2).clip(0)), abs=0.0004)


def test_tag_plates_stand_proud_of_the_bent_wall_and_tags_move_with_it(two_rooms):
    drawn, bare = world_with(two_rooms), world_with(two_rooms, bend=0.01)
    plated = world_with(two_rooms, bend=0.01, tag_plates=0.003)
    poses = np.array([tag.map_from_tag for tag in two_rooms.tags.tags])
    normals = poses[:, :3, 2]
    flat, bent, proud = (
        w.structure.cast(poses[:, :3, 3] + 0.1 * normals, -normals).distance
        for w in (drawn, bare, plated)
    )
    assert bent - proud == pytest.approx(0.003, abs=0.0007)
    before, after = (
        np.array([t.map_from_tag[:3, 3] for t in w.tags.tags]) for w in (drawn, plated)
    )
    assert np.einsum("ij,ij->i", after - before, normals) == pytest.approx(flat - proud, abs=0.003)
    assert np.abs(flat - bent).max() > 0.005


def test_puddles_and_gloss_cover_their_shares_of_the_floor(two_rooms):
    floor = box((1.5, 0.75, -0.5), (3, 1.5, 1))
    sizes = WorldSettings(puddles=0.03, gloss=0.2)
    finish = FloorFinish(two_rooms.grid, np.ones(len(floor.faces), bool), sizes, RNG(0))
    above = np.array([[1, 0, 0, 1.5], [0, -1, 0, 0.75], [0, 0, -1, 2], [0, 0, 0, 1.0]])
    image = floor.render(DEPTH_CAMERA, above)
    puddle, gloss = finish.masks(image, DEPTH_CAMERA, above)
    shares = np.array([puddle.sum(), gloss.sum()]) / (image.face >= 0).sum()
    assert shares == pytest.approx([0.03, 0.2], rel=0.15)


def test_a_puddle_returns_no_depth_looks_darker_and_stays_on_the_floor(two_rooms):
    dry, wet = world_with(two_rooms, tilt=True), world_with(two_rooms, puddles=0.5)
    # The exposure adapts, and the image is blurred, so a puddle's shore is left out.
    shares = wet.photo(DEPTH_CAMERA).pixels[..., 1] / dry.photo(DEPTH_CAMERA).pixels[..., 1].clip(1)
    shores = shares < 0.8 * np.median(shares[:60])
    darker, shores = (f(shores, iterations=3) for f in (binary_erosion, binary_dilation))
    depth, exact = wet.depth(), two_rooms.surface.render(DEPTH_CAMERA, wet.map_from_camera).distance
    darker &= np.isfinite(exact)  # The sky is black in both.
    points = transform(wet.map_from_camera, DEPTH_CAMERA.rays()[darker] * exact[darker, None])
    assert darker.mean() > 0.03
    assert not depth[darker].any()
    assert (depth[~shores & (exact < 3)] > 0).mean() > 0.95
    assert np.abs(points[:, 2]).max() < 0.001


def test_culling_changes_no_pixel(builtin_site):
    world = World(builtin_site, [], Settings.profile("default", FIELD), 0)
    scene = Scene(world.structure.vertices, world.structure.faces)
    for x, y, yaw in RNG(0).uniform(0, [5.8, 3.9, math.tau], (12, 3)):
        pose = Pose2D(x, y, yaw).matrix() @ world.base_from_camera
        quick, plain = (s.render(DEPTH_CAMERA, pose) for s in (scene, world.structure))
        assert np.array_equal(quick.distance, plain.distance)
        assert np.mean(quick.face == plain.face) > 0.98
        cosines = [s.incidence(quick, DEPTH_CAMERA, pose[:3, 3]) for s in (scene, world.structure)]
        np.testing.assert_allclose(*cosines, atol=1e-5)


def test_the_mounting_is_off_in_each_axis(two_rooms):
    nominal = Settings().camera.base_from_camera()
    worlds = [
        world_with(two_rooms, seed, mount_offset=0.005, mount_angle=0.02, spread=0.5)
        for seed in range(40)
    ]
    errors = np.array([difference(nominal, world.base_from_camera) for world in worlds])
    factors = errors / np.repeat([0.02, 0.005], 3)
    assert (np.abs(factors).min(), np.abs(factors).max()) == pytest.approx((0.5, 1.5), abs=0.03)
    assert np.abs(factors.mean(axis=0)).max() < 0.5


def test_the_robot_tilts_on_a_sill(two_rooms_surface):
    sill = box((1.0, 0.75, 0.004), (0.05, 1.5, 0.008))
    site = build_site(SiteSpec(mesh="sill", start=(0.5, 0.75, 0)), merge([two_rooms_surface, sill]))
    world, slopes = world_with(site, tilt=True), []
    for distance in (0.5, 0.081, 0.2):
        assert world.drive(0.2, 0, distance / 0.2)
        slopes.append(world.map_from_base[2, 0])
    assert slopes == pytest.approx([0.008 / 0.081, -0.008 / 0.081, 0], abs=0.001)


def test_the_robot_stands_on_the_bent_floor_and_stops_at_the_bent_wall(two_rooms):
    world, tilts = world_with(two_rooms, bend=0.015, tilt=True), []
    while world.drive(0.2, 0, 0.02):
        tilts.append(math.acos(min(world.map_from_base[2, 2], 1)))
    wheels = transform(world.map_from_base, np.array([[0, 0.08, 0.05], [0, -0.08, 0.05]]))
    assert world.structure.cast(wheels, DOWN).distance == pytest.approx(0.05, abs=0.001)
    assert 0.02 < np.mean(tilts) < 0.12
    axis = np.array([[*world.true_pose[:2], z] for z in np.linspace(0.04, 0.19, 9)])
    assert world.structure.cast(axis, np.eye(3)[0]).distance.min() == pytest.approx(
        0.107, abs=0.004
    )


def test_one_drive_in_ten_slips_by_five_percent(two_rooms):
    world, ratios, counted = world_with(two_rooms, slip=0.05), [], 0.0
    for drive in range(400):
        start, told = world.true_pose.x, world.odometry
        for _ in range(2):
            world.drive(0.2 * (-1) ** drive, 0, 0.25)
        world.drive(0, 0, 1)
        ratios.append(round(abs(world.true_pose.x - start) / 0.1, 6))
        counted += math.dist(world.odometry[:2], told[:2]) * (ratios[-1] < 1)
    assert set(ratios) == {0.95, 1}
    assert ratios.count(0.95) == pytest.approx(40, abs=15)
    assert counted / ratios.count(0.95) == pytest.approx(0.1, rel=0.035)


def test_a_field_world_goes_on_from_its_state(two_rooms):
    settings = Settings.profile("default", WORN)
    first, second = (
        World(two_rooms, place_objects(two_rooms, "small", 3, settings.world), settings, 3)
        for _ in range(2)
    )
    first.drive(0.1, 0.3, 1)
    first.depth()
    state, pose = first.state(), first.map_from_camera
    for world in (first, second):
        world.restore(state)
        assert np.array_equal(world.map_from_camera, pose)
        world.drive(0.1, 0, 1)
    assert np.array_equal(first.depth(), second.depth())
