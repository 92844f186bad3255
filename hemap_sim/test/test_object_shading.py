"""The objects in colour images: their outlines, reflections and shadows."""

from dataclasses import replace

import numpy as np
import pytest
import trimesh

from hemap_common.geometry.poses import invert, transform
from hemap_common.geometry.primitives import box, cylinder, extrusion, regular_polygon
from hemap_common.geometry.surface import merge
from hemap_common.sensors.camera import CameraSettings
from hemap_sim.scene.debris import Debris
from hemap_sim.scene.materials import CLOTH, METAL
from hemap_sim.scene.objects import place_objects
from hemap_sim.scene.shapes import FLAT, WASHERS
from hemap_sim.sensors.compositing import draw_objects
from hemap_sim.sensors.lamp import lit_plate
from hemap_sim.sensors.rig import COLOUR_CAMERA as CAMERA

ROOM = merge([box((0, 0, -0.01), (4, 4, 0.02)), box((1, 0, 1), (0.02, 4, 2))])
POSE = CameraSettings().base_from_camera()


def image_of(objects, paint=(150, 150, 150)):
    hits, picture = ROOM.render(CAMERA, POSE), np.full((4, 4, 3), paint, np.uint8)
    albedo = np.full((*hits.face.shape, 3), paint, np.uint8)
    image = lit_plate(albedo, hits.distance, ROOM.incidence(hits, CAMERA, POSE[:3, 3]), CAMERA)
    draw_objects(image, objects, ROOM, picture, hits, CAMERA, POSE)
    return image


def at(image, *point):
    column, row = np.rint(CAMERA.project(transform(invert(POSE), np.array(point)))[0]).astype(int)
    return image[row, column]


def test_an_extrusion_with_a_hole_is_closed_and_wound_outward():
    solid = extrusion(regular_polygon(2, 4), 3, [regular_polygon(1, 4)])
    mesh = trimesh.Trimesh(solid.vertices, solid.faces)
    assert mesh.is_watertight and mesh.is_winding_consistent
    assert mesh.volume == pytest.approx(3 * (8 - 2))


def test_a_washer_has_a_hole_and_a_spanner_has_jaws():
    def is_solid(shape, x, y):
        return np.isfinite(shape.surface().cast(np.array([x, y, 1]), np.array([0, 0, -1]))[0])

    for washer in WASHERS:
        assert is_solid(washer, 0.4 * washer.size[0], 0) and not is_solid(washer, 0, 0)
    assert [is_solid(FLAT[0], 0.1, y) for y in (-0.015, 0, 0.017)] == [True, False, True]


def test_the_washers_are_10_to_24_mm_across(builtin_site):
    widths = [np.ptp(o.surface.bounds[:, 0]) for o in place_objects(builtin_site, "washers", 2)]
    assert (min(widths), max(widths)) == pytest.approx((0.01, 0.024), abs=0.0005)


@pytest.mark.parametrize(("material", "mirrors"), [(METAL, True), (CLOTH, False)])
def test_only_metal_takes_the_colour_of_the_wall_behind_it(material, mirrors):
    sheet = Debris("sheet", box((0.7, 0, 0), (0.1, 0.1, 0.002)), 0.002, (180, 180, 180))
    red, _, blue = at(image_of([replace(sheet, material=material)], (200, 40, 40)), 0.7, 0, 0)
    assert (red > 1.5 * blue) == mirrors


def test_metal_glints_where_it_faces_the_lamp():
    def brightest(material):
        bar = cylinder((0.6, -0.1, 0.01), (0.6, 0.1, 0.01), 0.01, sides=48)
        rod = Debris("rod", bar, 0.02, (180, 180, 180))
        return (image_of([replace(rod, material=material)]) / image_of([])).max()

    assert brightest(METAL) > 1.5 * brightest(CLOTH)


def test_an_object_darkens_the_floor_at_its_foot_and_nowhere_else():
    bare, image = image_of([]), image_of([Debris("cube", box((0.6, 0, 0.02), [0.04] * 3), 0.04)])
    shade = image / bare
    # The lamp is to the right of the lens.
    assert at(shade, 0.62, 0.0225, 0).max() < 0.8 < at(shade, 0.62, -0.0225, 0).min() < 1
    assert at(shade, 0.6, 0.12, 0) == pytest.approx(1, abs=1e-3)


def test_what_lies_behind_structure_or_another_object_does_not_show():
    front = Debris("board", box((0.5, 0, 0.15), (0.01, 0.3, 0.3)), 0.01)
    hidden = [Debris("cube", box((x, 0, 0.02), [0.04] * 3), 0.04, (0, 0, 255)) for x in (0.6, 1.2)]
    assert image_of([front, *hidden]) == pytest.approx(image_of([front]), abs=0.1)
    assert (image_of(hidden[1:]) == image_of([])).all()
