"""The detector by colour, on frames of the simulator, which shares no code with its training."""

import math
from dataclasses import replace

import cv2
import numpy as np
import pytest

from hemap_common.geometry.poses import Pose2D
from hemap_estimation.colour.mosaic import Mosaic
from hemap_estimation.detector import make_detector
from hemap_estimation.observations import View
from hemap_estimation.run.baseline import picture_of
from hemap_estimation.run.migrations.colour import upgraded_colour
from hemap_estimation.slam.ekf import pose_covariance
from hemap_sim.scene.objects import make_debris
from hemap_sim.scene.shapes import FLAT, TOOLS, WASHERS
from hemap_sim.settings import Settings
from hemap_sim.world import World
from hemap_site.exclusions.baseline import Baseline

PLACE = np.array([0.45, 0.75, 0])
POSES = [Pose2D(1.2, y, math.pi + turn) for y in (0.55, 0.75, 0.95) for turn in (-0.45, 0.45, 0)]
CLOSE = [Pose2D(x, y, math.pi) for x in (1.1, 0.9) for y in (0.65, 0.75, 0.85)]
TOWARD_A_WALL = [Pose2D(x, y, -math.pi / 2) for y in (1.0, 0.8, 0.62) for x in (0.3, 0.6, 0.9)]
CLOSE_TO_A_WALL = [Pose2D(x, y, -math.pi / 2) for y in (0.62, 0.5) for x in (0.6, 0.75, 0.9)]
PHONE, PENCIL, WASHER = FLAT[1], FLAT[6], WASHERS[3]


def views_of(site, shapes=(), visit=0, pose=None, poses=POSES, textures=""):
    objects = [make_debris(shape, pose or Pose2D(*PLACE[:2], 0.5), 0) for shape in shapes]
    world = World(
        site, objects, Settings.profile("default", {"world.textures": textures}), 3, visit
    )
    return [
        View(world.frame(), world.map_from_camera, pose_covariance(0.005, 0.005))
        for world.true_pose in poses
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


def with_baseline(site, views):
    state = detector_after(site, views).state()
    state |= picture_of(state).state()
    return replace(site, baseline=Baseline("", "2026", "", 0, 0, np.empty((0, 3)), state))


@pytest.fixture(scope="module")
def clean(two_rooms):
    return views_of(two_rooms)


@pytest.fixture(scope="module")
def revisited(two_rooms):
    return with_baseline(two_rooms, views_of(two_rooms, visit=1))


@pytest.fixture(scope="module")
def paint(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paint")
    plain = np.random.default_rng(0).normal(150, 3, (1024, 1024))
    cv2.imwrite(str(folder / "plain.png"), plain.astype(np.uint8))
    return str(folder)


@pytest.fixture(scope="module")
def painted(two_rooms, paint):
    return views_of(two_rooms, poses=CLOSE, textures=paint)


def area(site, patches):
    return site.patches.areas[patches].sum()


def test_clean_plate_gives_no_finding_and_a_first_visit_clears_new_paint(two_rooms, clean, painted):
    rusty, new = (detector_after(two_rooms, views).belief() for views in (clean, painted))
    assert rusty.findings == new.findings == []
    assert area(two_rooms, rusty.flat.searched) > 0.2
    assert area(two_rooms, new.flat.cleared) > 0.8 * area(two_rooms, new.flat.searched) > 0.2
    assert (two_rooms.patches.normals[new.flat.searched, 2] > 0.7).all()


@pytest.mark.parametrize("seed", range(5))
def test_a_washer_of_the_stated_size_is_found_where_that_is_cleared(
    two_rooms, paint, painted, seed
):
    flat = detector_after(two_rooms, painted).belief().flat
    assert WASHER.size[0] == flat.size
    patch = np.random.default_rng(seed).choice(np.flatnonzero(flat.cleared))
    place = two_rooms.patches.points[patch]
    views = views_of(two_rooms, [WASHER], pose=Pose2D(*place[:2], 0), poses=CLOSE, textures=paint)
    belief = detector_after(two_rooms, views).belief()
    (finding,) = belief.findings
    assert finding.by_colour and finding.position == pytest.approx(place, abs=0.02)
    assert not belief.flat.cleared[patch]


def test_one_viewpoint_clears_nothing(two_rooms, painted):
    assert not detector_after(two_rooms, painted[:1] * 4).belief().flat.cleared.any()


def test_a_camera_that_moves_fast_clears_less_though_its_images_look_sharp(two_rooms, painted):
    still, fast = (
        detector_after(two_rooms, [replace(view, speed=speed) for view in painted]).belief().flat
        for speed in (0, 1.0)
    )
    assert fast.cleared.sum() < 0.2 * still.cleared.sum()


def test_a_phone_is_found_by_colour_alone_with_its_size_and_is_not_cleared(two_rooms):
    views = views_of(two_rooms, [PHONE._replace(size=(0.15, 0.07, 0.002))])
    belief = (detector := detector_after(two_rooms, views)).belief()
    (finding,) = belief.findings
    assert detector.obstacles().mean(axis=0) == pytest.approx(PLACE[:2], abs=0.02)
    assert finding.by_colour and finding.position == pytest.approx(PLACE, abs=0.015)
    cos, sin = math.cos(0.5), math.sin(0.5)
    assert finding.size[:2] == pytest.approx(
        [0.15 * cos + 0.07 * sin, 0.15 * sin + 0.07 * cos], abs=0.03
    )
    assert not belief.flat.cleared[
        np.linalg.norm(two_rooms.patches.points - PLACE, axis=1) < 0.05
    ].any()


def test_a_tool_that_depth_finds_is_not_found_again_by_colour(two_rooms):
    (finding,) = detector_after(two_rooms, views_of(two_rooms, TOOLS[:1])).belief().findings
    assert not finding.by_colour


@pytest.mark.xfail(reason="The network takes a dark rod along a wall for the gap under a plate")
def test_a_pencil_that_lies_against_a_wall_on_the_edge_of_a_tile_is_found(two_rooms):
    others = [Pose2D(x, 0.7, turn) for x in (0.7, 2.2) for turn in (0, 1.57, 3.14, -1.57)]
    views = views_of(two_rooms, [PENCIL], pose=Pose2D(0.75, 0.005, 0), poses=TOWARD_A_WALL + others)
    (finding,) = detector_after(two_rooms, views).belief().findings
    assert finding.by_colour and finding.position == pytest.approx([0.75, 0.005, 0], abs=0.03)


def test_a_sheet_wide_enough_to_pass_for_the_plate_is_found_or_not_cleared(two_rooms, paint):
    sheet = PHONE._replace(size=(0.6, 0.6, 0.001), colour=(90, 90, 95))
    belief = detector_after(
        two_rooms, views_of(two_rooms, [sheet], poses=CLOSE + POSES, textures=paint)
    ).belief()
    under = np.linalg.norm(two_rooms.patches.points - PLACE, axis=1) < 0.3
    assert belief.findings or not belief.flat.cleared[under].any()


@pytest.mark.parametrize(
    "spoil",
    [lambda p: p // 12, lambda p: cv2.multiply(p, (6, 6, 6, 0)), lambda p: cv2.blur(p, (15, 15))],
    ids=["dark", "burnt out", "blurred"],
)
def test_poor_images_clear_nothing_and_are_counted(two_rooms, clean, spoil):
    belief = detector_after(
        two_rooms, repainted(clean, lambda photo, _: spoil(photo.pixels))
    ).belief()
    assert belief.flat.poor > belief.flat.used and not belief.flat.searched.any()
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


def test_a_baseline_in_other_light_shows_a_washer_of_the_rusts_own_colour(
    two_rooms, revisited, clean
):
    assert Mosaic.restored(revisited.baseline.arrays).shows(PLACE[None], 0).all()
    assert detector_after(revisited, clean).belief().findings == []
    views = views_of(two_rooms, [WASHERS[4]._replace(colour=(118, 72, 42))])
    (finding,) = detector_after(revisited, views).belief().findings
    assert finding.position == pytest.approx(PLACE, abs=0.015)


@pytest.mark.parametrize("shape", [WASHERS[4], PENCIL], ids=["washer", "pencil"])
def test_what_touches_a_wall_is_found_or_not_cleared(two_rooms, paint, shape):
    scene = {"pose": Pose2D(0.75, 0.012, 0), "poses": CLOSE_TO_A_WALL, "textures": paint}
    belief = detector_after(two_rooms, views_of(two_rooms, [shape], **scene)).belief()
    under = np.linalg.norm(two_rooms.patches.points - (0.75, 0.012, 0), axis=1) < 0.02
    assert under.any() and (belief.findings or not belief.flat.cleared[under].any())


def test_a_black_washer_that_touches_a_wall_is_found_with_a_baseline(two_rooms):
    scene = {"pose": Pose2D(0.75, 0.012, 0), "poses": CLOSE_TO_A_WALL}
    site = with_baseline(two_rooms, views_of(two_rooms, visit=1, **scene))
    views = views_of(two_rooms, [WASHERS[4]._replace(colour=(30, 30, 32))], **scene)
    (finding,) = detector_after(site, views).belief().findings
    assert finding.by_colour and finding.position == pytest.approx([0.75, 0.012, 0], abs=0.02)


def test_a_finding_of_the_released_detector_outlives_frames_that_do_not_show_it(two_rooms, clean):
    (old,) = (
        detector_after(two_rooms, views_of(two_rooms, [PHONE._replace(size=(0.15, 0.07, 0.002))]))
        .belief()
        .findings
    )
    blank = (detector := detector_after(two_rooms, [])).state()
    stored = {name: own for name, own in blank.items() if not name.startswith(("hardware", "blur"))}
    detector.restore(upgraded_colour(stored, blank, [old]))
    for view in clean:
        detector.update(view)
    (kept,) = detector.belief().findings
    assert kept.by_colour and kept.position == pytest.approx(old.position, abs=0.005)


def test_a_restored_detector_goes_on_as_the_original(two_rooms):
    views = views_of(two_rooms, [PHONE])
    original, restored = detector_after(two_rooms, views[:4]), detector_after(two_rooms, [])
    restored.restore(original.state())
    for view in views[4:]:
        original.update(view)
        restored.update(view)
    for name, array in original.state().items():
        for field in array.dtype.names or [...]:
            own = restored.state()[name][field]
            np.testing.assert_allclose(own, array[field], rtol=1e-5, err_msg=name)
