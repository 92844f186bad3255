"""nav2_amcl as a passenger: it hears the scans and the odometry, and steers nothing."""

import array
from contextlib import contextmanager

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from launched import Launched, ros_arguments
from nav_msgs.msg import OccupancyGrid
from probe import eventually
from tracks import follow
from trimesh import Trimesh
from trimesh.intersections import mesh_plane

from hemap_common.ros.node import LATCHED
from hemap_sim.sensors.rig import LIDAR_HEIGHT

CELL, MARGIN = 0.005, 0.3
# Tuned on one recorded drive. With `likelihood_field_prob`, the error was larger.
TUNED = {
    "laser_model_type": "likelihood_field",
    "laser_likelihood_max_dist": MARGIN,
    "max_beams": 180,
    "sigma_hit": 0.03,
    "z_hit": 0.9,
    "z_rand": 0.1,
    "min_particles": 500,
    "max_particles": 1000,
    "update_min_d": 0.01,
    "update_min_a": 0.01,
    "alpha1": 0.1,
    "alpha2": 0.1,
    # A TurtleBot3's odometry reverses a step at ±π. With little noise, AMCL is then 10 cm off.
    "alpha3": 1.0,
    "alpha4": 0.05,
}


def lidar_map(site):
    """The model cut at the lidar's height. The site's own map also has ribs below the beam."""
    mesh = Trimesh(site.surface.vertices, site.surface.faces, process=False)
    lines = mesh_plane(mesh, (0, 0, 1), (0, 0, site.floor_z + LIDAR_HEIGHT))[..., :2]
    points = np.vstack([np.linspace(a, b, int(2 * np.hypot(*b - a) / CELL) + 2) for a, b in lines])
    # AMCL takes the origin for the first cell's centre, not its corner, so points are rounded.
    origin = points.min(axis=0) - MARGIN
    columns, rows = np.rint((points - origin) / CELL).astype(int).T
    cells = np.zeros(np.add((rows.max(), columns.max()), round(MARGIN / CELL)), np.int8)
    cells[rows, columns] = 100
    grid = OccupancyGrid(data=array.array("b", cells.tobytes()))
    grid.header.frame_id, grid.info.resolution = "map", CELL
    grid.info.height, grid.info.width = cells.shape
    grid.info.origin.position.x, grid.info.origin.position.y = origin.tolist()
    return grid


@contextmanager
def amcl(probe, site):
    """Gives its track, which begins at the true pose of a robot that stands at the site's start."""
    start = {f"initial_pose.{name}": float(value) for name, value in site.start._asdict().items()}
    passive = {"use_sim_time": True, "tf_broadcast": False, "map_topic": "lidar_map"}
    arguments = ros_arguments(**TUNED, **passive, **start, set_initial_pose=True)
    probe.node.create_publisher(OccupancyGrid, "lidar_map", LATCHED).publish(lidar_map(site))
    track = follow(probe, PoseWithCovarianceStamped, "amcl_pose")
    with Launched("ros2", "run", "nav2_amcl", "amcl", *arguments, "--log-level", "warn"):
        assert probe.transition("amcl", "configure") and probe.transition("amcl", "activate")
        eventually(lambda: track, "AMCL's first pose")
        yield track
