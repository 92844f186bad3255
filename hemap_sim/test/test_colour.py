"""The detector by colour, on simulated frames."""

import math
from dataclasses import replace

import cv2
import numpy as np
import pytest

from hemap_common.geometry.poses import Pose2D
from hemap_estimation.audit.discs import Disc, plant_disc
from hemap_estimation.colour.stitching import Stitcher
from hemap_estimation.detector import make_detector
from hemap_estimation.observations import View
from hemap_estimation.slam.ekf import pose_covariance
from hemap_sim.objects import make_debris
from hemap_sim.settings import Settings
from hemap_sim.shapes import FLAT, TOOLS
from hemap_sim.world import World
from hemap_site.baseline import Baseline

PLACE = np.array([0.45, 0.75, 0])
POSES = [Pose2D(1.2, y, math.pi + turn) for y in (0.55, 0.75, 0.95) for turn in (-0.45, 0.45, 0)]
PHONE, WASHER = FLAT[1], FLAT[7]


def views_of(site, shapes=(), visit=0):
    objects = [make_debris(shape, Pose2D(*PLACE[:2], 0.5), 0) for shape in shapes]
    world = World(site, objects, Settings(), 3, visit)
    return [
        View(world.frame(), world.map_from_camera, pose_covariance(0.005, 0.005))
        for world.true_pose in POSES
    ]


def repainted(views, paint):
    def view_with(view):
        photo = view.frame.photo()
        photo = replace(photo, pixels=photo.pixels.copy())
        photo.pixels[:] = paint(photo, view)
        return replace(view, frame=replace(view.frame, photo=lambda: photo))

    return [view_with(view) for view in views]


def detector_after(site, views):
    detector = make_detector(site, site.patches, Settings())
    for view in views:
        detector.update(view)
    return detector


@pytest.fixture(scope="module")
def clean(two_rooms):
    return views_of(two_rooms)


@pytest.fixture(scope="module")
def cleared(two_rooms, clean):
    return detector_after(two_rooms, clean).belief()


def test_rusty_plate_gives_no_finding_and_some_of_it_is_cleared(two_rooms, cleared):
    assert cleared.findings == []
    assert two_rooms.patches.areas[cleared.flat.cleared].sum() > 0.2
    assert (two_rooms.patches.normals[cleared.flat.cleared, 2] > 0.95).all()


def test_a_phone_is_found_by_colour_alone_with_its_size_and_is_not_cleared(two_rooms):
    views = views_of(two_rooms, [PHONE._replace(size=(0.15, 0.07, 0.002))])
    belief = (detector := detector_after(two_rooms, views)).belief()
    (finding,) = belief.findings
    assert detector.obstacles().mean(axis=0) == pytest.approx(PLACE[:2], abs=0.02)
    assert finding.by_colour and finding.position == pytest.approx(PLACE, abs=0.015)
    cos, sin = math.cos(0.5), math.sin(0.5)
    assert finding.size[:2] == pytest.approx(
        [0.15 * cos + 0.07 * sin, 0.15 * sin + 0.07 * cos], abs=0.02
    )
    assert not belief.flat.cleared[
        np.linalg.norm(two_rooms.patches.points - PLACE, axis=1) < 0.05
    ].any()


def test_a_tool_that_depth_finds_is_not_found_again_by_colour(two_rooms):
    (finding,) = detector_after(two_rooms, views_of(two_rooms, TOOLS[:1])).belief().findings
    assert not finding.by_colour


@pytest.mark.parametrize("seed", range(3))
def test_a_disc_of_the_stated_size_and_contrast_is_found_where_that_is_cleared(
    two_rooms, clean, cleared, seed
):
    patch = np.random.default_rng(seed).choice(np.flatnonzero(cleared.flat.cleared))
    disc = Disc(patch, two_rooms.patches.points[patch], cleared.flat.size, np.array([0, 0, 1.0]))

    def paint(photo, view):
        plant_disc(two_rooms, photo, view.map_from_camera, disc, np.log1p(cleared.flat.contrast))
        return photo.pixels

    (finding,) = detector_after(two_rooms, repainted(clean, paint)).belief().findings
    assert finding.position == pytest.approx(disc.centre, abs=0.02)


@pytest.mark.parametrize(
    "spoil",
    [lambda p: p // 12, lambda p: cv2.multiply(p, (6, 6, 6, 0)), lambda p: cv2.blur(p, (15, 15))],
    ids=["dark", "burnt out", "blurred"],
)
def test_poor_images_clear_nothing_and_are_counted(two_rooms, clean, spoil):
    belief = detector_after(
        two_rooms, repainted(clean, lambda photo, _: spoil(photo.pixels))
    ).belief()
    assert belief.flat.poor > belief.flat.used and not belief.flat.cleared.any()
    assert belief.findings == []


def test_with_no_colour_or_from_a_turning_camera_the_belief_is_that_of_depth(two_rooms, clean):
    by_depth = make_detector(
        two_rooms, two_rooms.patches, Settings.profile("default", {"colour.enabled": False})
    )
    for view in clean[:3]:
        by_depth.update(view)
    blind = [replace(view, frame=replace(view.frame, photo=lambda: None)) for view in clean[:3]]
    for views in (blind, [replace(view, turn_rate=1.0) for view in clean[:3]]):
        detector = detector_after(two_rooms, views)
        assert detector.belief().flat is None
        assert np.array_equal(detector.entropy(), by_depth.entropy())


def test_a_baseline_in_other_light_shows_a_washer_of_the_rusts_own_colour(two_rooms):
    first = detector_after(two_rooms, views_of(two_rooms, visit=1))
    mosaic = Stitcher.restored(first.state()).mosaic()
    assert mosaic.shows(PLACE[None], 0).all()
    state = first.state() | mosaic.state()
    site = replace(two_rooms, baseline=Baseline("", "2026", "", 0, 0, np.empty((0, 3)), state))
    views = views_of(two_rooms, [WASHER._replace(colour=(118, 72, 42))])
    assert detector_after(two_rooms, views).belief().findings == []
    (finding,) = detector_after(site, views).belief().findings
    assert finding.position == pytest.approx(PLACE, abs=0.015)


def test_a_restored_detector_goes_on_as_the_original(two_rooms):
    views = views_of(two_rooms, [PHONE])
    original, restored = detector_after(two_rooms, views[:4]), detector_after(two_rooms, [])
    restored.restore(original.state())
    for view in views[4:]:
        original.update(view)
        restored.update(view)
    for name, array in original.state().items():
        np.testing.assert_allclose(restored.state()[name], array, rtol=1e-5, err_msg=name)
