"""Things that alignment, bends or holes could absorb: none may leave its place cleared."""

import math
from dataclasses import replace

import numpy as np
import pytest

from hemap_common.geometry.poses import Pose2D, perturb
from hemap_common.geometry.primitives import box, cylinder
from hemap_common.geometry.surface import merge
from hemap_estimation.detector import make_detector
from hemap_estimation.observations import View
from hemap_estimation.slam.ekf import pose_covariance
from hemap_sim.replay.scripted import scripted_recording
from hemap_sim.scene.debris import Debris
from hemap_sim.settings import FIELD, WORN, Settings
from hemap_sim.world import World

POSE_ERROR = pose_covariance(0.015, 0.02)
BY_DEPTH = FIELD | {"colour.enabled": False}
PLACES = (0.45, 0.4), (1.05, 0.4), (1.05, 1.1), (0.75, 1.15), (0.45, 1.1), (0.75, 0.35)
ALL_ROUND = [Pose2D(x, y, yaw) for x, y in PLACES for yaw in np.arange(6) * math.tau / 6]


@pytest.fixture(scope="module")
def roofed(two_rooms):
    roof = box((1.5, 0.75, 0.61), (3.04, 1.54, 0.02))
    return replace(two_rooms, surface=merge([two_rooms.surface, roof]))


def views(site, objects, poses=ALL_ROUND, seed=0, trial=BY_DEPTH):
    world = World(site, objects, Settings.profile("default", trial), seed)
    rng = np.random.default_rng(seed)
    for world.true_pose in poses:
        error = rng.multivariate_normal(np.zeros(6), POSE_ERROR)
        yield View(world.frame(), perturb(world.map_from_camera, error), POSE_ERROR)


def belief_after(site, frames):
    detector = make_detector(site, site.patches, Settings.profile("default", BY_DEPTH))
    for view in frames:
        detector.update(view)
    return detector.belief()


def floor_under(site, low, high):
    points = site.patches.points
    inside = ((points[:, :2] > low[:2]) & (points[:, :2] < high[:2])).all(axis=1)
    return inside & (site.patches.normals[:, 2] > 0.9)


@pytest.mark.parametrize("seed", range(3))
def test_no_awkward_object_has_cleared_surface_under_its_middle(two_rooms, seed):
    settings = Settings.profile("default", BY_DEPTH | {"world.objects": 6})
    score = scripted_recording(two_rooms, "awkward", settings, seed, places=10).replay()
    assert score.objects >= 4
    assert score.coverage > 0.3
    assert score.cleared_under == []


@pytest.mark.parametrize("size", [(0.05, 0.05, 0.15), (0.25, 0.06, 0.06), (0.3, 0.04, 0.04)])
def test_a_body_with_no_depth_is_found(two_rooms, size):
    body = Debris("body", box((0.75, 0.75, size[2] / 2), size), min(size), finish="black")
    belief = belief_after(two_rooms, views(two_rooms, [body]))
    gaps = [np.linalg.norm(finding.position - body.centre) for finding in belief.findings]
    assert min(gaps, default=1) < 0.1
    assert not belief.cleared[floor_under(two_rooms, *body.surface.bounds)].any()


@pytest.mark.parametrize("size", [(0.25, 0.06, 0.06), (0.5, 0.3, 0.04), (0.06, 0.06, 0.4)])
def test_floor_is_not_cleared_by_its_image_in_a_mirror(two_rooms, size):
    body = Debris("body", box((0.75, 0.75, size[2] / 2), size), min(size), finish="mirror")
    belief = belief_after(two_rooms, views(two_rooms, [body]))
    assert not belief.cleared[floor_under(two_rooms, (0.72, 0.72), (0.78, 0.78))].any()


def test_floor_under_a_mirror_at_the_foot_of_a_wall_is_not_cleared(two_rooms):
    body = Debris("body", box((0.03, 0.75, 0.02), (0.06, 0.2, 0.04)), 0.04, finish="mirror")
    belief = belief_after(two_rooms, views(two_rooms, [body]))
    assert not belief.cleared[floor_under(two_rooms, (0, 0.72), (0.05, 0.78))].any()


def test_floor_under_a_leaning_black_rod_is_not_cleared(two_rooms):
    rod = Debris("rod", cylinder((0.3, 0.75, 0), (0, 0.75, 0.35), 0.015), 0.03, finish="black")
    belief = belief_after(two_rooms, views(two_rooms, [rod]))
    assert len(belief.findings) == 1
    assert not belief.cleared[floor_under(two_rooms, (0.1, 0.73), (0.2, 0.77))].any()


@pytest.mark.parametrize("seed", range(3))
def test_puddles_and_gloss_have_no_height_and_are_no_findings(two_rooms, seed):
    wet = WORN | {"world.puddles": 0.1, "world.bend": 0.005}
    belief = belief_after(two_rooms, views(two_rooms, [], seed=seed, trial=wet))
    assert belief.findings == []
    assert belief.no_depth.any()


@pytest.mark.parametrize("thickness", [0.05, 0.08, 0.12, 0.2])
def test_a_board_over_a_whole_wall_is_found(roofed, thickness):
    board = box((thickness / 2, 0.75, 0.3), (thickness, 1.5, 0.6))
    built = replace(roofed, surface=merge([roofed.surface, board]))
    belief = belief_after(roofed, views(built, []))
    assert any(f.position[0] < thickness + 0.03 and f.size[1] > 1 for f in belief.findings)
    assert not belief.cleared[floor_under(roofed, *board.bounds)].any()


@pytest.mark.parametrize("robot", [False, True])
def test_a_mat_over_the_whole_floor_is_found_by_the_roof(roofed, robot):
    """The floor rises 4 cm when the roof and the walls sink as much, and the poses with them."""
    built = replace(roofed, surface=merge([roofed.surface, box((1.5, 0.75, 0.57), (3, 1.5, 0.02))]))
    lift = np.eye(4)
    lift[2, 3] = 0 if robot else 0.04
    frames = (replace(v, map_from_camera=lift @ v.map_from_camera) for v in views(built, []))
    belief = belief_after(roofed, frames)
    assert any(f.position[2] < 0.1 and min(f.size[:2]) > 1 for f in belief.findings)
    assert not belief.cleared[floor_under(roofed, (0, 0), (1.5, 1.5))].any()


def test_a_floor_that_was_never_seen_with_its_roof_is_not_cleared(roofed):
    frames = list(views(roofed, []))
    floor = floor_under(roofed, (0, 0), (1.5, 1.5))
    assert belief_after(roofed, frames).cleared[floor].mean() > 0.7
    for view in frames:
        view.frame.depth[:90] = 0
    belief = belief_after(roofed, frames)
    assert not belief.cleared[floor].any()
    assert "board or mat" in belief.caveats[0]


def test_a_well_seen_finding_outlives_frames_that_see_through_it(two_rooms):
    drill = Debris("drill", box((0.75, 0.75, 0.03), (0.2, 0.06, 0.06)), 0.06)
    seen = list(views(two_rooms, [drill]))
    assert belief_after(two_rooms, seen).caveats == ()
    later = [pose._replace(x=pose.x + 0.06, yaw=pose.yaw + 0.3) for pose in ALL_ROUND]
    belief = belief_after(two_rooms, [*seen, *views(two_rooms, [], later)])
    (finding,) = belief.findings
    assert finding.position == pytest.approx(drill.centre, abs=0.03)
    assert not belief.cleared[floor_under(two_rooms, *drill.surface.bounds)].any()
    assert "Later frames saw nothing at (0.7" in belief.caveats[0]
