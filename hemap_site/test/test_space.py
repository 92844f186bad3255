"""Compartments and openings of small models, of the reference tanks and wings, and their names."""

import itertools
import json

import numpy as np
import pytest

from hemap_common.errors import InputError
from hemap_common.geometry.primitives import box, cylinder, prism
from hemap_common.geometry.surface import Surface, merge
from hemap_site.build import build_site
from hemap_site.builtin import stiffened_model, stiffened_tank
from hemap_site.cad.formats.stl import stl_bytes
from hemap_site.floor.floor import NoFloorError
from hemap_site.layout.levels import levels_of
from hemap_site.reference import ReferenceSettings, reference_cloud
from hemap_site.space.plan_view import plan_view, structure_in
from hemap_site.spec import SiteSpec, read_spec
from hemap_site.store import load_site, save_site

NO_TAGS = {"tags": {"poses": []}}


def block(x0, y0, z0, x1, y1, z1):
    return box(np.add((x0, y0, z0), (x1, y1, z1)) / 2, np.subtract((x1, y1, z1), (x0, y0, z0)))


def pierced(axis, at, outer, hole):
    """A plate square to `axis` with a rectangular hole. Both are (u0, v0, u1, v1)."""
    (u0, v0, u1, v1), (a0, b0, a1, b1) = outer, hole
    strips = (u0, v0, a0, v1), (a1, v0, u1, v1), (a0, v0, a1, b0), (a0, b1, a1, v1)
    return [
        block(*np.insert(own[:2], axis, at - 0.005), *np.insert(own[2:], axis, at + 0.005))
        for own in np.array(strips, float)
    ]


def hull(length, width, height):
    return block(0, 0, 0, length, width, height)


def joins(site):
    return sorted((own.source, own.target) for own in site.space.openings)


def test_a_deck_with_a_manhole_parts_one_compartment_from_that_over_it(build):
    site = build(hull(2, 1.5, 2), *pierced(2, 1.0, (0, 0, 2, 1.5), (0.5, 0.5, 1.1, 0.9)), **NO_TAGS)
    (manhole,) = site.space.openings
    assert site.space.region_at(np.array([[1.5, 1, 0.99], [1.5, 1, 1.01]])).tolist() == [0, 1]
    assert manhole.centre == pytest.approx((0.8, 0.7, 1), abs=0.01)
    assert manhole.size == pytest.approx((0.6, 0.4), abs=0.015)
    assert (manhole.normal[2], abs(manhole.axis[0])) == pytest.approx((1, 1), abs=1e-3)
    assert site.upward_area.total == pytest.approx(6 - 0.24, rel=0.02)


@pytest.mark.parametrize(("margin", "count"), [(0.1, 1), (0.33, 2)])
def test_a_web_frame_is_no_bulkhead_but_a_plate_with_a_large_hole_is(build, margin, count):
    frame = pierced(0, 1.2, (0, 0, 2, 1.2), (margin * 1.6, margin, 2 - margin * 1.6, 1.2 - margin))
    assert len(build(hull(2.4, 2, 1.2), *frame, **NO_TAGS).space.compartments) == count


def test_a_narrow_bay_with_a_hole_nearly_as_wide_is_a_compartment(build):
    ribs = [pierced(0, x, (0, 0, 1.6, 0.5), (0.6, 0.08, 1.0, 0.42)) for x in (0.36, 0.72)]
    assert joins(build(hull(1.08, 1.6, 0.5), *ribs[0], *ribs[1], **NO_TAGS)) == [(0, 1), (1, 2)]


def test_pillars_pipes_and_deep_stiffeners_part_nothing(build):
    parts = [cylinder((x, 1, 0), (x, 1, 1), 0.12) for x in (0.8, 1.6)]
    parts += [cylinder((0, 0.5, 0.6), (2.4, 0.5, 0.6), 0.1)]
    for y in (1.3, 1.65):
        parts += [
            block(0, y, 0, 2.4, y + 0.01, 0.35),
            block(0, y - 0.07, 0.35, 2.4, y + 0.08, 0.36),
        ]
    assert build(hull(2.4, 2, 1), *parts, **NO_TAGS).space.names == ("C1",)


def test_a_drain_hole_is_no_opening_and_what_is_behind_it_is_named(build):
    site = build(hull(2, 1, 1), *pierced(0, 1.2, (0, 0, 1, 1), (0.5, 0.01, 0.56, 0.06)), **NO_TAGS)
    assert (site.space.names, site.space.openings) == (("C1", "C2"), ())
    assert "No opening leads into C2" in " ".join(site.warnings)


def test_a_section_with_open_ends_has_a_hatch_at_each(build):
    tube = hull(2.1, 1.2, 0.4)
    sides = Surface(tube.vertices, tube.faces[np.abs(tube.normals[:, 0]) < 0.5])
    ribs = [pierced(0, x, (0, 0, 1.2, 0.4), (0.45, 0.1, 0.75, 0.3)) for x in (0.7, 1.4)]
    site = build(sides, *ribs[0], *ribs[1], **NO_TAGS)
    assert joins(site) == [(-1, 0), (-1, 2), (0, 1), (1, 2)]
    assert site.upward_area.total == pytest.approx(2.1 * 1.2, rel=0.03)


def test_framing_on_the_outside_makes_no_compartment(build):
    frames = []
    for z in (-0.25, 1):
        frames += [block(x, 0, z, x + 0.01, 1.5, z + 0.25) for x in (0, 0.7, 1.4, 1.99)]
        frames += [block(0, y, z, 2, y + 0.01, z + 0.25) for y in (0, 0.75, 1.49)]
    site = build(hull(2, 1.5, 1), *frames, **NO_TAGS)
    assert (site.space.names, site.space.openings) == (("C1",), ())
    assert site.upward_area.total == pytest.approx(3, rel=0.02)


def test_the_recess_of_an_l_shaped_tank_is_outside(build):
    corners = [(0, 0), (3, 0), (3, 1), (1, 1), (1, 3), (0, 3), (0, 0)]
    walls = [
        block(*np.minimum(a, b) - 0.005, 0, *np.maximum(a, b) + 0.005, 1)
        for a, b in itertools.pairwise(corners)
    ]
    roof = block(0, 0, 1, 3, 1, 1.01), block(0, 1, 1, 1, 3, 1.01)
    site = build(block(-1, -1, -0.01, 4, 4, 0), *walls, *roof, **NO_TAGS)
    assert site.space.names == ("C1",)
    assert site.upward_area.total == pytest.approx(5, rel=0.03)


def from_file(model, tmp_path):
    (tmp_path / "model.stl").write_bytes(stl_bytes(model))
    return build_site(read_spec(tmp_path / "model.stl", **NO_TAGS))


def test_a_cylinder_on_its_side_builds_with_nothing_given(tmp_path):
    site = from_file(cylinder((0, 0, 0), (2.5, 0, 0), 0.8, sides=64), tmp_path)
    assert site.floor is None and site.space.names == ("C1",)
    assert site.upward_area.total == pytest.approx(2.5 * 0.8 * np.pi / 2, rel=0.06)


@pytest.mark.parametrize("bottom", [[(0.8, 0)], [(0.9, 0), (1.6, 0)]], ids=["vee", "hopper"])
def test_a_tank_with_a_steep_bottom_builds_with_nothing_given(tmp_path, bottom):
    section = np.insert([(0, 0.6), *bottom, (1.6, 0.6), (1.6, 2), (0, 2)], 0, 0, axis=1)
    site = from_file(prism(section, np.add(section, (3, 0, 0))), tmp_path)
    span = np.linalg.norm(np.diff(section[:3], axis=0), axis=1).sum()
    assert site.upward_area.total == pytest.approx(3 * span, rel=0.03)


def test_a_tall_narrow_side_tank_builds_with_nothing_given(tmp_path):
    stringers = [block(0, 0, z, 3, 0.25, z + 0.01) for z in (0.8, 1.6, 2.4)]
    web = pierced(0, 1.5, (0, 0, 0.9, 3.2), (0.3, 1, 0.7, 1.5))
    site = from_file(merge([hull(3, 0.9, 3.2), *stringers, *web]), tmp_path)
    assert joins(site) == [(0, 1)]
    assert site.upward_area.total == pytest.approx(3 * (0.9 + 3 * 0.25), rel=0.03)


def test_the_robots_patches_are_the_first_of_the_whole_inside(shelves):
    robots, whole = shelves.patches, reference_cloud(shelves, ReferenceSettings(), robot=False)
    np.testing.assert_array_equal(whole.points[: len(robots)], robots.points)
    np.testing.assert_array_equal(whole.normals[: len(robots)], robots.normals)
    assert whole.points[len(robots) :, 2].min() > 0.5
    assert whole.coverage_areas.sum() == pytest.approx(shelves.upward_area.total, abs=1e-3)


def test_a_space_with_no_floor_refuses_the_robot_and_comes_back_from_its_folder(tmp_path):
    built = stiffened_tank()
    site = load_site(save_site(built, tmp_path))
    with pytest.raises(NoFloorError, match=r"no level floor.*--carrier free"):
        site.require_floor()
    assert (site.fingerprint, site.upward_area) == (built.fingerprint, built.upward_area)
    assert site.space.graph.edges == [(0, 1), (1, 0), (1, 2), (2, 1)]
    assert site.space.opening("H2").centre == pytest.approx((2.15, 1.05, 1.305), abs=0.01)
    with pytest.raises(InputError, match=r"no opening 'H9'\. It has: 'H1', 'H2'"):
        site.space.opening("H9")
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert [own["name"] for own in summary["compartments"]] == ["C1", "C2", "C3"]
    assert [(own["name"], own["from"], own["to"]) for own in summary["openings"]][2:4] == [
        ("H3", None, "C3"),
        ("O1", "C1", "C2"),
    ]
    assert (summary["regions"], summary["floor_area"]) == ([], 0)
    assert not (tmp_path / "map.yaml").exists()


def test_a_bilge_and_a_flange_are_levels_and_only_walls_are_structure():
    site = stiffened_tank()
    view, points = plan_view(site.surface, site.space), site.patches.points[site.patches.upward]
    bilge, flange, bulkhead = view.occupied[view.cells(np.array([[1, 2], [1, 0.55], [1.51, 0.2]]))]
    assert (bilge, flange, bulkhead) == (False, False, True)
    level = levels_of(view, points)
    in_first_bay = np.abs(points[:, 0] - 0.75) < 0.7
    on_bottom = points[:, 2] < np.interp(points[:, 1], (0, 1.6, 2.1), (0, 0.08, 0.38)) + 1e-6
    assert (level[on_bottom & in_first_bay] == 0).all()
    assert (level[~on_bottom & in_first_bay] == 1).mean() > 0.9


def test_the_floor_under_a_lintel_is_not_drawn_as_structure(builtin_site):
    site = builtin_site
    structure = structure_in(plan_view(site.surface, site.space), site.grid)
    assert structure[site.grid.cells(np.array([2.0, 0.5]))] and not structure[site.grid.free].any()


def with_names(**names):
    spec, surface = stiffened_model()
    places = {
        kind: [{"name": name, "position": position} for name, position in own]
        for kind, own in names.items()
    }
    return build_site(SiteSpec(mesh=spec.mesh, **places), surface).space


def test_the_spec_names_compartments_and_openings():
    space = with_names(
        compartments=[("aft", (0.2, 0.2, 0.02)), ("fore", (4, 1, 1))],
        openings=[("main hatch", (2, 1, 1.4))],
    )
    assert space.names == ("aft", "C2", "fore")
    assert [own.name for own in space.hatches] == ["H1", "main hatch", "H3"]


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        ({"compartments": [("aft", (200, 200, 20))]}, "'aft' is at .* where the model has none"),
        ({"openings": [("a", (0.7, 1, 1.3)), ("b", (0.8, 1, 1.3))]}, "'a' and 'b' are the same"),
        ({"compartments": [("C2", (1, 1, 1))]}, "another compartment is called 'C2'"),
    ],
)
def test_a_name_that_fits_no_one_part_is_refused(names, cause):
    with pytest.raises(InputError, match=cause):
        with_names(**names)


@pytest.mark.parametrize(
    ("name", "compartments", "manholes", "hatches", "size"),
    [
        ("double_bottom", 3, 2, 1, (0.6, 0.4)),
        ("double_bottom_closed", 3, 2, 0, (0.6, 0.4)),
        ("seven_bays", 7, 6, 0, (0.6, 0.4)),
        ("wing", 3, 2, 0, (0.4, 0.22)),
        ("wing_dihedral", 3, 2, 0, (0.4, 0.22)),
        ("side_tank", 5, 8, 12, (0.8, 0.6)),
    ],
)
def test_the_reference_models(shared, name, compartments, manholes, hatches, size):
    units = "m" if name == "side_tank" else "mm"
    site = build_site(read_spec(shared / f"sites/stiffened/{name}.stl", units=units))
    space = site.space
    assert (len(space.names), len(space.hatches)) == (compartments, hatches)
    inner = [own for own in space.openings if not own.is_hatch]
    assert len(inner) == manholes
    assert all(own.target == own.source + 1 for own in inner)
    assert all(own.size == pytest.approx(size, abs=0.01) for own in inner)
    assert (site.floor is None) == name.startswith("wing")
