"""The `awkward` set: its placement, what the depth camera makes of it, and its scoring."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from hemap_common.geometry.poses import Pose2D
from hemap_common.geometry.primitives import box
from hemap_common.sensors.camera import CameraSettings
from hemap_estimation.results import Belief
from hemap_sim.scene.awkward import place_awkward
from hemap_sim.scene.debris import Debris
from hemap_sim.scene.resting import skin
from hemap_sim.scoring import Mission, score_belief
from hemap_sim.sensors.rig import Sensors
from hemap_sim.settings import FIELD, Settings
from hemap_sim.world import World


@pytest.fixture(scope="module")
def layouts(builtin_site):
    return [place_awkward(builtin_site, seed, 30, known_parts=2) for seed in range(3)]


def test_the_set_has_every_kind_in_the_stated_shares(layouts):
    objects = [o for layout in layouts for o in layout if not o.known]
    finishes = Counter(o.finish for o in objects)
    assert 20 <= finishes["black"] <= 40
    assert 3 <= finishes["mirror"] <= 16
    assert {o.name for o in objects} == {"rod", "can", "hose", "board", "mat", "heap"}
    assert {o.placement for o in objects} >= {"lying", "standing", "leaning", "hanging"}
    assert any(o.placement.startswith("whole") for o in objects)
    assert min(o.thickness for o in objects) >= 0.03 - 1e-9


def test_each_object_is_over_its_support_and_touches_the_structure(builtin_site, layouts):
    for debris in layouts[0]:
        point, normal = debris.support
        assert debris.surface.cast(point - 0.001 * normal, normal).face >= 0
        assert (abs(normal[2]) < 0.5) == (debris.placement in ("hanging", "whole wall"))
        points = skin(debris.surface)
        gaps = np.linalg.norm(builtin_site.surface.closest(points)[0] - points, axis=1)
        assert gaps.min() < 0.004


def test_some_objects_touch_another(layouts):
    touching = 0
    for index, debris in enumerate(layouts[0]):
        points = skin(debris.surface)[::3]
        for other in layouts[0][:index]:
            gaps = np.linalg.norm(other.surface.closest(points)[0] - points, axis=1)
            touching += gaps.min() < 0.008
    assert 1 <= touching <= 10


def depth_of_board(site, finish, yaw=0.0):
    """From (0.5, 0.75), level and along x, past a board whose near face is at x = 1."""
    board = Debris("board", box((1.0, 0.75, 0.25), (1e-3, 0.3, 0.3), yaw), 1e-3, finish=finish)
    sensors = Sensors(site.surface, [board], site.tags, 0.0, np.random.default_rng(0))
    mount = CameraSettings(pitch=0.0, forward=0.0).base_from_camera()
    return sensors.depth(Pose2D(0.5, 0.75, 0).matrix() @ mount)


def test_a_black_body_returns_nothing_and_a_mirror_the_length_of_the_folded_ray(two_rooms):
    middle = np.s_[115:125, 210:214]
    assert np.median(depth_of_board(two_rooms, "matte")[middle]) == pytest.approx(0.5, abs=0.01)
    black = depth_of_board(two_rooms, "black")
    assert not black[middle].any()
    assert not ((black > 0.4) & (black < 0.6))[:160].any()  # Not even on its outline.
    # Back to the wall at x = 0, or at 45 degrees to a side wall.
    for yaw, folded in ((0, 0.5 + 1.0), (np.pi / 4, 0.5 + 0.75)):
        mirror = depth_of_board(two_rooms, "mirror", yaw)
        assert np.median(mirror[middle]) == pytest.approx(folded, abs=0.015)


def test_only_the_patch_under_the_middle_counts_as_cleared_under_it(builtin_site, layouts):
    world = World(builtin_site, layouts[0], Settings.profile("default", FIELD), 0)
    cloud, nothing = builtin_site.patches, np.zeros(len(builtin_site.patches), bool)
    assert len(world.objects) == 30  # The known parts are not scored.
    belief = Belief([], nothing, np.full(len(cloud), np.inf), nothing, 0.03, 0.06, 0.0)
    index = next(i for i, o in enumerate(world.objects) if o.placement == "hanging")
    behind = np.linalg.norm(cloud.points - world.objects[index].support.point, axis=1) < 0.04
    for cleared, expected in ((nothing, []), (behind, [index])):
        score = score_belief(world, "awkward", cloud, replace(belief, cleared=cleared), Mission(0))
        assert [miss.index for miss in score.cleared_under] == expected
