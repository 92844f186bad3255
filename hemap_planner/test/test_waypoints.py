import numpy as np
import pytest

from hemap_common.geometry.poses import Pose2D, invert, transform
from hemap_planner.carriers.robot import WheeledRobot
from hemap_planner.settings import PlannerSettings
from hemap_planner.viewpoints.frustum import FrustumScorer
from hemap_planner.viewpoints.visibility import VisibilityScorer


def west_room(site):
    cells = site.grid.centres(*np.nonzero(site.grid.region >= 0))
    return np.flatnonzero((cells < [1, 0.8]).all(axis=1))


def entropy_at(site, x, y):
    points = site.patches.points
    return (np.linalg.norm(points - [x, y, 0], axis=1) < 0.08) * (points[:, 2] < 0.01) * 0.5


def test_frustum_scores_match_projecting_every_point(two_rooms):
    settings, cloud, rng = (
        PlannerSettings.profile("paper"),
        two_rooms.patches,
        np.random.default_rng(0),
    )
    scorer, entropy = (
        FrustumScorer(WheeledRobot(two_rooms, settings), cloud),
        rng.random(len(cloud)),
    )
    poses = scorer.candidates(west_room(two_rooms), rng)
    assert len(poses) == 1000
    for pose, gain in zip(poses[:25], scorer.score(poses, entropy), strict=False):
        camera = Pose2D(*pose).matrix() @ settings.camera.base_from_camera()
        local = transform(invert(camera), cloud.points)
        seen = settings.camera.model().project(local)[1] & (local[:, 2] > 0.05) & (local[:, 2] < 2)
        seen &= ((camera[:3, 3] - cloud.points) * cloud.normals).sum(axis=1) > 0
        assert gain == pytest.approx(entropy[seen].sum(), abs=1)


def best_pose(scorer, site, entropy):
    poses = scorer.candidates(west_room(site), np.random.default_rng(0))
    gains = scorer.score(poses, entropy)
    return Pose2D(*poses[gains.argmax()]), gains.max()


def test_the_best_view_is_near_and_faces_the_entropy(two_rooms):
    scorer = VisibilityScorer(WheeledRobot(two_rooms, PlannerSettings()), two_rooms.patches)
    pose, _ = best_pose(scorer, two_rooms, entropy_at(two_rooms, 0.2, 0.2))
    ahead, aside, _ = transform(invert(pose.matrix()), np.array([0.2, 0.2, 0]))
    assert 0.3 < ahead < 0.7
    assert abs(aside) < ahead


def test_only_the_frustum_score_counts_what_a_wall_hides(two_rooms):
    entropy, settings = entropy_at(two_rooms, 1.62, 0.12), PlannerSettings()
    assert (
        best_pose(
            FrustumScorer(WheeledRobot(two_rooms, settings), two_rooms.patches), two_rooms, entropy
        )[1]
        > 0
    )
    assert (
        best_pose(
            VisibilityScorer(WheeledRobot(two_rooms, settings), two_rooms.patches),
            two_rooms,
            entropy,
        )[1]
        == 0
    )


def test_entropy_that_looks_do_not_remove_stops_drawing_the_robot_until_it_rises(two_rooms):
    scorer = VisibilityScorer(WheeledRobot(two_rooms, PlannerSettings()), two_rooms.patches)
    entropy = 0.01 * entropy_at(two_rooms, 0.2, 0.2)
    pose, first = best_pose(scorer, two_rooms, entropy)
    for _ in range(4):
        scorer.expect(pose)
    assert best_pose(scorer, two_rooms, entropy)[1] < 0.1 * first
    assert best_pose(scorer, two_rooms, 100 * entropy)[1] > 90 * first


def test_a_look_that_settles_nothing_is_not_taken_again(two_rooms):
    scorer = VisibilityScorer(WheeledRobot(two_rooms, PlannerSettings()), two_rooms.patches)
    entropy = entropy_at(two_rooms, 0.2, 0.2)
    poses = scorer.candidates(west_room(two_rooms), np.random.default_rng(0))
    before = scorer.score(poses, entropy)
    far = np.argmax(np.where(before > 0, np.hypot(*(poses[:, :2] - 0.2).T), 0))
    scorer.expect(Pose2D(*poses[far]))
    after = scorer.score(poses, entropy)
    assert after[far] < 0.25 * before[far]
    assert after.max() > 0.5 * before.max()


def test_the_robot_looks_over_a_shelf_that_is_above_its_lens(shelves):
    cloud = shelves.patches
    on_top = (cloud.normals[:, 2] > 0.9) & (np.abs(cloud.points[:, 2] - 0.4) < 0.005)
    assert on_top.any()
    assert not cloud.inspectable[on_top].any()
    pose, gain = best_pose(
        VisibilityScorer(WheeledRobot(shelves, PlannerSettings()), cloud), shelves, on_top / 2
    )
    camera = PlannerSettings().camera
    local = transform(invert(pose.matrix() @ camera.base_from_camera()), cloud.points[on_top])
    assert gain > 0
    assert camera.model().project(local)[1].all()


def test_flat_entropy_draws_a_look_that_has_it_in_the_colour_image_and_near(two_rooms):
    settings, flat = PlannerSettings(), entropy_at(two_rooms, 1.3, 0.2)
    scorer = VisibilityScorer(WheeledRobot(two_rooms, settings), two_rooms.patches)
    poses = scorer.candidates(west_room(two_rooms), np.random.default_rng(0))
    by_depth, by_colour = scorer.score(poses, flat), scorer.score(poses, flat, flat)
    assert 0 < np.count_nonzero(by_colour) < np.count_nonzero(by_depth)
    for pose in poses[by_colour > 0.7 * by_colour.max()]:
        map_from_camera = Pose2D(*pose).matrix() @ settings.camera.base_from_camera()
        x, y, z = transform(invert(map_from_camera), np.array([1.3, 0.2, 0]))
        assert abs(x) < z * np.tan(np.radians(69 / 2)) and y < z * np.tan(np.radians(42 / 2))
        assert z < 1.1


def test_a_second_look_is_taken_from_another_place(two_rooms):
    scorer = VisibilityScorer(WheeledRobot(two_rooms, PlannerSettings()), two_rooms.patches)
    entropy = entropy_at(two_rooms, 0.2, 0.2)
    first = best_pose(scorer, two_rooms, entropy)[0]
    scorer.expect(first)
    second = best_pose(scorer, two_rooms, 100 * entropy)[0]
    assert np.hypot(second.x - first.x, second.y - first.y) >= 0.1


def test_the_robot_goes_closer_for_smaller_flat_objects(two_rooms):
    flat, farthest = entropy_at(two_rooms, 1.3, 0.2), {}
    for size in (0.03, 0.01):
        scorer = VisibilityScorer(WheeledRobot(two_rooms, PlannerSettings()), two_rooms.patches)
        scorer.seek_flat(size)
        poses = scorer.candidates(west_room(two_rooms), np.random.default_rng(0))
        useful = poses[scorer.score(poses, flat, flat) > 0]
        farthest[size] = np.hypot(*(useful[:, :2] - [1.3, 0.2]).T).max()
    assert farthest[0.01] < 0.7 < 1 < farthest[0.03]


def test_a_doubt_by_colour_draws_another_look_at_surface_that_was_given_up(two_rooms):
    scorer = VisibilityScorer(WheeledRobot(two_rooms, PlannerSettings()), two_rooms.patches)
    flat = 0.01 * entropy_at(two_rooms, 0.2, 0.2)
    poses = scorer.candidates(west_room(two_rooms), np.random.default_rng(0))
    first = scorer.score(poses, flat, flat)
    for _ in range(6):
        scorer.expect(Pose2D(*poses[first.argmax()]))
    assert scorer.score(poses, flat, flat).max() < 0.3 * first.max()
    assert scorer.score(poses, 50 * flat, 50 * flat).max() > 25 * first.max()
