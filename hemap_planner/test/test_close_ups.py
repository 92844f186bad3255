"""The pose for a finding's photo, checked with a pinhole camera."""

import math
from itertools import product

import numpy as np
import pytest

from hemap_common.geometry.poses import invert, transform
from hemap_common.sensors.camera import Camera, CameraSettings
from hemap_planner.carriers.robot import WheeledRobot
from hemap_planner.settings import PlannerSettings
from hemap_planner.viewpoints.close_ups import CloseUps

D435_COLOUR = Camera.from_fov(1280, 720, math.radians(69), math.radians(42))


@pytest.mark.parametrize("seed", range(12))
def test_the_whole_finding_is_in_the_middle_of_one_photo(two_rooms, seed):
    rng, mounting = np.random.default_rng(seed), CameraSettings()
    size = rng.uniform([0.02, 0.02, 0.002], [0.3, 0.3, 0.15])
    centre = np.array([*rng.uniform([0.2, 0.2], [0.5, 1.3]), size[2] / 2])
    close_ups = CloseUps(WheeledRobot(two_rooms, PlannerSettings()))
    asked = two_rooms.start, np.array([[*centre, *size]]), np.arange(2)
    camera_from_map = invert(close_ups.next_pose(*asked).matrix() @ mounting.base_from_camera())
    corners = centre + np.array(list(product((-0.5, 0.5), repeat=3))) * size
    assert D435_COLOUR.project(transform(camera_from_map, corners))[1].all()
    x, _, z = transform(camera_from_map, centre)
    assert abs(x) < 0.005 and z < 0.9
    assert close_ups.next_pose(*asked) is None
