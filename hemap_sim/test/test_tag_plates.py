from dataclasses import replace

import numpy as np
import pytest

from hemap_common.geometry.poses import Pose2D
from hemap_common.geometry.primitives import box
from hemap_estimation.detector import make_detector
from hemap_estimation.observations import View
from hemap_sim.scene.objects import Debris
from hemap_sim.settings import Settings
from hemap_sim.world import World
from hemap_site.tags.layout import Tag

CUBE = Debris("cube", box((0.06, 0.75, 0.02), (0.04, 0.04, 0.04)), 0.04)


def findings(site, tags, objects, x=0.7):
    site = replace(site, tags=replace(site.tags, tags=tags))
    world = World(site, objects, Settings(), seed=0)
    detector = make_detector(site, site.patches, Settings())
    for y in (0.55, 0.75, 0.95):
        world.true_pose = Pose2D(x, y, np.pi + (y - 0.75))
        world.drive(0, 0, 1.0)
        detector.update(View(world.frame(), world.map_from_camera, 1e-4 * np.eye(6)))
    return detector.belief().findings


@pytest.mark.parametrize("height", [0.2, 0.1])
def test_a_listed_tag_on_a_bracket_is_no_finding_but_a_box_at_its_foot_is(two_rooms, height):
    tags = (Tag.upright(0, np.array([0.04, 0.75, height]), 0.0),)
    plate = Debris("plate", box((0.039, 0.75, height), (0.002, 0.2, 0.2)), 0.002)
    assert findings(two_rooms, (), [plate])
    assert findings(two_rooms, tags, [plate]) == []
    for objects in [plate, CUBE], [CUBE]:
        (finding,) = findings(two_rooms, tags, objects)
        assert finding.position == pytest.approx(CUBE.centre, abs=0.03)


def test_noise_makes_no_finding_of_a_tag_that_is_four_centimetres_off_its_place(two_rooms):
    tags = (Tag.upright(0, np.array([0.002, 0.75, 0.15]), 0.0),)
    plate = Debris("plate", box((0.041, 0.75, 0.15), (0.002, 0.2, 0.2)), 0.002)
    assert findings(two_rooms, (), [plate], x=1.2)
    assert findings(two_rooms, tags, [plate], x=1.2) == []
