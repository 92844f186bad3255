import math

import numpy as np
import pytest
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist

from hemap_common.errors import InputError
from hemap_common.geometry.poses import Pose2D, invert, transform
from hemap_estimation.results import Finding
from hemap_sim.scene.objects import make_debris, place_objects, read_objects
from hemap_sim.scene.shapes import SMALL, TOOLS
from hemap_sim.scoring import match
from hemap_sim.sensors.depth_noise import add_depth_noise
from hemap_sim.sensors.rig import COLOUR_CAMERA
from hemap_sim.settings import HARSH, Settings
from hemap_sim.world import World
from hemap_site.cad.formats.stl import stl_bytes

RNG = np.random.default_rng


def noisy(depth, incidence=0.0, seed=0, **options):
    exact = np.broadcast_to(depth, (240, 424))
    return add_depth_noise(exact, np.full(exact.shape, math.cos(incidence)), RNG(seed), **options)


@pytest.mark.parametrize(
    ("depth", "degrees", "sigma"),
    [(1, 0, 0.00574), (2, 0, 0.01831), (1, 60, 0.01414), (1, 80, 0.01414)],
)
def test_depth_noise_has_the_trials_sigma(depth, degrees, sigma):
    image = noisy(depth, math.radians(degrees))
    assert np.std(image[image > 0]) == pytest.approx(sigma, rel=0.07)
    assert np.mean(image == 0) == pytest.approx(0.01, abs=0.002)
    assert image * 1000 == pytest.approx(np.rint(image * 1000), abs=1e-3)


def test_depth_noise_is_as_correlated_as_the_reference_recording(shared):
    from PIL import Image

    def correlation(wall):
        rows, columns = np.nonzero(wall)
        plane = np.column_stack([rows, columns, np.ones(len(rows))])
        error = np.zeros(wall.shape)
        error[wall > 0] = wall[wall > 0] - 1 / (
            plane @ np.linalg.lstsq(plane, 1 / wall[wall > 0], rcond=None)[0]
        )
        return np.mean(error[:, 4:] * error[:, :-4]) / error.var()

    image = Image.open(shared / "recordings/tank_depth/depth/1700000000.000000.png")
    assert correlation(noisy(1.0)) == pytest.approx(
        correlation(np.array(image)[10:100, 90:260] / 5000), abs=0.07
    )


def test_a_third_of_edge_pixels_land_between_the_surfaces():
    image = noisy(np.where(np.arange(424) // 10 % 2, 1.0, 2.0), scale=0)
    between = (image > 1) & (image < 2)
    assert between[:, 9:-9][:, np.arange(406) % 10 < 2].mean() == pytest.approx(0.35, abs=0.02)
    assert not between[:, 2::10].any()


@pytest.mark.parametrize(("depth", "degrees"), [(0.15, 0), (4.6, 0), (np.inf, 0), (1, 85)])
def test_no_reading_outside_the_cameras_limits(depth, degrees):
    assert not noisy(depth, math.radians(degrees)).any()


def test_odometry_errs_by_two_and_three_percent(two_rooms):
    errors = []
    for seed in range(60):
        world = World(two_rooms, [], Settings(), seed)
        world.drive(0.2, 0, 5)
        world.drive(0, 1, 1)
        assert world.true_pose == pytest.approx((1.75, 0.75, 1))
        errors.append([world.odometry.x - 1, world.odometry.yaw - 1])
    assert np.std(errors, axis=0) == pytest.approx([0.0208, 0.0306], rel=0.25)


def test_the_robot_stops_at_a_wall_and_at_a_low_object(two_rooms):
    world = World(two_rooms, [make_debris(SMALL[3], Pose2D(0.3, 0.75, 0), 0)], Settings(), 0)
    while world.drive(0.2, 0, 0.05):
        pass
    assert world.true_pose.x == pytest.approx(3 - 0.105, abs=0.011)
    assert not world.drive(0.2, 0, 0.05)
    while world.drive(-0.2, 0, 0.05):
        pass
    assert world.true_pose.x == pytest.approx(0.315 + 0.105, abs=0.012)
    assert world.contacts == {"structure": 1, "object": 1}


def test_the_robot_passes_under_an_object_on_a_high_ledge(two_rooms):
    world = World(two_rooms, [make_debris(SMALL[3], Pose2D(1, 0.75, 0), 0.4)], Settings(), 0)
    assert world.drive(0.2, 0, 3)


def test_the_lidar_measures_the_room_and_passes_over_tools(two_rooms):
    world = World(two_rooms, [make_debris(TOOLS[0], Pose2D(1.2, 0.75, 0), 0)], Settings(), 0)
    assert world.scan()[::90] == pytest.approx([2.25, 0.75, 0.75, 0.75], abs=0.04)


def test_tags_are_seen_with_noise_and_loss_but_not_through_walls(builtin_site):
    world, errors = World(builtin_site, [], Settings(), 0), []
    poses = {tag.id: tag.map_from_tag for tag in world.tags.tags}
    for yaw in np.linspace(0, math.tau, 200):
        world.true_pose = builtin_site.start._replace(yaw=yaw)
        for sighting in world.tag_sightings():
            corners = transform(poses[sighting.id], world.tags.corners())
            errors.append(
                sighting.corners
                - COLOUR_CAMERA.project(transform(invert(world.map_from_camera), corners))[0]
            )
            assert builtin_site.surface.visible(world.map_from_camera[:3, 3], corners, 0.12).all()
    assert len(errors) > 50
    assert np.std(errors) == pytest.approx(0.7, rel=0.1)


def test_late_colour_shows_where_the_robot_was_and_its_rows_are_skewed(builtin_site):
    timing = {"world.colour_lag": 0.08, "world.readout": 0.03}
    world, ages = World(builtin_site, [], Settings.profile("default", timing), 0), []
    poses = {tag.id: tag.map_from_tag for tag in world.tags.tags}
    for _ in range(40):
        world.drive(0, 1.0, 0.2)
        for sighting in world.tag_sightings():
            corners = transform(poses[sighting.id], world.tags.corners())
            turned = [world.true_pose._replace(yaw=world.true_pose.yaw - a) for a in (0.06, 0.1)]
            first, second = (
                COLOUR_CAMERA.project(
                    transform(invert(pose.matrix() @ world.base_from_camera), corners)
                )[0][:, 0]
                for pose in turned
            )
            age = 0.06 + 0.04 * (sighting.corners[:, 0] - first) / (second - first)
            ages += zip(sighting.corners[:, 1] / COLOUR_CAMERA.height - 0.5, age, strict=True)
    assert np.polyfit(*np.transpose(ages), 1) == pytest.approx([-0.03, 0.08], abs=0.003)


def test_a_streamed_photo_catches_up_with_a_robot_that_has_stopped(two_rooms):
    world = World(two_rooms, [], Settings.profile("default", {"world.colour_lag": 0.08}), 0)
    camera = COLOUR_CAMERA.strided(8)
    world.drive(0, 1.5, 0.5)
    late = world.streamed_photo(camera)
    world.drive(0, 0, 0.5)
    standing = world.streamed_photo(camera)
    fresh = world.photo(camera).pixels.astype(float)
    assert abs(standing.pixels - fresh).mean() < abs(late.pixels - fresh).mean() / 2
    world.drive(0, 0, 0.5)
    assert world.streamed_photo(camera) is standing


def test_the_harsh_world_moves_structure_and_loses_tags(builtin_site):
    world = World(builtin_site, [], Settings.profile("default", HARSH), 0)
    shifts = np.linalg.norm(world.structure.vertices - builtin_site.surface.vertices, axis=1)
    assert set(shifts.round(6)) == {0, 0.01}
    assert len(world.tags.tags) == pytest.approx(len(builtin_site.tags.tags) / 2, abs=0.5)


@pytest.mark.parametrize("shape", TOOLS + SMALL, ids=lambda shape: shape.name)
def test_shapes_have_their_stated_size(shape):
    assert np.ptp(shape.surface(2).bounds, axis=0) == pytest.approx(2 * np.array(shape.size))


@pytest.mark.parametrize(("kind", "seed"), [("tools", 0), ("tools", 1), ("large", 2), ("small", 3)])
def test_layouts_meet_the_trials_conditions(builtin_site, kind, seed):
    objects, grid = place_objects(builtin_site, kind, seed), builtin_site.grid
    centres = np.array([debris.centre for debris in objects])
    assert 4 <= len(objects) <= 6
    assert pdist(centres).min() >= 0.5
    assert KDTree(grid.centres(*np.nonzero(grid.occupied))).query(centres[:, :2])[0].max() < 0.3
    assert [o.surface.bounds[0, 2] for o in objects] == pytest.approx([0] * len(objects), abs=0.011)
    assert np.array_equal(centres, [d.centre for d in place_objects(builtin_site, kind, seed)])


def test_an_objects_file_places_meshes(tmp_path):
    (tmp_path / "level.stl").write_bytes(stl_bytes(TOOLS[2].surface()))
    path = tmp_path / "objects.yaml"
    path.write_text("- {name: 7, mesh: level.stl, position: [1, 2, 0], yaw: 1.570796}")
    (debris,) = read_objects(path)
    assert debris.name == "7"
    assert debris.surface.bounds == pytest.approx(
        np.array([[0.985, 1.7, 0], [1.015, 2.3, 0.06]]), abs=1e-4
    )
    path.write_text("- {name: a, mesh: level.stl, postion: [1, 2, 0]}")
    with pytest.raises(InputError, match="postion"):
        read_objects(path)


def test_findings_and_objects_match_one_to_one():
    objects = [make_debris(SMALL[3], Pose2D(x, 0, 0), 0) for x in (0, 0.5, 3)]
    findings = [Finding(np.array([x, 0, 0]), np.zeros(3), 1) for x in (0.2, -0.3, 0.9, 3.4)]
    assert match(findings, objects, 0.35) == {0: 1, 1: 0}
