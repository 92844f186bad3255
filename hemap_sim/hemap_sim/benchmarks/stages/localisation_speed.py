"""What localisation on the model costs, at the rates of a TurtleBot3's sensors."""

import time

from hemap_common.geometry.poses import Pose2D
from hemap_estimation.estimator import Estimator, FrameGate
from hemap_estimation.observations import Reading
from hemap_estimation.place.likelihood_field import compile_search
from hemap_estimation.place.watch import PlaceWatch
from hemap_estimation.slam import Slam
from hemap_sim.driver_faults import swept_scan
from hemap_sim.sensors.rig import lidar_scan
from hemap_sim.settings import Settings
from hemap_sim.world import MAX_SPEED, World
from hemap_site.site import Site

_TICK, _TICKS_A_SCAN = 0.05, 4
_TURN_RATE, _ROOM = 1.2, 0.2
"""The robot drives straight, and turns on the spot when less than these metres are ahead."""


def core_share(site: Site, seconds: float, seed: int) -> float:
    """CPU seconds of the estimator for each second of a drive that never stops, with no tags."""
    site, settings = site.without_tags(), Settings()
    world, gate = World(site, [], settings, seed), FrameGate(settings.frames)
    start, mount = world.start_estimate.matrix(site.floor_z), settings.camera.base_from_camera()
    slam = Slam(site.tags, start, mount, settings.slam, model=site.surface)
    estimator, spent = Estimator(slam, lambda view: None, PlaceWatch(site)), 0.0
    compile_search()
    for tick in range(round(seconds / _TICK)):
        ahead = world.true_pose.matrix() @ Pose2D(_ROOM / 2, 0, 0).matrix()
        free = site.grid.wall_distance[site.grid.cells(ahead[:2, 3])] > _ROOM
        speed, turn = (MAX_SPEED, 0.0) if free else (0.0, _TURN_RATE)
        world.drive(speed, turn, _TICK)
        gate.moved(speed * _TICK, turn * _TICK)
        reading = Reading(world.time, world.odometry.matrix())
        if tick % _TICKS_A_SCAN == 0:
            reading = reading._replace(scan=lidar_scan(swept_scan(world, _TICK * _TICKS_A_SCAN)))
        if gate.due:
            gate.taken()
            reading = reading._replace(frame=world.frame())
        began = time.process_time()
        estimator.add(reading)
        spent += time.process_time() - began
    return spent / seconds
