"""From a model to the floor that the robot drives on."""

import re

import numpy as np
import pytest
import trimesh
from scipy import ndimage
from scipy.spatial.transform import Rotation

from hemap_common.errors import InputError
from hemap_common.geometry.primitives import box, cylinder
from hemap_common.geometry.surface import Surface, merge
from hemap_site.build import build_site
from hemap_site.cad.formats.stl import stl_bytes
from hemap_site.layout.surveyed import SurveyedSpace
from hemap_site.spec import SiteSpec, read_spec

ROOM_AREA = (2 - 0.21) * (1.5 - 0.21)


def reaches(site, x, y):
    return site.grid.region[site.grid.cells(np.array([x, y]))] >= 0


def said(site):
    return " ".join(site.warnings)


def test_an_empty_room(build, room):
    site = build(*room())
    assert (site.floor_z, site.graph.names, site.warnings) == (0, ("1",), ())
    assert ROOM_AREA - 0.15 < site.floor_area <= ROOM_AREA + 0.03
    assert site.start.y == pytest.approx(0.75, abs=0.03)


@pytest.mark.parametrize("name", ["builtin_site", "paper_site"])
def test_the_robot_touches_nothing_wherever_it_can_stand(request, name):
    site = request.getfixturevalue(name)
    reachable = site.grid.region >= 0
    places = site.grid.centres(*np.nonzero(reachable & ~ndimage.binary_erosion(reachable)))
    yaws = np.linspace(0, 2 * np.pi, 24, endpoint=False)
    directions = np.column_stack([np.cos(yaws), np.sin(yaws), 0 * yaws])
    promised = site.grid.wall_distance[site.grid.cells(places)]
    assert promised.min() >= site.robot_radius
    for height in np.linspace(site.step_height + 0.001, site.robot_height - 0.001, 8):
        origins = np.insert(places, 2, site.floor_z + height, axis=1)[:, None]
        assert (site.surface.cast(origins, directions).distance.min(axis=1) >= promised).all()


@pytest.mark.parametrize(("height", "passes"), [(0.03, False), (0.23, False), (0.25, True)])
def test_a_wire_blocks_the_way_up_to_the_top_of_the_camera(build, room, height, passes):
    wire = cylinder((1, 0, height), (1, 1.5, height), 0.0005, sides=3)
    assert reaches(build(*room(), wire, start=(0.5, 0.7, 0)), 1.5, 0.7) == passes


def test_the_step_height_decides_and_its_cost_is_stated(build, room):
    parts = [*room(), box((1.2, 0.75, 0.0065), (0.1, 1.5, 0.013))]
    low, high = build(*parts), build(*parts, step_height=0.013)
    assert not reaches(low, 1.7, 0.7)
    assert reaches(high, 1.7, 0.7)
    assert low.floor.cut_off_area == pytest.approx(high.floor_area - low.floor_area, abs=0.01)
    assert "--step-height 0.015" in said(low)
    assert (high.floor.cut_off_area, high.warnings) == (0, ())


def test_ship_coordinates_give_the_same_site(build, two_rooms):
    shift = np.array([312.37, -148.11, 23.4])
    site = build(Surface(two_rooms.surface.vertices + shift, two_rooms.surface.faces))
    assert site.floor_z == pytest.approx(23.4)
    np.testing.assert_array_equal(site.grid.region, two_rooms.grid.region)
    np.testing.assert_allclose(site.patches.points - shift, two_rooms.patches.points, atol=1e-5)


def test_single_sided_walls_with_a_roof(build):
    site = build(box((1, 0.75, 0.5), (2, 1.5, 1)))
    assert site.floor_area == pytest.approx(ROOM_AREA, abs=0.15)
    assert (
        np.einsum("ij,ij->i", site.patches.normals, (1, 0.7, 0.5) - site.patches.points) > 0
    ).all()


def test_the_floor_is_the_top_of_a_thick_slab(build, room):
    site = build(*room(height=1.0, wall=0.4), box((1, 0.75, 1.2), (2.8, 2.3, 0.4)))
    assert site.floor_z == 0
    assert site.floor_area == pytest.approx(ROOM_AREA, abs=0.15)


def test_the_start_is_inside_though_there_is_more_ground_outside(build, room):
    site = build(*room(), box((1, 0.75, -0.01), (5, 4, 0.02)))
    assert site.floor_area == pytest.approx(ROOM_AREA, abs=0.15)
    assert (np.abs(site.patches.points[:, :2] - (1, 0.75)) <= (1.001, 0.751)).all()
    assert site.warnings == ()


def test_the_start_is_not_in_a_block_that_is_larger_than_the_corridor(build, room):
    site = build(*room(3, 3), box((1.5, 1.5, 0.3), (2.1, 2.1, 0.6)))
    assert reaches(site, 0.22, 1.5)
    assert site.grid.occupied[site.grid.cells(np.array([1.5, 1.5]))]


def test_a_missing_floor_is_named_and_can_be_given(build, room):
    with pytest.raises(InputError, match=r"no floor.*--floor-height"):
        build(*room()[1:])
    site = build(*room()[1:], floor_height=0)
    assert site.patches.areas[site.patches.normals[:, 2] > 0.9].sum() == pytest.approx(3, abs=0.1)
    with pytest.raises(InputError, match="outside the model"):
        build(*room(), floor_height=1778)


def test_a_slope_is_named_unless_the_step_height_spans_it(build, room):
    level = merge(room())
    tilted = Surface(Rotation.from_euler("y", 2, degrees=True).apply(level.vertices), level.faces)
    site = build(tilted)
    assert site.floor is None and "slopes by 2.0 degrees" in said(site)
    with pytest.raises(InputError, match=r"slopes by 2\.0 degrees"):
        build(tilted, start=(1, 0.7, 0))
    assert build(tilted, step_height=0.04).floor_area == pytest.approx(ROOM_AREA, abs=0.25)


@pytest.mark.parametrize("rise", [0.15, 0.3])
def test_a_stepped_floor_is_named(build, room, rise):
    site = build(*room(3, height=1.0), box((2.45, 0.75, rise / 2), (1.1, 1.5, rise)))
    assert "stepped" in said(site)
    assert f"+{rise:.2f} m" in said(site)
    assert not reaches(site, 2.4, 0.7)


def test_the_robot_keeps_off_a_hole(build, room):
    site = build(*room()[1:], box((0.7, 0.75, -0.01), (1.4, 1.5, 0.02)))
    assert reaches(site, 1.25, 0.7)
    assert not reaches(site, 1.35, 0.7)
    assert "ends without a wall" in said(site)


@pytest.mark.parametrize("roofed", [False, True])
def test_a_pocket_is_dropped_and_shown_as_not_inspected(build, room, roofed):
    roof = [box((1, 0.75, 0.61), (2.04, 1.54, 0.02))] * roofed
    site = build(*room(), *roof, box((1.5, 0.75, 0.3), (0.02, 1.5, 0.6)))
    beyond = site.patches.points[:, 0] > 1.505
    assert "1 pocket is unreachable" in said(site)
    assert site.patches.areas[beyond].sum() > 2
    assert not site.patches.inspectable[beyond].any()


@pytest.mark.parametrize(
    ("start", "cause"),
    [
        ((1.5, 0.2, 0), "inside a wall"),
        ((0.06, 0.7, 0), "radius"),
        ((9, 9, 0), "not on the model's floor"),
        ((0.5, 1.2, 0), "keep-out"),
    ],
)
def test_a_bad_start(build, two_rooms_surface, start, cause):
    with pytest.raises(InputError, match=f"the start .*{cause}"):
        build(two_rooms_surface, start=start, keep_out=[{"box": (0.4, 1.1, 0.6, 1.3)}])


def test_the_area_limit(build, room):
    with pytest.raises(InputError, match=r"60 x 50 x 0\.62 m.*2000 m2"):
        build(*room(59.96, 49.96))


def test_a_surveyed_site_is_free_only_where_it_was_seen(room):
    seen = np.zeros((40, 30, 10), bool)
    seen[:25] = True
    survey = SurveyedSpace(np.zeros(3), 0.05, seen)
    site = build_site(SiteSpec(mesh="survey", floor_height=0), merge(room()[:4]), survey=survey)
    assert reaches(site, 1.1, 0.7)
    assert not reaches(site, 1.2, 0.7)
    assert site.unknown[site.grid.cells(np.array([[1, 0.7], [1.5, 0.7]]))].tolist() == [False, True]
    points = np.array([[1, 0.7, 0.1], [1.5, 0.7, 0.1], [1, 0.7, 9]])
    assert site.exclusion_mask(points).tolist() == [False, True, True]


@pytest.mark.parametrize("bottom", [None, -0.04])
def test_a_track_vouches_for_unseen_floor_but_not_for_a_pit(room, bottom):
    parts = [*room()[1:], *(box((x, 0.75, -0.01), (0.8, 1.5, 0.02)) for x in (0.4, 1.6))]
    parts += [box((1, 0.75, bottom - 0.01), (0.4, 1.5, 0.02))] if bottom else []
    spec = SiteSpec(mesh="survey", floor_height=0, start=(0.4, 0.75, 0))
    air = np.zeros(3), 0.05, np.ones((40, 30, 10), bool)
    track = np.linspace((0.4, 0.75), (1.6, 0.75), 60)
    assert not reaches(build_site(spec, merge(parts), survey=SurveyedSpace(*air)), 1.6, 0.75)
    site = build_site(spec, merge(parts), survey=SurveyedSpace(*air, track))
    assert reaches(site, 1.6, 0.75) == (bottom is None)
    assert not reaches(site, 1.0, 0.9)


@pytest.mark.parametrize("depth", [0.02, 0.15])
def test_the_robot_keeps_off_a_pit(build, room, depth):
    floors = (
        box((0.7, 0.75, -0.01), (1.4, 1.5, 0.02)),
        box((1.7, 0.75, -depth - 0.01), (0.6, 1.5, 0.02)),
    )
    site = build(*room()[1:], *floors)
    assert reaches(site, 1.25, 0.7) and not reaches(site, 1.35, 0.7)


def drop_at(site, x, y):
    return float(site.surface.cast(np.array([x, y, 0.1]), np.array([0, 0, -1.0])).distance) - 0.1


@pytest.mark.parametrize("has_floor", [True, False])
def test_a_given_floor_height_lays_no_floor_over_a_pit(build, room, has_floor):
    pit = [box((1.75, 0.75, -0.31), (2.5, 1.5, 0.02))]
    floor = [box((0.25, 0.75, -0.01), (0.5, 1.5, 0.02))] * has_floor
    site = build(*room(3)[1:], *pit, *floor, floor_height=0)
    assert (drop_at(site, 0.2, 0.7), drop_at(site, 1.5, 0.7)) == pytest.approx((0, 0.3), abs=1e-5)
    assert reaches(site, 0.22, 0.7) and not reaches(site, 0.5, 0.7)


def scanned(parts, noise, tilt=0.0):
    """A fine mesh of the parts' faces, with noise in every vertex."""
    whole = merge(parts)
    mesh = trimesh.Trimesh(whole.vertices, whole.faces).subdivide(iterations=6)
    vertices = mesh.vertices + np.random.default_rng(0).normal(0, noise, mesh.vertices.shape)
    return Surface(Rotation.from_euler("y", tilt, degrees=True).apply(vertices), mesh.faces)


@pytest.mark.parametrize("noise", [0.0002, 0.002, 0.007])
def test_the_floor_is_found_through_a_scans_noise(tmp_path, noise):
    path = tmp_path / "scan.stl"
    path.write_bytes(stl_bytes(scanned([box((1, 0.75, 0.9), (2, 1.5, 1))], noise)))
    site = build_site(read_spec(path))
    assert site.floor_z == pytest.approx(0.4, abs=0.001)
    assert 0.8 * ROOM_AREA < site.floor_area < ROOM_AREA + 0.03  # Rough walls take some.
    assert ("step height is raised" in said(site)) == (site.step_height > 0.01) == (noise > 0.003)
    assert "looks like up" not in said(site)
    if noise < 0.003:
        x, y, facing = np.transpose(
            [(*t.map_from_tag[:2, 3], t.map_from_tag[0, 2]) for t in site.tags.tags]
        )
        assert len(x) >= 8
        assert np.minimum.reduce([x, 2 - x, y, 1.5 - y]) == pytest.approx(0.001, abs=0.001)
        assert facing == pytest.approx(facing.round(), abs=0.015)


def test_a_scan_keeps_a_given_step_height_and_may_still_slope(build):
    shell = [box((1, 0.75, 0.5), (2, 1.5, 1))]
    assert build(scanned(shell, 0.005), step_height=0.016).step_height == 0.016
    assert re.search(r"slopes by [23]\.\d degrees", said(build(scanned(shell, 0.002, tilt=3))))


def test_a_yaw_in_degrees_is_named(build, room):
    tags = {"poses": [{"id": 4, "position": (1, 0, 0.15), "facing": 90}]}
    assert "tag 4 is over a full turn" in said(build(*room(), tags=tags))
    assert "for -90 degrees, write -1.5708" in said(build(*room(), start=(1, 0.7, -90)))


@pytest.mark.parametrize(
    ("name", "flag", "value", "floor_z"),
    [("tank_millimetres.STL", "units", "mm", 1.778), ("tank x-up.STL", "up", "x", 0.003)],
)
def test_real_exports(shared, name, flag, value, floor_z):
    path = shared / "sites/exports" / name
    with pytest.raises(InputError, match=f"--{flag} {value}"):
        build_site(read_spec(path))
    site = build_site(read_spec(path, **{flag: value}, step_height=0.015))
    assert site.floor_z == pytest.approx(floor_z, abs=0.001)
    assert site.floor_area > 11
    assert site.floor.cut_off_area < 0.25
