"""The truth of a simulated trial: a TurtleBot3 Burger in the space as it was built."""

import math
from collections import Counter
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from hemap_common.arrays import Array, State, pack_record, unpack_record
from hemap_common.geometry.poses import Pose2D, perturb, wrap_angle
from hemap_estimation.observations import TagSighting
from hemap_planner.routing.routes import wrong_way
from hemap_sim.ground_truth import START_ERROR, GroundTruth
from hemap_sim.scene.free_floor import distance_to
from hemap_sim.scene.objects import Debris, floor_height
from hemap_sim.sensors.rig import DEPTH_CAMERA
from hemap_sim.sensors.sight import can_be_seen
from hemap_sim.sensors.trail import Trail
from hemap_sim.settings import Settings
from hemap_site.site import Site

MAX_SPEED, MAX_TURN_RATE = 0.2, 1.5
"""Metres and radians a second. These and the errors are the standard trial's: docs/simulator.md."""
_HEIGHT = 0.192
"""Metres: a Burger's."""
_ODOMETRY_SIGMA = np.array([0.02, 0.03])
"""Metres over a metre, and radians over a radian."""
_MOUNT_ERROR = np.repeat([0.004, 0.003], 3)
_ODOMETRY_BIAS = 0.01
"""The largest share by which distances, and turns, are off for a whole trial."""
_CONTACT_STEP = 0.05
"""Metres between the tests for contact."""
_CONTACT_REACH = 0.08
"""Metres from structure on the grid beyond which the true mesh cannot be touched."""
_SLIPPING_DRIVES = 0.1
_FEELERS = np.array([[math.cos(a), math.sin(a), 0] for a in np.linspace(0, math.tau, 90, False)])


class World(GroundTruth):
    """The robot may read only the sensors and `start_estimate`."""

    def __init__(
        self, site: Site, objects: Sequence[Debris], settings: Settings, seed: int, visit: int = 0
    ) -> None:
        """`objects` are placed in the drawing. `self.objects` has them as they come to rest.

        Another `visit` finds the same steel and paint, with other puddles, light and luck.
        """
        super().__init__(site, settings, seed)
        sizes, rng, field_rng = self.sizes, self._rng, self._field_rng
        self._odometry_bias = rng.uniform(-_ODOMETRY_BIAS, _ODOMETRY_BIAS, 2)
        stated = np.repeat([settings.world.mount_angle, settings.world.mount_offset], 3)
        off = (
            stated * field_rng.choice([-1, 1], 6) * (1 + sizes.spread * field_rng.uniform(-1, 1, 6))
        )
        mount_error = np.where(stated > 0, off, rng.normal(0, _MOUNT_ERROR))
        self.base_from_camera = perturb(settings.camera.base_from_camera(), mount_error)
        """The camera's true mounting."""
        self.true_pose = site.start
        self.start_estimate = self._guess()
        """Where the robot is told that it stands."""
        self._build(objects, visit)
        outlines = [o.outline for o in self._bodies if self._blocks_robot(o)]
        self._outlines = KDTree(np.concatenate([np.empty((0, 2)), *outlines]))
        self._trail = Trail(self.time, self.true_pose)
        self.odometry = Pose2D(0.0, 0.0, 0.0)
        self._touching = False
        self._floor_z = site.floor_z
        self._grip: float | None = None
        """The share of the wheels' motion that moves the robot on this drive; None at rest."""

    @property
    def map_from_base(self) -> Array:
        return self._stand(self.true_pose)

    @cached_property
    def visible(self) -> list[bool]:
        standpoints = self.standpoints()
        return [
            can_be_seen(o.surface, self.structure, standpoints, DEPTH_CAMERA, self.base_from_camera)
            for o in self.objects
        ]

    def standpoints(self, margin: float = 0.0) -> Array:
        """Places (N, 3) on the floor where the robot fits with `margin` metres to spare."""
        site, grid = self._site, self._site.grid
        reachable = grid.region >= 0
        if margin:
            reachable &= grid.wall_distance > site.robot_radius + margin
        if obstacles := [
            o for o in self._bodies if (o.support or margin) and self._blocks_robot(o)
        ]:
            reachable &= distance_to(obstacles, site) > site.robot_radius + margin
        places = grid.centres(*2 * np.argwhere(reachable[::2, ::2]).T)
        floor = self._steel.floor_height(places) if self._steel else floor_height(site, places)
        return np.column_stack([places, floor])

    def drive(self, speed: float, turn_rate: float, dt: float) -> bool:
        """Let `dt` seconds pass. Returns False if something stopped the robot."""
        self.time += dt
        limits = np.array([MAX_SPEED, MAX_TURN_RATE])
        motion = np.clip([speed, turn_rate], -limits, limits) * dt
        if not motion.any():
            self._grip = None
        elif self._grip is None:
            slips = self.sizes.slip > 0 and self._rng.random() < _SLIPPING_DRIVES
            self._grip = 1 - self.sizes.slip * slips
        pieces = math.ceil(abs(motion[0]) / _CONTACT_STEP) or 1
        moved = all(self._move(motion / pieces) for _ in range(pieces))
        self._trail.add(self.time, self.true_pose)
        return moved

    def carry(self, pose: Pose2D) -> None:
        """Put the robot down somewhere else. Its wheels notice nothing."""
        self.true_pose, self._trail = pose, Trail(self.time, pose)

    def scan(self, age: float = 0.0) -> Array:
        """The lidar's ranges (360,) in metres, from where the robot was `age` seconds ago."""
        return self._sensors.scan(self._stand(self._trail.back(self.true_pose, age)))

    def tag_sightings(self) -> list[TagSighting]:
        """The corners of each tag that the colour camera detects."""
        last_row = self._exposure(1) if self.sizes.readout else None
        return self._sensors.tag_sightings(self._exposure(0), last_row)

    def state(self) -> State:
        record = [
            self.time,
            self.true_pose,
            self.contacts,
            self.wrong_way_passes,
            self._rng.bit_generator.state,
        ]
        return {"record": pack_record(record)}

    def restore(self, state: State) -> None:
        record = unpack_record(state["record"])
        self.time, pose, contacts, self.wrong_way_passes, self._rng.bit_generator.state = record
        self.true_pose, self.contacts = Pose2D(*pose), Counter(contacts)
        self.start_estimate, self._grip = self._guess(), None
        self._trail = Trail(self.time, self.true_pose)

    def _blocks_robot(self, debris: Debris) -> bool:
        """The robot passes under an object on a high ledge."""
        return bool(debris.surface.bounds[0, 2] < self._site.floor_z + self._site.robot_height)

    def _stand(self, pose: Pose2D) -> Array:
        if self._steel is None:
            return pose.matrix(self._floor_z)
        standing = self._steel.stand(pose.matrix())
        return standing if self.sizes.tilt else pose.matrix(standing[2, 3])

    def _camera_before(self, age: float) -> Array:
        return self._stand(self._trail.back(self.true_pose, age)) @ self.base_from_camera

    def _guess(self) -> Pose2D:
        return Pose2D(*self._rng.normal(self.true_pose, START_ERROR).tolist())

    def _move(self, motion: Array) -> bool:
        before, after = self.true_pose, _advanced(self.true_pose, *motion * (self._grip or 1))
        if motion[0] != 0:
            touched = self._touched(before, after)
            if touched:
                self.contacts[touched] += not self._touching
            self._touching = bool(touched)
            if touched:
                return False
            self.wrong_way_passes += wrong_way(self._site, np.array([before[:2], after[:2]]))
            self._floor_z = float(floor_height(self._site, np.array([after[:2]]))[0])
        noise = self._rng.normal(0, _ODOMETRY_SIGMA * np.sqrt(np.abs(motion)))
        self.true_pose = after
        self.odometry = _advanced(self.odometry, *(motion * (1 + self._odometry_bias) + noise))
        return True

    def _touched(self, before: Pose2D, after: Pose2D) -> str | None:
        """What the move would run into. Backing away from a contact is no new one."""
        radius = self._site.robot_radius
        for name, distance in (("object", self._to_objects), ("structure", self._to_structure)):
            if (gap := distance(after)) < radius and gap < distance(before):
                return name
        return None

    def _to_objects(self, pose: Pose2D) -> float:
        return float(self._outlines.query(pose[:2])[0])

    def _to_structure(self, pose: Pose2D) -> float:
        """From the robot's axis to the true mesh, by fans of level rays at several heights."""
        site, steel = self._site, self._steel
        reach = _CONTACT_REACH + 4 * self.sizes.bend
        if site.grid.wall_distance[site.grid.cells(np.array(pose))] > site.robot_radius + reach:
            return np.inf
        heights = site.floor_z + np.linspace(site.step_height + 0.002, _HEIGHT, 10)
        origins = np.array([[[pose.x, pose.y, z]] for z in heights])
        if steel is None:
            return float(self.structure.cast(origins, _FEELERS).distance.min())
        # Felt for in the drawing and then bent, since a level ray would meet the bent floor.
        origins[..., :2] = steel.bend.drawn(origins)[..., :2]
        distances = steel.drawn.cast(origins, _FEELERS).distance
        near = distances < site.robot_radius + reach
        points = (origins + np.where(near, distances, 0)[..., None] * _FEELERS)[near]
        return float(np.hypot(*(steel.bend.built(points)[:, :2] - pose[:2]).T).min(initial=np.inf))


def _advanced(pose: Pose2D, distance: float, turn: float) -> Pose2D:
    heading = pose.yaw + turn / 2
    x, y = pose.x + distance * math.cos(heading), pose.y + distance * math.sin(heading)
    return Pose2D(float(x), float(y), float(wrap_angle(pose.yaw + turn)))
