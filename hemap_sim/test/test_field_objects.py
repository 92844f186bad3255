"""Where the field trial's objects lie, and how they are scored."""

import json
from collections import Counter

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from hemap_common.errors import InputError
from hemap_common.geometry.poses import Pose2D, perturb, transform
from hemap_common.geometry.primitives import box
from hemap_common.geometry.surface import Surface, merge
from hemap_estimation.results import Belief, Finding
from hemap_sim.benchmarks import Request, detection
from hemap_sim.scene.objects import make_debris, place_objects
from hemap_sim.scene.scans import read_scans
from hemap_sim.scene.shapes import CUBE, FLAT, TOOLS
from hemap_sim.scene.structure.bend import dice
from hemap_sim.scoring import counted, match_in, misses
from hemap_sim.settings import FIELD, WORN, Settings
from hemap_sim.world import World
from hemap_site.build import build_site
from hemap_site.cad.formats.stl import stl_bytes
from hemap_site.spec import SiteSpec

IN_FIELD, IN_WORN = (Settings.profile("default", trial) for trial in (FIELD, WORN))
AROUND = np.array([[np.cos(a), np.sin(a), 0] for a in np.arange(12) * np.pi / 6])


def cube(x, y, z=0.0):
    return make_debris(CUBE, Pose2D(x, y, 0), z)


def finding(*position):
    return Finding(np.array(position), np.zeros(3), 1)


def gaps(world, debris):
    """Metres that an object is sunk in structure, above it, and from the nearest wall."""
    points, structure = dice(debris.surface, 0.004).vertices, world.structure
    middle = points.mean(axis=0)
    inside = points[~structure.visible(middle, points, slack=0)]
    sunk = np.linalg.norm(structure.closest(inside)[0] - inside, axis=1).max(initial=0)
    lifted = points + np.array([0, 0, 0.0005])
    above = structure.cast(lifted, np.array([0, 0, -1.0])).distance.min() - 0.0005
    return sunk, above, structure.cast(lifted[:, None] + [0, 0, 0.001], AROUND).distance.min()


@pytest.mark.parametrize(("kind", "seed"), [("cubes", 0), ("tools", 1), ("small", 2), ("flat", 3)])
def test_objects_rest_on_the_steel_as_built(builtin_site, kind, seed):
    objects = place_objects(builtin_site, kind, seed, IN_WORN.world)
    world = World(builtin_site, objects, IN_WORN, seed)
    for given, debris in zip(objects, world.objects, strict=True):
        sunk, above, beside = gaps(world, debris)
        assert sunk < 0.0015
        assert above < 0.001
        assert beside < 0.003 or debris.placement in ("floor", "ledge")
        assert world.as_drawn(debris).centre == pytest.approx(given.centre, abs=0.02)


def test_a_given_object_is_moved_off_the_bead_and_onto_the_floor(two_rooms):
    settings = Settings.profile("default", {"world.weld": 0.008})
    objects = [cube(0.7, 0.015), cube(0.015, 0.015), cube(1, 0.02), cube(1, 1, 0.1), cube(2, 0.04)]
    centres = np.array([o.centre for o in World(two_rooms, objects, settings, 0).objects])
    expected = [[0.7, 0.023], [0.023, 0.023], [1, 0.023], [1, 1], [2, 0.04]]
    assert centres == pytest.approx(np.insert(expected, 2, 0.015, axis=1), abs=0.0006)


def test_half_of_forty_cubes_are_at_walls_in_corners_and_on_ledges(builtin_site):
    cubes = place_objects(builtin_site, "cubes", 1, IN_FIELD.world)
    kinds = Counter(debris.placement for debris in cubes)
    assert (len(cubes), kinds["floor"], len(kinds)) == (40, 20, 4)
    assert pdist([debris.centre for debris in cubes]).min() >= 0.3
    for debris in cubes:
        assert (0.01 < debris.surface.bounds[0, 2] <= 0.5) == (debris.placement == "ledge")
        if debris.placement == "corner":
            blocked = AROUND[builtin_site.surface.cast(debris.centre, AROUND).distance < 0.035]
            assert (blocked @ blocked.T).min() < 0.1


def test_half_of_the_objects_are_awkward_even_with_no_ledge(two_rooms):
    layouts = [place_objects(two_rooms, "small", seed, IN_FIELD.world) for seed in range(12)]
    kinds = Counter(debris.placement for layout in layouts for debris in layout)
    assert set(kinds) == {"floor", "wall", "corner"}
    assert kinds["floor"] / kinds.total() == pytest.approx(0.5, abs=0.06)


def test_a_scan_is_laid_on_its_broad_side(tmp_path):
    slab, pose = box((0, 0, 0), (0.02, 0.06, 0.2)), perturb(np.eye(4), np.arange(6) / 5)
    (tmp_path / "a_slab.stl").write_bytes(
        stl_bytes(Surface(transform(pose, slab.vertices), slab.faces))
    )
    (shape,) = read_scans(str(tmp_path))
    assert shape.name == "a slab"
    assert shape.size == pytest.approx((0.2, 0.06, 0.02), abs=1e-4)


def test_real_scans_keep_their_shape_with_few_faces(shared):
    shapes = {shape.name: shape for shape in read_scans(str(shared / "materials/tools"))}
    assert len(shapes) == 5
    assert max(len(shape.surface().faces) for shape in shapes.values()) <= 1200
    assert shapes["power drill"].size[2] == pytest.approx(0.057, abs=0.004)
    assert shapes["scissors"].size == pytest.approx((0.2, 0.088, 0.015), abs=0.004)


def test_bad_scans_are_refused_with_the_cause(tmp_path):
    for name, size in (("millimetres", (200, 60, 20)), ("sheet", (0.2, 0.1, 0))):
        (tmp_path / name).mkdir()
        (tmp_path / name / "tool.stl").write_bytes(stl_bytes(box((0, 0, 0), size)))
    (tmp_path / "empty").mkdir()
    causes = {
        "gone": "no such folder",
        "empty": "no mesh",
        "millimetres": "metres",
        "sheet": "thick",
    }
    for name, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            read_scans(str(tmp_path / name))
    with pytest.raises(InputError, match="--scans"):
        detection.run(Request(), ["field-scanned"])


def test_the_rate_counts_what_any_reachable_pose_can_see(two_rooms_surface):
    screens = [box((2.85, 0.75, 0.3), (0.01, 1.5, 0.6)), box((0.3, 0.1, 0.2), (0.6, 0.2, 0.4))]
    spec = SiteSpec(mesh="screens", start=(0.75, 0.75, 0))
    site = build_site(spec, merge([two_rooms_surface, *screens]))
    in_corner, walled_in, deep_on_shelf, on_edge = (
        cube(0.015, 1.485),
        cube(2.93, 0.7),
        make_debris(FLAT[-1], Pose2D(0.1, 0.05, 0), 0.4),
        cube(0.4, 0.18, 0.4),
    )
    world = World(site, [in_corner, walled_in, deep_on_shelf, on_edge], IN_FIELD, 0)
    assert counted(world, "tools") == [True, False, False, True]
    assert counted(world, "cubes") == [True] * 4
    assert match_in(world, [finding(2.93, 0.7, 0)], "tools") == {1: 0}


def test_a_finding_must_be_within_a_decimetre_of_the_objects_own_box(two_rooms):
    settings = Settings.profile("default", {"world.scoring": "field"})
    world = World(two_rooms, [make_debris(TOOLS[2], Pose2D(2, 0.7, 0.6), 0)], settings, 0)

    def matches(*places):
        points = transform(Pose2D(2, 0.7, 0.6).matrix(), np.array(places))
        return match_in(world, [finding(*point) for point in points], "tools")

    assert matches((0.39, 0, 0)) == matches((0, 0.11, 0)) == matches((0, 0, 0.15)) == {0: 0}
    assert matches((0.41, 0, 0), (0, 0.12, 0), (0, 0, 0.17)) == {}
    assert matches((0, 0.1, 0), (0.2, 0, 0.03)) == {0: 1}


def test_a_miss_is_on_cleared_surface_if_any_patch_under_it_was_cleared(two_rooms):
    settings = Settings.profile("default", WORN | {"world.bend": 0.02})
    objects = [make_debris(TOOLS[2], Pose2D(2.2, 0.7, 0), 0), cube(0.7, 0.3)]
    world, cloud = World(two_rooms, objects, settings, 0), two_rooms.patches

    def cleared(place, size):
        clearance = np.full(len(cloud), np.inf, np.float32)
        clearance[np.linalg.norm(cloud.points - place, axis=1).argmin()] = size
        belief = Belief([], np.zeros(len(cloud)), clearance, clearance < 1, 0.03, 0.06, 0)
        return [miss.cleared for miss in misses(world, {}, cloud, belief)]

    assert cleared((2.47, 0.7, 0), 0.03) == [True, False]
    assert cleared((2.47, 0.7, 0), 0.031) == cleared((2.2, 0.76, 0), 0.03) == [False, False]
    assert cleared((0.7, 0.3, 0), 0.03) == [False, True]
    assert cleared((0.75, 0.3, 0), 0.03) == [False, False]


@pytest.mark.long
def test_the_benchmark_traces_each_field_fault(two_rooms, monkeypatch):
    monkeypatch.setattr(detection, "_QUICK_STEPS", 1)
    result = detection.run(Request(two_rooms, quick=True, jobs=1), ["field-flat", "empty"])
    cases = json.loads(result.json())["cases"]
    (trial,), (standard,) = cases["field, flat"]["trials"], cases["no objects"]["trials"]
    assert (trial["seed"], standard["seed"]) == (2000, 1000)
    placed = place_objects(two_rooms, "flat", 2000, IN_FIELD.world)
    assert trial["objects"] + trial["hidden"] == len(placed)
    assert len(trial["misses"]) == len(placed) - trial["found"] - trial["hidden_found"] > 0
    assert {(m["name"], m["placement"]) for m in trial["misses"]} <= {
        (debris.name, debris.placement) for debris in placed
    }
    assert len(trial["false_positions"]) == trial["false"]
    assert "misses by placement" in result.text()
