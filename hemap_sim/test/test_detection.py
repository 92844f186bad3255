"""The detector on simulated frames."""

import math
from dataclasses import replace

import numpy as np
import pytest

from hemap_common.errors import InputError
from hemap_common.geometry.poses import Pose2D, difference, perturb
from hemap_common.geometry.primitives import box
from hemap_estimation.depth.alignment import align
from hemap_estimation.detector import make_detector
from hemap_estimation.observations import View
from hemap_estimation.run.baseline import look_and_shape, picture_of
from hemap_estimation.slam.ekf import pose_covariance
from hemap_sim.scene.objects import Debris, make_debris
from hemap_sim.scene.shapes import CUBE, SMALL, TOOLS
from hemap_sim.scoring import called_clear, match
from hemap_sim.settings import Settings
from hemap_sim.world import World
from hemap_site.exclusions.baseline import Baseline
from hemap_site.reference import reference_cloud

POSE_ERROR = pose_covariance(0.015, 0.02)
BY_DEPTH = {"colour.enabled": False}
TOWARD_THE_WEST_WALL = [
    Pose2D(1.1, y, math.pi + turn) for y, turn in [(0.75, 0), (0.4, -0.4), (1.1, 0.4)]
]


def views(site, objects, poses=TOWARD_THE_WEST_WALL, seed=0, **world_settings):
    settings = Settings.profile("default", {f"world.{k}": v for k, v in world_settings.items()})
    world, rng = World(site, objects, settings, seed), np.random.default_rng(seed)
    for world.true_pose in poses:
        error = rng.multivariate_normal(np.zeros(6), POSE_ERROR)
        yield View(world.frame(), perturb(world.map_from_camera, error), POSE_ERROR)


def detector_after(site, frames, profile="default", overrides=None):
    settings = Settings.profile(profile, overrides or {})
    detector = make_detector(site, reference_cloud(site, settings.reference), settings)
    for view in frames:
        assert detector.update(view).used
    return detector


def lying(shape, x=0.3, y=0.75, yaw=0.5, scale=1):
    return make_debris(shape, Pose2D(x, y, yaw), 0, scale)


def test_alignment_recovers_the_pose_and_knows_how_well(builtin_site):
    world, rng, results = World(builtin_site, [], Settings(), 0), np.random.default_rng(0), []
    for yaw in np.linspace(0, 6, 12):
        world.true_pose = builtin_site.start._replace(yaw=yaw)
        guess = perturb(world.map_from_camera, rng.multivariate_normal(np.zeros(6), POSE_ERROR))
        found = align(
            builtin_site.surface, View(world.frame(), guess, POSE_ERROR), Settings().alignment
        )
        error = difference(found.map_from_camera, world.map_from_camera)
        results.append(
            [np.linalg.norm(error[3:]), error @ np.linalg.solve(found.covariance, error)]
        )
    distance, nees = np.median(results, axis=0)
    assert distance < 0.005
    assert nees < 6


@pytest.mark.parametrize("shape", TOOLS[1:] + SMALL, ids=lambda shape: shape.name)
def test_each_object_is_one_finding_of_its_size(two_rooms, shape):
    debris = lying(shape, x=0.35)
    belief = detector_after(two_rooms, views(two_rooms, [debris])).belief()
    (finding,) = belief.findings
    assert finding.position == pytest.approx(debris.centre, abs=0.05)
    assert finding.size == pytest.approx(np.ptp(debris.surface.bounds, axis=0), abs=0.07)
    assert not called_clear(debris, two_rooms.patches, belief)


@pytest.mark.parametrize("seed", range(4))
def test_harsh_noise_and_moved_walls_give_no_confident_finding(builtin_site, seed):
    poses = [builtin_site.start._replace(yaw=yaw) for yaw in range(6)]
    frames = views(builtin_site, [], poses, seed, depth_noise=2, moved_pieces=10)
    belief = detector_after(builtin_site, frames).belief()
    assert belief.coverage > 0
    assert [finding for finding in belief.findings if finding.confidence > 0.9] == []


@pytest.mark.parametrize("offset", [(0, 0.3), (0.3, 0), (0.21, 0.21)])
def test_objects_thirty_centimetres_apart_are_two_findings(two_rooms, offset):
    objects = [lying(TOOLS[0], 0.25, 0.6, 0), lying(TOOLS[5], 0.25 + offset[0], 0.6 + offset[1])]
    findings = detector_after(two_rooms, views(two_rooms, objects)).belief().findings
    assert len(findings) == len(match(findings, objects, 0.08)) == 2


def test_bare_floor_parts_two_objects_that_are_within_the_cluster_distance(two_rooms):
    objects = [lying(TOOLS[5], 0.4, y, 0) for y in (0.66, 0.84)]
    settings = Settings.profile("default", {"detector.cluster_distance": 0.15})
    detector = make_detector(two_rooms, two_rooms.patches, settings)
    for view in views(two_rooms, objects):
        detector.update(view)
    findings = detector.belief().findings
    assert len(findings) == len(match(findings, objects, 0.04)) == 2


@pytest.mark.parametrize("x", [0.1, 0.4, 0.7])
def test_a_cube_of_the_stated_clearance_is_found(two_rooms, x):
    cloud, pose = two_rooms.patches, [Pose2D(1.3, 0.75, math.pi)]
    patch = np.linalg.norm(cloud.points - [x, 0.75, 0], axis=1).argmin()
    side = detector_after(two_rooms, views(two_rooms, [], pose)).belief().clearance[patch]
    assert 0.012 < side < 0.051
    cube = Debris("cube", box(cloud.points[patch] + [0, 0, side / 2], [side] * 3), side)
    for seed in range(4):
        frames = views(two_rooms, [cube], pose, seed)
        belief = detector_after(two_rooms, frames, overrides=BY_DEPTH).belief()
        assert belief.clearance[patch] > side
        assert len(match(belief.findings, [cube], 0.03)) == 1


def test_nothing_hidden_or_unread_is_cleared(two_rooms):
    (view,) = views(two_rooms, [], [Pose2D(0.5, 0.75, 0)])
    view.frame.depth[:, :212] = np.nan
    cleared = two_rooms.patches.points[detector_after(two_rooms, [view]).belief().cleared]
    assert len(cleared) > 300
    assert cleared[:, 0].min() > 0.75
    assert cleared[:, 1].max() < 0.8
    assert not np.any((cleared[:, 0] > 1.52) & (cleared[:, 1] < 0.4))


def test_a_finding_that_later_frames_see_through_is_withdrawn(two_rooms):
    detector = detector_after(
        two_rooms, views(two_rooms, [lying(TOOLS[5])], TOWARD_THE_WEST_WALL[:1])
    )
    assert np.hypot(*(detector.obstacles() - [0.3, 0.75]).T).max() < 0.08
    for view in views(two_rooms, [], seed=1):
        detector.update(view)
    assert detector.belief().findings == []
    assert len(detector.obstacles()) == 0


@pytest.mark.parametrize(("holes", "findings"), [("gloss", 0), ("the object", 1)])
def test_holes_protect_a_finding_only_if_they_are_its_own(two_rooms, holes, findings):
    debris, rng = lying(TOOLS[5], x=0.5), np.random.default_rng(0)
    detector = detector_after(two_rooms, views(two_rooms, [debris], TOWARD_THE_WEST_WALL[:1]))
    for view in views(two_rooms, [], seed=1):
        depth, camera = view.frame.depth, view.frame.camera
        pose = align(two_rooms.surface, view, Settings().alignment).map_from_camera
        on_object = debris.surface.render(camera, pose).face >= 0
        depth[rng.random(depth.shape) < 0.6 if holes == "gloss" else on_object] = 0
        detector.update(view)
    assert len(detector.belief().findings) == findings


def test_a_low_bump_in_one_frame_is_a_doubt_that_the_next_views_settle(two_rooms):
    slab = [Debris("slab", box((0.55, 0.75, 0.006), (0.03, 0.03, 0.012)), 0.012)]
    near = np.linalg.norm(two_rooms.patches.points - [0.55, 0.75, 0], axis=1) < 0.02
    poses = [Pose2D(1.05, y, math.pi) for y in (0.75, 0.65, 0.85)]
    first = list(views(two_rooms, slab, poses[:1]))
    once, there, gone = (
        detector_after(two_rooms, first + list(later), overrides=BY_DEPTH).belief()
        for later in ([], views(two_rooms, slab, poses[1:]), views(two_rooms, [], poses[1:]))
    )
    assert [len(belief.findings) for belief in (once, there, gone)] == [0, 1, 0]
    assert once.probability[near].min() > 0.1 > 0.001 > gone.probability[near].max()


@pytest.mark.parametrize("seed", range(3))
def test_a_nut_on_a_narrow_rail_is_found_in_bent_steel(shelves, seed):
    nut = make_debris(SMALL[3], Pose2D(0.4, 0.75, 0), 0.11)
    poses = [Pose2D(0.85, y, math.pi) for y in (0.65, 0.75, 0.85)]
    for objects in ([nut], []):
        frames = views(shelves, objects, poses, seed, bend=0.005, fattening=2)
        findings = detector_after(shelves, frames, overrides=BY_DEPTH).belief().findings
        assert len(findings) == len(match(findings, objects, 0.05)) == len(objects)


def test_a_repeated_frame_is_not_new_evidence(two_rooms):
    (view,) = views(two_rooms, [lying(SMALL[0])], TOWARD_THE_WEST_WALL[:1])
    once, often = (detector_after(two_rooms, [view] * count).belief() for count in (10, 20))
    assert once.findings[0].viewpoints == often.findings[0].viewpoints == 1
    # The first repeats still teach the noise and the bends.
    assert often.findings[0].confidence == pytest.approx(once.findings[0].confidence, abs=0.05)
    assert often.findings[0].confidence < 0.99
    assert often.coverage == pytest.approx(once.coverage, rel=0.05)


def test_doubt_raises_the_entropy_and_a_clear_view_lowers_it(two_rooms):
    near = np.linalg.norm(two_rooms.patches.points - [0.3, 0.75, 0], axis=1) < 0.03
    unseen, bare, doubtful = (
        detector_after(two_rooms, frames).entropy()[near].sum()
        for frames in (
            [],
            views(two_rooms, []),
            views(two_rooms, [lying(SMALL[0])], TOWARD_THE_WEST_WALL[:1]),
        )
    )
    assert bare < 0.4 * unseen
    assert doubtful > 20 * unseen


def test_a_frame_of_another_place_is_not_evidence(two_rooms, builtin_site):
    detector = detector_after(two_rooms, [])
    for view in views(
        builtin_site, [], [builtin_site.start._replace(yaw=yaw) for yaw in (0, 1, 3)]
    ):
        assert not detector.update(view).used
    assert detector.coverage() == 0


def test_a_frame_from_a_lost_robot_must_fit_well(two_rooms):
    (view,) = views(two_rooms, [lying(TOOLS[3], 0.5, scale=2)], TOWARD_THE_WEST_WALL[:1])
    detector = detector_after(two_rooms, [])
    assert not detector.update(replace(view, covariance=pose_covariance(0.05, 0.1))).used
    assert detector.coverage() == 0
    assert detector.update(view).used


def test_a_looser_model_clears_only_what_stands_above_its_tolerance(two_rooms):
    settings = Settings.profile("default", {"detector.model_tolerance": 0.025})
    detector = make_detector(two_rooms, two_rooms.patches, settings)
    for view in views(two_rooms, []):
        detector.update(view)
    clearance, at_wall = detector.belief().clearance, two_rooms.patches.points[:, 0] < 0.02
    assert 0.025 / 2 < clearance.min() < 0.04
    assert clearance[at_wall].min() > 0.025


def test_a_calibration_for_another_resolution_is_refused(two_rooms):
    view = next(views(two_rooms, []))
    with pytest.raises(InputError, match="calibration"):
        detector_after(
            two_rooms, [replace(view, frame=replace(view.frame, depth=np.ones((48, 64))))]
        )


def test_a_restored_detector_goes_on_as_the_original(two_rooms):
    first, *rest = views(two_rooms, [lying(TOOLS[4])])
    original, restored = detector_after(two_rooms, [first]), detector_after(two_rooms, [])
    restored.restore(original.state())
    for view in rest:
        original.update(view)
        restored.update(view)
    assert np.array_equal(original.entropy(), restored.entropy())


def test_the_paper_marks_the_wall_beside_a_large_object(two_rooms):
    debris = lying(TOOLS[3], scale=2)
    belief = detector_after(two_rooms, views(two_rooms, [debris]), "paper").belief()
    assert len(match(belief.findings, [debris], 0.5)) == 1
    assert belief.probability.min() < 0.001
    assert np.median(belief.probability) == pytest.approx(0.2)


@pytest.mark.parametrize("seed", [1, 2])
def test_a_fixture_is_no_finding_in_the_noise_of_distant_views(two_rooms, seed):
    crate, side = lying(CUBE, 0.4, yaw=0, scale=4), np.linspace(-0.06, 0.06, 13)
    fixtures = np.reshape(np.meshgrid(side, side, side), (3, -1)).T + crate.centre
    state = detector_after(two_rooms, []).state()
    baseline = Baseline("", "2026", "", 0, 0, fixtures, look_and_shape(picture_of(state), state))
    poses = [Pose2D(x, y, math.pi) for x in (2.0, 2.1, 2.2, 2.3) for y in (0.7, 0.8)]
    frames = list(views(two_rooms, [crate], poses, seed))
    assert detector_after(two_rooms, frames).belief().findings
    assert not detector_after(replace(two_rooms, baseline=baseline), frames).belief().findings
