"""Every upward-facing square metre inside a model is in one of its sums."""

import json

import numpy as np
import pytest

from hemap_common.geometry.primitives import box
from hemap_common.geometry.surface import Surface
from hemap_site.layout import voxels
from hemap_site.store import load_site, save_site

SHELL = box((1.5, 0.75, 0.5), (3, 1.5, 1))


def sheet(x, y0, y1, z0, z1):
    return Surface([[x, y0, z0], [x, y1, z0], [x, y1, z1], [x, y0, z1]], [[0, 1, 2], [0, 2, 3]])


def bulkhead(sill, head):
    """At x = 1.6, with a manhole 0.3 m wide."""
    sides = sheet(1.6, 0, 0.6, 0, 1), sheet(1.6, 0.9, 1.5, 0, 1)
    return [*sides, sheet(1.6, 0.6, 0.9, 0, sill), sheet(1.6, 0.6, 0.9, head, 1)]


def assert_sums(site, inspectable, out_of_reach, above_height, solid=0.0):
    expected = inspectable, out_of_reach, above_height, solid
    assert site.upward_area == pytest.approx(expected, rel=0.03, abs=0.01)


@pytest.mark.parametrize(("sill", "head"), [(0.55, 0.95), (0.85, 0.97), (0.9, 0.9)])
def test_a_bay_behind_a_sheet_is_out_of_reach_and_not_structure(build, sill, head):
    site = build(SHELL, *bulkhead(sill, head))
    assert_sums(site, 2.4, 2.1, 0)
    assert not site.grid.occupied[site.grid.cells(np.array([2.4, 0.7]))]
    assert ("may be hollow" in " ".join(site.warnings)) == (sill == head)


def test_a_bay_with_its_floor_at_another_level(build):
    deck = Surface(
        [[1.6, 0, 0.1], [3, 0, 0.1], [3, 1.5, 0.1], [1.6, 1.5, 0.1]], [[0, 1, 2], [0, 2, 3]]
    )
    # The 0.1 m under the deck is sealed, and too low for a compartment.
    assert_sums(build(SHELL, *bulkhead(0.6, 0.9), deck), 2.4, 2.1, 0)


@pytest.mark.parametrize("sheets", [True, False])
def test_a_shelf_counts_and_the_roof_does_not(build, room, sheets):
    shell = (
        [SHELL] if sheets else [*room(3, 1.5, 1.0, 0.3), box((1.5, 0.75, 1.15), (3.6, 2.1, 0.3))]
    )
    assert_sums(build(*shell, box((1, 0.2, 0.7), (1, 0.4, 0.1))), 4.5, 0, 0.4)


def test_the_ground_outside_and_the_tops_of_the_walls_do_not_count(build, room):
    assert_sums(build(*room(wall=0.1), box((1, 0.75, -0.01), (5, 4, 0.02))), 3, 0, 0)


def test_a_ledge_above_the_walls_of_a_roofless_model_counts(build, room):
    assert_sums(build(*room(wall=0.003), box((1, 0.75, 0.8), (0.5, 0.4, 0.1))), 3, 0, 0.2)


def test_a_block_is_solid_and_that_is_said(build, room):
    site = build(*room(3, 1.5, 1.0), box((2.5, 0.75, 0.2), (1, 1.5, 0.4)))
    assert_sums(site, 3, 1.5, 0, solid=1.5)
    assert "taken as solid" in " ".join(site.warnings)


def test_a_deep_pit_counts(build, room):
    hull = box((1.5, 0.75, 0), (3, 1.5, 2))
    site = build(hull, box((1, 0.75, -0.5), (2, 1.5, 1)), floor_height=0)
    assert_sums(site, 3, 1.5, 0, solid=3)


def test_a_large_model_gets_the_same_sums_from_fewer_voxels(build, monkeypatch):
    monkeypatch.setattr(voxels, "_MAX_COUNT", 20_000)
    assert_sums(
        build(SHELL, *bulkhead(0.55, 0.95), box((1, 0.2, 0.7), (1, 0.4, 0.1))), 2.4, 2.1, 0.4
    )


def test_the_built_in_tanks_total_is_a_plain_sum_over_its_faces(builtin_site):
    """Its solids are wound outward. The plain sum also has what parts bury of each other."""
    surface = builtin_site.surface
    sides = surface.corners[:, 1:] - surface.corners[:, :1]
    areas = np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1) / 2
    heights = surface.corners[..., 2].mean(axis=1)
    upward = (surface.normals[:, 2] > 0.7) & (heights < 1.09)
    sums = builtin_site.upward_area
    assert 0.96 < sums.total / areas[upward].sum() <= 1
    assert sums.above_height == pytest.approx(areas[upward & (heights > 0.5)].sum(), rel=0.15)


def test_a_site_that_was_stored_without_its_sums_gets_them(shelves, tmp_path):
    path = save_site(shelves, tmp_path / "site") / "summary.json"
    summary = json.loads(path.read_text())
    assert summary.pop("upward_area")["total"] == pytest.approx(4.5 + 0.024, abs=0.05)
    path.write_text(json.dumps(summary))
    assert load_site(path.parent).upward_area == shelves.upward_area
