"""An LDS-02's scans, as its driver fills the message, through the decoder and the SLAM."""

from types import SimpleNamespace as Fields

import numpy as np
import pytest

from hemap_common.geometry.poses import difference
from hemap_estimation.estimator import Estimator
from hemap_estimation.observations import Reading
from hemap_estimation.recordings.bags.scans import decode_scan
from hemap_estimation.slam import Slam, SlamSettings
from hemap_sim.driver_faults import swept_scan
from hemap_sim.sensors.rig import BASE_FROM_LIDAR, LIDAR_ANGLES
from hemap_sim.settings import Settings
from hemap_sim.world import World

PERIOD = 0.2
TURNS = [(0, 0)] * 3 + ([(0, 1.5)] * 8 + [(0.1, 0)] * 4 + [(0, -1.5)] * 6 + [(0, 0)] * 3) * 2


@pytest.mark.parametrize("seed", range(2))
def test_the_pose_holds_in_turns_although_the_newest_beam_comes_first(builtin_site, seed):
    settings, site = Settings(), builtin_site.without_tags()
    world = World(builtin_site, [], settings, seed)
    start, mount = world.start_estimate.matrix(), settings.camera.base_from_camera()
    estimator = Estimator(Slam(site.tags, start, mount, SlamSettings(), model=site.surface))
    for command in TURNS:
        for _ in range(2):
            world.drive(*command, PERIOD / 2)
            estimator.add(Reading(world.time, world.odometry.matrix()))
        message = Fields(
            ranges=swept_scan(world, PERIOD, clockwise=True),
            angle_min=0.0,
            angle_increment=LIDAR_ANGLES[1],
            time_increment=PERIOD / len(LIDAR_ANGLES),
            range_min=0.0,
            range_max=100.0,
        )
        estimator.add(Reading(world.time, None, scan=decode_scan(message, BASE_FROM_LIDAR)))
        *_, yaw, x, y, _ = difference(estimator.slam.estimate()[0], world.map_from_base)
        assert np.hypot(x, y) < 0.03 and abs(yaw) < 0.08
