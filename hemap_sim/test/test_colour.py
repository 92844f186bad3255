"""The detector by colour, on simulated frames."""

import math
from collections import namedtuple
from dataclasses import replace

import cv2
import numpy as np
import pytest

from hemap_common.geometry.poses import Pose2D, invert, transform
from hemap_common.geometry.primitives import cylinder
from hemap_estimation.colour import evidence, tones
from hemap_estimation.colour.focus import edge_widths
from hemap_estimation.colour.mosaic import Mosaic
from hemap_estimation.detector import make_detector
from hemap_estimation.observations import View
from hemap_estimation.run.baseline import picture_of
from hemap_estimation.slam.ekf import pose_covariance
from hemap_sim.scene.materials import Material
from hemap_sim.scene.objects import make_debris
from hemap_sim.scene.shapes import FLAT, TOOLS
from hemap_sim.settings import Settings
from hemap_sim.world import World
from hemap_site.exclusions.baseline import Baseline

PLACE = np.array([0.45, 0.75, 0])
POSES = [Pose2D(1.2, y, math.pi + turn) for y in (0.55, 0.75, 0.95) for turn in (-0.45, 0.45, 0)]
TOWARD_A_WALL = [Pose2D(x, y, -math.pi / 2) for y in (1.0, 0.8, 0.62) for x in (0.3, 0.6, 0.9)]
CLOSE_TO_A_WALL = [Pose2D(x, y, -math.pi / 2) for y in (0.62, 0.5) for x in (0.6, 0.75, 0.9)]
PHONE, PENCIL = FLAT[1], FLAT[6]
# A plain disc, so that it has just the tone that a test gives it.
WASHER = FLAT[7]._replace(
    colour=(150, 152, 155),
    parts=lambda: [cylinder((0, 0, 0), (0, 0, 1), 1)],
    material=Material(roughness=1, metallic=0, mottling=0),
)
TINTS = np.array([(-1, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, -1)], np.float32)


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


Disc = namedtuple("Disc", "patch centre size tint")


def plant_disc(site, photo, map_from_lens, disc, contrast):
    """Draw it in place, as blurred as the image, and `contrast` beyond the tones around it."""
    radius = disc.size / 2 + 0.025
    square = disc.centre + radius * np.array([(-1, -1, 0), (-1, 1, 0), (1, -1, 0), (1, 1, 0)])
    local, camera, eye = (
        transform(invert(map_from_lens), square),
        photo.camera,
        map_from_lens[:3, 3],
    )
    if local[:, 2].max() <= 0 or eye[2] <= disc.centre[2]:
        return
    outline = np.array([(0, 0), (camera.width, camera.height)])
    if local[:, 2].min() > 0:
        outline = camera.project(local)[0].clip(*outline).astype(int)
    (left, top), (right, bottom) = outline.min(axis=0), outline.max(axis=0)
    part = np.s_[top:bottom, left:right]
    rays = camera.rays()[part] @ map_from_lens[:3, :3].T
    reach = (disc.centre[2] - eye[2]) / np.minimum(rays[..., 2], -1e-6)
    off_centre = np.linalg.norm(eye + reach[..., None] * rays - disc.centre, axis=2)
    plate = off_centre < radius
    plate[plate] = abs(site.surface.cast(eye, rays[plate]).distance / reach[plate] - 1) < 0.02
    if not (covered := plate & (off_centre < disc.size / 2)).any():
        return
    around = tones.from_rgb(photo.pixels[part])[plate]
    middle = np.median(around, axis=0)
    beyond = np.quantile((around - middle) @ disc.tint, 0.99) + contrast
    tone = (middle + beyond * disc.tint).astype(np.float32)
    if not disc.tint[0]:  # No brighter than the plate, or it could burn out and lose its hue.
        tone[0] -= tone[1:].max(initial=0) - middle[1:].max(initial=0)
    colour = tones.to_rgb(tone[None, None])
    across, down = np.nan_to_num(edge_widths(photo.pixels), nan=2) / 2.5
    share = cv2.GaussianBlur(covered.astype(np.float32), (0, 0), across, sigmaY=down)[..., None]
    photo.pixels[part] = np.rint(share * colour + (1 - share) * photo.pixels[part])


def with_disc(site, views, disc, contrast):
    def paint(photo, view):
        plant_disc(site, photo, view.map_from_camera, disc, np.log1p(contrast))
        return photo.pixels

    return repainted(views, paint)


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
def clearances(two_rooms, revisited, clean, tmp_path_factory):
    folder = tmp_path_factory.mktemp("paint")
    paint = np.random.default_rng(0).normal(150, 3, (1024, 1024))
    cv2.imwrite(str(folder / "plain.png"), paint.astype(np.uint8))
    visits = {
        "first, to plain plate": (two_rooms, views_of(two_rooms, textures=str(folder))),
        "after a baseline of rusty plate": (revisited, clean),
    }
    return {name: (*own, detector_after(*own).belief().flat) for name, own in visits.items()}


def test_rusty_plate_gives_no_finding_and_is_searched_but_not_cleared(two_rooms, clean):
    belief = detector_after(two_rooms, clean).belief()
    assert belief.findings == [] and not belief.flat.cleared.any()
    assert two_rooms.patches.areas[belief.flat.searched].sum() > 0.2
    assert (two_rooms.patches.normals[belief.flat.searched, 2] > 0.95).all()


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
    assert not belief.flat.searched[
        np.linalg.norm(two_rooms.patches.points - PLACE, axis=1) < 0.05
    ].any()


def test_a_tool_that_depth_finds_is_not_found_again_by_colour(two_rooms):
    (finding,) = detector_after(two_rooms, views_of(two_rooms, TOOLS[:1])).belief().findings
    assert not finding.by_colour


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("visit", ["first, to plain plate", "after a baseline of rusty plate"])
def test_a_disc_of_the_stated_size_and_contrast_is_found_where_that_is_cleared(
    clearances, visit, seed
):
    site, views, flat = clearances[visit]
    patch = np.random.default_rng(seed).choice(np.flatnonzero(flat.cleared))
    disc = Disc(patch, site.patches.points[patch], flat.size, TINTS[seed])
    (finding,) = detector_after(site, with_disc(site, views, disc, flat.contrast)).belief().findings
    assert finding.position == pytest.approx(disc.centre, abs=0.02)


@pytest.mark.parametrize("visit", ["first, to plain plate", "after a baseline of rusty plate"])
@pytest.mark.parametrize("tint", [0, 3])
def test_a_sheet_wide_enough_to_pass_for_the_plate_is_found_or_not_cleared(clearances, visit, tint):
    site, views, flat = clearances[visit]
    sheet = Disc(0, np.array([0.5, 0.75, 0]), 0.6, TINTS[tint])
    under = np.linalg.norm(site.patches.points - sheet.centre, axis=1) < sheet.size / 2
    belief = detector_after(site, with_disc(site, views, sheet, flat.contrast)).belief()
    found = any(np.linalg.norm(f.position - sheet.centre) < sheet.size / 2 for f in belief.findings)
    assert flat.cleared[under].any()
    assert found or not belief.flat.cleared[under].any()


def test_a_small_puddle_is_no_finding_though_the_first_views_read_depth_across_it(revisited, clean):
    def without_depth(view):
        frame = view.frame
        points = transform(view.map_from_camera, frame.camera.rays() * frame.depth[..., None])
        depth = frame.depth * (np.linalg.norm(points - PLACE, axis=2) > 0.03)
        return replace(view, frame=replace(frame, depth=depth))

    views = with_disc(revisited, clean, Disc(0, PLACE, 0.05, TINTS[0]), 0.7)
    detector = detector_after(revisited, views)
    assert len(detector.belief().findings) == 1
    for view in views:
        detector.update(without_depth(view))
    assert not detector.belief().findings


def test_a_washer_of_a_stains_tone_is_found_by_its_round_outline(two_rooms):
    views = views_of(two_rooms, [WASHER._replace(colour=(90, 90, 90))])
    (finding,) = detector_after(two_rooms, views).belief().findings
    assert finding.position == pytest.approx(PLACE, abs=0.015)


def test_a_pencil_that_lies_against_a_wall_on_the_edge_of_a_tile_is_found(two_rooms):
    others = [Pose2D(x, 0.7, turn) for x in (0.7, 2.2) for turn in (0, 1.57, 3.14, -1.57)]
    views = views_of(two_rooms, [PENCIL], pose=Pose2D(0.75, 0.005, 0), poses=TOWARD_A_WALL + others)
    (finding,) = detector_after(two_rooms, views).belief().findings
    assert finding.by_colour and finding.position == pytest.approx([0.75, 0.005, 0], abs=0.03)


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


def test_a_baseline_in_other_light_shows_a_washer_of_the_rusts_own_colour(two_rooms, revisited):
    assert Mosaic.restored(revisited.baseline.arrays).shows(PLACE[None], 0).all()
    views = views_of(two_rooms, [WASHER._replace(colour=(118, 72, 42))])
    assert detector_after(two_rooms, views).belief().findings == []
    (finding,) = detector_after(revisited, views).belief().findings
    assert finding.position == pytest.approx(PLACE, abs=0.015)


@pytest.mark.parametrize("thickness", [0.002, 0.008])
def test_a_washer_that_touches_a_wall_is_found_unless_the_baseline_shows_it(two_rooms, thickness):
    washer = WASHER._replace(size=(0.024, 0.024, thickness), colour=(30, 30, 32))
    scene = {"pose": Pose2D(0.75, 0.012, 0), "poses": CLOSE_TO_A_WALL}
    views = views_of(two_rooms, [washer], **scene)
    without, with_it = (
        with_baseline(two_rooms, views_of(two_rooms, shapes, visit=1, **scene))
        for shapes in ([], [washer])
    )
    (finding,) = detector_after(without, views).belief().findings
    assert finding.by_colour and finding.position == pytest.approx([0.75, 0.012, 0], abs=0.02)
    assert detector_after(with_it, views).belief().findings == []


@pytest.mark.parametrize(("thickness", "kept"), [(0.012, True), (0.03, False)])
def test_what_is_seen_against_a_wall_is_left_to_depth_only_if_it_is_tall(
    two_rooms, monkeypatch, thickness, kept
):
    pictures = []
    monkeypatch.setattr(evidence, "find_spots", lambda ortho, *_: pictures.append(ortho) or [])
    bar, pose = PHONE._replace(size=(0.15, 0.03, thickness)), Pose2D(0.75, 0.015, 0)
    detector_after(two_rooms, views_of(two_rooms, [bar], pose=pose, poses=CLOSE_TO_A_WALL[3:5]))
    behind_the_wall = np.linspace([0.7, -0.006, 0], [0.8, -0.006, 0], 9)
    rows, columns, inside = pictures[0].window.pixels(behind_the_wall)
    assert inside.all() and pictures[0].skirt[rows, columns].tolist() == [kept] * 9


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
