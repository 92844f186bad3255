"""A TurtleBot3 Burger with lidar, lamp and D435: the one description behind its URDF and SDF.

Frame names and offsets are those of the maker's URDF and of realsense2_camera.
"""

import math
from dataclasses import dataclass

import numpy as np

from hemap_common.arrays import Array
from hemap_common.sensors.camera import Camera
from hemap_sim.gazebo.markup import render

LINK_FROM_OPTICAL = np.array([[0, 0, 1, 0], [-1, 0, 0, 0], [0, -1, 0, 0], [0, 0, 0, 1]], float)
"""REP 103: a camera's link has x forward, and its optical frame has z forward."""


@dataclass(frozen=True, eq=False)
class _Link:
    name: str
    parent: str
    base_from_link: Array
    """(4, 4) in base_footprint."""
    shape: str = ""
    """box, cylinder or sphere; empty for a bare frame."""
    size: tuple[float, ...] = ()
    """A box's sides; a cylinder's radius and length; a sphere's radius."""
    centre: tuple[float, float, float] = (0, 0, 0)
    mass: float = 0.0
    wheel: bool = False
    """It turns about its own z."""

    @property
    def base_from_shape(self) -> Array:
        return self.base_from_link @ _at(*self.centre)


class Burger:
    """The robot, with its depth camera's optical frame at `base_from_camera` (4, 4)."""

    wheel_radius = 0.033
    wheel_separation = 0.160

    def __init__(self, base_from_camera: Array) -> None:
        camera = base_from_camera @ LINK_FROM_OPTICAL.T
        colour = camera @ _at(0, 0.015, 0) @ LINK_FROM_OPTICAL
        radius, half_track = self.wheel_radius, self.wheel_separation / 2
        axle = np.array([[1, 0, 0, 0], [0, 0, 1, 0], [0, -1, 0, 0], [0, 0, 0, 1]], float)
        wheels = [
            _Link(name, "base_link", _at(0, y, radius) @ axle, "cylinder", (radius, 0.018),
                  mass=0.028, wheel=True)
            for name, y in (("wheel_left_link", half_track), ("wheel_right_link", -half_track))
        ]  # fmt: skip
        links = [
            _Link("base_link", "base_footprint", _at(0, 0, 0.01), "cylinder", (0.069, 0.14),
                  centre=(-0.032, 0, 0.08), mass=1.0),
            *wheels,
            _Link("caster_back_link", "base_link", _at(-0.081, 0, 0.01), "sphere", (0.01,)),
            _Link("base_scan", "base_link", _at(-0.032, 0, 0.182), "cylinder", (0.035, 0.03),
                  centre=(0, 0, -0.007)),
            _Link("camera_link", "base_link", camera, "box", (0.025, 0.09, 0.025),
                  centre=(-0.0125, -0.0175, 0)),
            _Link("camera_depth_optical_frame", "camera_link", base_from_camera),
            _Link("camera_color_optical_frame", "camera_link", colour),
            _Link("lamp_link", "camera_link", camera @ _at(0, -0.0175, 0.025), "box",
                  (0.02, 0.05, 0.02), centre=(-0.015, 0, 0)),
        ]  # fmt: skip
        self.links = {link.name: link for link in links}

    def urdf(self) -> str:
        """The description for robot_state_publisher."""
        return render("burger.urdf.jinja", robot=self)

    def parent_from_link(self, name: str) -> Array:
        link = self.links[name]
        parent = self.links[link.parent].base_from_link if link.parent in self.links else np.eye(4)
        return np.linalg.solve(parent, link.base_from_link)

    def sensor_pose(self, optical_frame: str) -> Array:
        """The (4, 4) pose of a Gazebo camera, which looks along its x axis."""
        return self.links[optical_frame].base_from_link @ LINK_FROM_OPTICAL.T


def square_pixels(width: int, horizontal_fov: float) -> Camera:
    """A camera of about 16:9 that Gazebo can render: one focal length, and centred."""
    height, focal = round(width * 9 / 128) * 8, width / 2 / math.tan(horizontal_fov / 2)
    return Camera(width, height, focal, focal, (width - 1) / 2, (height - 1) / 2)


def _at(x: float, y: float, z: float) -> Array:
    pose = np.eye(4)
    pose[:3, 3] = x, y, z
    return pose
