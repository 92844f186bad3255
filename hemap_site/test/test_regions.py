"""Regions, passages and the graph."""

import numpy as np
import pytest
from scipy import ndimage

from hemap_common.errors import InputError
from hemap_common.geometry.poses import Pose2D, transform
from hemap_common.geometry.primitives import box
from hemap_common.geometry.surface import Surface, merge
from hemap_site.builtin import builtin_model
from hemap_site.floor.floor_plan import plan_floor
from hemap_site.floor.partition import connect, derive_regions, paint_regions
from hemap_site.layout.grid import blank_grid
from hemap_site.spec import SiteSpec

LEFT, RIGHT = {"name": "a", "box": (0, 0, 1.5, 1.5)}, {"name": "b", "box": (1.5, 0, 3, 1.5)}


def plan_of(surface, floor_z=0.0):
    return plan_floor(surface, blank_grid(surface), floor_z, SiteSpec(mesh="model"))


def named_edges(graph):
    return {graph.names[source] + graph.names[target] for source, target in graph.edges}


def test_the_papers_tank_has_the_papers_edges(paper_site):
    both_ways = ["12", "14", "23", "34", "46", "56", "67"]
    assert named_edges(paper_site.graph) == {*both_ways, *(e[::-1] for e in both_ways), "52"}
    assert len(paper_site.tags.tags) == 32


@pytest.mark.parametrize("name", ["builtin_site", "paper_site"])
def test_a_bare_mesh_is_cut_into_its_compartments(request, name):
    site = request.getfixturevalue(name)
    plan = plan_of(site.surface, site.floor_z)
    labels, names = derive_regions(plan)
    shared_cells = np.zeros((len(names), len(site.graph.names)))
    np.add.at(shared_cells, (labels[plan.core], site.grid.region[plan.core]), 1)
    assert sorted(shared_cells.argmax(axis=1)) == list(range(len(site.graph.names)))
    assert shared_cells.max(axis=1).sum() > 0.97 * plan.core.sum()


@pytest.mark.parametrize("name", ["builtin_site", "paper_site"])
def test_via_poses_lead_from_source_to_target(request, name):
    site = request.getfixturevalue(name)
    for source, target, via in ((p.source, p.target, p.via) for p in site.graph.passages):
        path = transform(via.matrix(), np.array([[-0.15, 0, 0], [0, 0, 0], [0.15, 0, 0]]))
        cells = site.grid.cells(path)
        assert site.grid.region[cells][::2].tolist() == [source, target]
        assert site.grid.wall_distance[cells][1] >= 0.25


@pytest.mark.parametrize("yaw", [0, 0.3, np.pi / 4, 2.0])
def test_two_rooms_at_any_angle(two_rooms_surface, yaw):
    turn = Pose2D(0, 0, yaw).matrix()
    plan = plan_of(Surface(transform(turn, two_rooms_surface.vertices), two_rooms_surface.faces))
    graph = connect(plan.grid, *derive_regions(plan), [])
    assert len(graph.passages) == len(graph.names) == 2
    via = graph.passages[0].via
    assert via[:2] == pytest.approx(transform(turn, np.array([1.5, 0.75, 0]))[:2], abs=0.06)
    assert abs(np.sin(via.yaw - yaw)) < 0.35


def test_a_corridor_with_stiffeners_is_one_region(room):
    ribs = [box((x, 0.05, 0.3), (0.02, 0.1, 0.6)) for x in np.arange(0.5, 6, 0.6)]
    assert derive_regions(plan_of(merge([*room(6, 1), *ribs])))[1] == ("1",)


def test_two_openings_are_two_passages_and_one_edge(room):
    plan = plan_of(merge([*room(3, 2), box((1.5, 1, 0.3), (0.02, 1, 0.6))]))
    graph = connect(plan.grid, *derive_regions(plan), [])
    assert (len(graph.passages), len(graph.edges)) == (4, 2)


def test_clutter_gives_connected_regions_and_no_slivers(room):
    rng = np.random.default_rng(0)
    for _ in range(8):
        clutter = [
            box((*rng.uniform(0, 4, 2), 0.3), (rng.uniform(0.1, 1.5), 0.05, 0.6), rng.uniform(0, 3))
            for _ in range(10)
        ]
        plan = plan_of(merge([*room(4, 4), *clutter]))
        labels, names = derive_regions(plan)
        np.testing.assert_array_equal(labels >= 0, plan.core)
        assert len(connect(plan.grid, labels, names, []).edges) >= 2 * (len(names) - 1)
        for index in range(len(names)):
            assert ndimage.label(labels == index)[1] == 1
            assert (labels == index).sum() * 0.025**2 > 0.4


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"regions": [LEFT, RIGHT, {"name": "c", "box": (5, 5, 6, 6)}]}, "region 'c' is empty"),
        ({"regions": [LEFT, {"name": "b", "box": (1, 0, 3, 1.5)}]}, "'a' and 'b' overlap"),
        ({"regions": [{"name": "low", "box": (0, 0, 3, 0.4)}]}, "region 'low' is split"),
        (
            {"regions": [LEFT, RIGHT], "robot_radius": 0.3, "start": (0.7, 0.7, 0)},
            "region 'b' is unreachable",
        ),
        (
            {"regions": [LEFT, RIGHT], "one_way": [("a", "b")]},
            "not strongly connected: from 'b' there is no way back to 'a'",
        ),
        ({"regions": [LEFT, RIGHT], "one_way": [("a", "x")]}, "'x', which does not exist"),
        ({"regions": [LEFT, RIGHT], "one_way": [("a", "a")]}, "no passage"),
        ({"regions": [LEFT, RIGHT], "one_way": [("a", "b"), ("b", "a")]}, "both directions"),
    ],
)
def test_faulty_regions_are_named(build, two_rooms_surface, keys, message):
    with pytest.raises(InputError, match=message):
        build(two_rooms_surface, **keys)


def test_floor_in_no_region_joins_the_nearest(two_rooms_surface):
    triangle = {"name": "b", "polygon": [(2, 0), (3, 0), (3, 1.5)]}
    plan = plan_of(two_rooms_surface)
    labels, warnings = paint_regions(plan, SiteSpec(mesh="m", regions=[LEFT, triangle]).regions)
    np.testing.assert_array_equal(labels >= 0, plan.core)
    assert "in no region" in warnings[0]


def test_the_builtin_tank(builtin_site):
    both_ways = ["12", "23", "14", "45", "56"]
    assert named_edges(builtin_site.graph) == {*both_ways, *(e[::-1] for e in both_ways), "63"}
    assert 15 < builtin_site.floor_area < 20
    assert builtin_site.warnings == ()


@pytest.mark.parametrize("size", [2, 10])
def test_larger_builtin_tanks_are_connected(builtin_site, size):
    spec, surface = builtin_model(size)
    plan = plan_floor(surface, blank_grid(surface), 0, spec)
    labels, _ = paint_regions(plan, spec.regions)
    graph = connect(plan.grid, labels, tuple(r.name for r in spec.regions), spec.one_way)
    assert len(graph.names) == 6 * size
    area = (plan.grid.region >= 0).sum() * 0.025**2
    assert area == pytest.approx(size * builtin_site.floor_area, rel=0.2)
