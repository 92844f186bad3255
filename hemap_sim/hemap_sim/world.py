"""The truth of a simulated trial: a TurtleBot3 Burger in the space as it was built."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, cached_property, partial

import numpy as np
from scipy.spatial import KDTree

from hemap_common.arrays import Array, State, pack_record, unpack_record
from hemap_common.geometry.poses import Pose2D, difference, perturb, wrap_angle
from hemap_common.geometry.surface import Surface
from hemap_common.sensors.camera import Camera
from hemap_estimation.observations import Frame, Photo, TagSighting
from hemap_planner.routing.routes import wrong_way
from hemap_sim.scene.free_floor import distance_to
from hemap_sim.scene.objects import Debris, floor_height
from hemap_sim.scene.resting import settle
from hemap_sim.scene.structure.as_built import draw_sizes, is_ideal, mount_tags, move_pieces
from hemap_sim.scene.structure.bend import dice
from hemap_sim.scene.structure.paint import plate_picture
from hemap_sim.scene.structure.steel import CELL, Steel
from hemap_sim.sensors.colour_camera import ColourCamera
from hemap_sim.sensors.rig import COLOUR_CAMERA, DEPTH_CAMERA, Appearance, FieldSensors, Sensors
from hemap_sim.sensors.sight import can_be_seen, is_in_view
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
_START_ERROR = 0.03
"""Metres and radians."""
_ODOMETRY_BIAS = 0.01
"""The largest share by which distances, and turns, are off for a whole trial."""
_CONTACT_STEP = 0.05
"""Metres between the tests for contact."""
_CONTACT_REACH = 0.08
"""Metres from structure on the grid beyond which the true mesh cannot be touched."""
_SLIPPING_DRIVES = 0.1
_FEELERS = np.array([[math.cos(a), math.sin(a), 0] for a in np.linspace(0, math.tau, 90, False)])
_GLANCE = 0.02
"""Seconds over which the camera's velocity is measured."""


class World:
    """The ground truth. The robot may read only the sensors and `start_estimate`."""

    def __init__(
        self, site: Site, objects: Sequence[Debris], settings: Settings, seed: int, visit: int = 0
    ) -> None:
        """`objects` are placed in the drawing. `self.objects` has them as they come to rest.

        Another `visit` finds the same steel and paint, with other puddles, light and luck.
        """
        self._site, self.objects = site, list(objects)
        # A stream of its own, so that a seed's standard trial does not depend on these draws.
        field_rng = np.random.default_rng([seed, 5])
        self.sizes = sizes = draw_sizes(settings.world, field_rng)
        """The world's settings, with the sizes that were drawn for this trial."""
        self._rng = rng = np.random.default_rng([seed, 2])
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
        self.tags = replace(
            site.tags, tags=tuple(mount_tags(site, settings.world.missing_tags, rng))
        )
        """The tags' true poses."""
        self.structure = move_pieces(site, settings.world.moved_pieces, rng)
        self._steel: Steel | None = None
        if visit:
            self._rng = rng = np.random.default_rng([seed, 2, visit])
        colour_camera = ColourCamera(np.random.default_rng([seed, 6, visit]))
        look = Appearance(partial(plate_picture, sizes.textures, seed), colour_camera)
        if is_ideal(sizes):
            self._sensors = Sensors(
                self.structure, objects, self.tags, sizes.depth_noise, rng, look
            )
        else:
            self._steel = steel = Steel(site, self.structure, self.tags, sizes, field_rng)
            self.structure, self.tags = steel.surface, steel.tags
            self.objects = [replace(o, surface=_as_built(o, steel)) for o in objects]
            self._sensors = FieldSensors(steel, self.objects, site.grid, sizes, rng, look)
        outlines = [o.outline for o in self.objects if self._blocks_robot(o)]
        self._outlines = KDTree(np.concatenate([np.empty((0, 2)), *outlines]))
        self._bodies, self.objects = self.objects, [o for o in self.objects if not o.known]
        self.time = 0.0
        self._trail = Trail(self.time, self.true_pose)
        self.odometry = Pose2D(0.0, 0.0, 0.0)
        self.contacts: Counter[str] = Counter(structure=0, object=0)
        self.wrong_way_passes = 0
        """How often the robot has gone backwards through a one-way passage."""
        self._touching = False
        self._streamed: tuple[object, Photo] | None = None
        self._floor_z = site.floor_z
        self._grip: float | None = None
        """The share of the wheels' motion that moves the robot on this drive; None at rest."""

    @property
    def map_from_base(self) -> Array:
        return self._stand(self.true_pose)

    @property
    def map_from_camera(self) -> Array:
        return self.map_from_base @ self.base_from_camera

    @cached_property
    def visible(self) -> list[bool]:
        """For each object, whether the camera could see any of it from some reachable pose."""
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

    def in_view(self, poses: Array) -> list[bool]:
        """For each object, whether any of it shows from the camera `poses` (N, 4, 4)."""
        return [is_in_view(o.surface, self.structure, poses, DEPTH_CAMERA) for o in self.objects]

    def as_drawn(self, debris: Debris) -> Debris:
        """One of `objects`, taken back with the plate under it to where the drawing has that."""
        if self._steel is None:
            return debris
        vertices = self._steel.bend.drawn(debris.surface.vertices)
        return replace(debris, surface=Surface(vertices, debris.surface.faces))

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

    def depth(self, camera: Camera = DEPTH_CAMERA) -> Array:
        """A depth image (H, W) in metres from the present pose; 0 where there is no reading."""
        return self._sensors.depth(self.map_from_camera, camera)

    def photo(self, camera: Camera = COLOUR_CAMERA) -> Photo:
        """A colour image, taken `sizes.colour_lag` seconds ago."""
        return self._sensors.photo(self._exposure(0.5), camera, self._camera_velocity())

    def streamed_photo(self, camera: Camera) -> Photo:
        """The last one again, if its exposure was the same. That lags behind the robot's pose."""
        exposure = camera, self._exposure(0.5).tolist(), self._camera_velocity().tolist()
        if self._streamed is None or self._streamed[0] != exposure:
            self._streamed = exposure, self.photo(camera)
        return self._streamed[1]

    def frame(self) -> Frame:
        """A depth frame, whose colour image is rendered only if it is asked for."""
        exposure = self._exposure(0.5), COLOUR_CAMERA, self._camera_velocity()
        photo = cache(partial(self._sensors.photo, *exposure))
        if self.sizes.exact_depth:
            camera = COLOUR_CAMERA.strided(3)
            depth = self._sensors.exact_depth(self.map_from_camera, camera)
            return Frame(self.time, depth, camera, photo)
        return Frame(self.time, self.depth(), DEPTH_CAMERA, photo)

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
        """Go on from a stored moment, as if the robot had been restarted where it stood."""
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

    def _exposure(self, down: float) -> Array:
        """`map_from_camera` when the colour image's row this share of the way down was taken."""
        age = self.sizes.colour_lag + self.sizes.readout * (0.5 - down)
        return self._stand(self._trail.back(self.true_pose, age)) @ self.base_from_camera

    def _camera_velocity(self) -> Array:
        """Its twist (6,) a second, while the colour image was taken."""
        ages = self.sizes.colour_lag + _GLANCE, self.sizes.colour_lag
        poses = (self._trail.back(self.true_pose, age).matrix() for age in ages)
        return difference(*(pose @ self.base_from_camera for pose in poses)) / _GLANCE

    def _guess(self) -> Pose2D:
        return Pose2D(*self._rng.normal(self.true_pose, _START_ERROR).tolist())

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


def _as_built(debris: Debris, steel: Steel) -> Surface:
    if debris.support is None:
        return settle(debris.surface, steel)
    diced = dice(debris.surface, CELL)
    return Surface(steel.bend.built(diced.vertices), diced.faces)


def _advanced(pose: Pose2D, distance: float, turn: float) -> Pose2D:
    heading = pose.yaw + turn / 2
    x, y = pose.x + distance * math.cos(heading), pose.y + distance * math.sin(heading)
    return Pose2D(float(x), float(y), float(wrap_angle(pose.yaw + turn)))
