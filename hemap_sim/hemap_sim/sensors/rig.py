"""The simulated robot's camera and lidar."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple
from zlib import crc32

import numpy as np

from hemap_common.arrays import Array
from hemap_common.geometry.poses import Pose2D, invert, transform
from hemap_common.geometry.surface import Hits, Surface, merge
from hemap_common.sensors.camera import Camera
from hemap_estimation.observations import Photo, Scan, TagSighting
from hemap_sim.scene.objects import Debris
from hemap_sim.scene.structure.floor_finish import FloorFinish
from hemap_sim.scene.structure.paint import plate_picture
from hemap_sim.scene.structure.steel import Steel
from hemap_sim.sensors.colour_camera import ColourCamera, image_flow
from hemap_sim.sensors.compositing import draw_objects
from hemap_sim.sensors.depth_noise import MAX_DEPTH, add_depth_noise
from hemap_sim.sensors.lamp import lit_plate
from hemap_sim.sensors.ray_casting import Scene
from hemap_sim.sensors.returns import DepthReturns
from hemap_sim.sensors.shading import albedo_of
from hemap_sim.sensors.stereo import StereoCamera
from hemap_sim.settings import WorldSettings
from hemap_site.layout.grid import Grid
from hemap_site.tags.layout import TagLayout

DEPTH_CAMERA = Camera.from_fov(424, 240, math.radians(87), math.radians(58))
COLOUR_CAMERA = Camera.from_fov(1280, 720, math.radians(69), math.radians(42))
LIDAR_ANGLES = np.linspace(0, math.tau, 360, endpoint=False)
LIDAR_HEIGHT, LIDAR_MIN_RANGE, LIDAR_MAX_RANGE = 0.18, 0.12, 3.5
BASE_FROM_LIDAR = Pose2D(0, 0, 0).matrix(LIDAR_HEIGHT)

_TAG_RANGE, _TAG_ANGLE, _TAG_LOSS, _CORNER_SIGMA = 3.0, math.radians(70), 0.1, 0.7
"""Metres, radians, a share and pixels. These are the standard trial's: docs/simulator.md."""
_DEPTH_SCALE_ERROR, _LIDAR_SIGMA = 0.005, 0.01
"""The largest share by which depth is off for a whole trial, and metres."""
_TAG_STAND_OFF = 0.035
"""Metres before a tag at which sight lines end, since its error can sink it into the wall."""
_COLOUR_RANGE = 8.0
_WET = 0.55
"""A puddle's brightness over that of dry floor."""


def lidar_scan(ranges: Array) -> Scan:
    """What `Sensors.scan` gave, with the lidar's angles and mounting."""
    return Scan(ranges, LIDAR_ANGLES, BASE_FROM_LIDAR, LIDAR_MAX_RANGE)


class Appearance(NamedTuple):
    """What only the colour camera needs."""

    picture: Callable[[], Array]
    """Gives the plate's, which is made only if a photo is asked for."""
    camera: ColourCamera


class Sensors:
    """Readings of the true scene from a true pose, with the standard trial's noise."""

    def __init__(
        self,
        structure: Surface,
        objects: Sequence[Debris],
        tags: TagLayout,
        depth_noise: float,
        rng: np.random.Generator,
        look: Appearance | None = None,
    ) -> None:
        self.look = look or Appearance(
            lambda: plate_picture("", 0), ColourCamera(np.random.default_rng(0))
        )
        self._scene: Surface = merge([structure, *(debris.surface for debris in objects)])
        self._structure, self._objects = structure, objects
        self._tags, self._depth_noise, self._rng = tags, depth_noise, rng
        self._tag_poses = np.reshape([tag.map_from_tag for tag in tags.tags], (-1, 4, 4))
        self._depth_bias = float(rng.uniform(-_DEPTH_SCALE_ERROR, _DEPTH_SCALE_ERROR))

    def depth(self, map_from_camera: Array, camera: Camera = DEPTH_CAMERA) -> Array:
        """Metres (H, W); 0 for no reading."""
        seen = self._returns.render(camera, map_from_camera)
        noise = self._rng, self._depth_noise, self._depth_bias
        return add_depth_noise(seen.depth, seen.cosines, *noise) * np.isinf(seen.black)

    @cached_property
    def _returns(self) -> DepthReturns:
        return DepthReturns(self._scene, self._structure, self._objects)

    def exact_depth(self, map_from_camera: Array, camera: Camera) -> Array:
        """Metres (H, W); 0 out of range."""
        depth = self._scene.render(camera, map_from_camera, far=MAX_DEPTH + 1).distance
        return np.where(depth <= MAX_DEPTH, depth, np.float32(0))

    def photo(
        self, map_from_camera: Array, camera: Camera = COLOUR_CAMERA, velocity: Array | None = None
    ) -> Photo:
        """`velocity` is the camera's twist (6,) a second.

        The noise is seeded by the pose, so asking for a photo does not change the mission.
        """
        plate, picture = self._plate, self.look.picture()
        hits = plate.render(camera, map_from_camera, far=_COLOUR_RANGE)
        cosines = plate.incidence(hits, camera, map_from_camera[:3, 3])
        lit = lit_plate(self._albedo(hits, camera, map_from_camera), hits.distance, cosines, camera)
        draw_objects(lit, self._objects, self._structure, picture, hits, camera, map_from_camera)
        flow = image_flow(hits.distance, camera, np.zeros(6) if velocity is None else velocity)
        pixels = self.look.camera.expose(lit, camera, flow, crc32(map_from_camera.tobytes()))
        return Photo(pixels, camera, np.eye(4))

    @cached_property
    def _plate(self) -> Surface:
        """The structure alone, with the scene's occlusion culling if it has that."""
        return type(self._scene)(self._structure.vertices, self._structure.faces)

    def _albedo(self, hits: Hits, camera: Camera, map_from_camera: Array) -> Array:
        scene = self._plate, self.look.picture(), self._tags
        return albedo_of(*scene, hits, camera, map_from_camera)

    def scan(self, map_from_base: Array) -> Array:
        """Metres (360,) at `LIDAR_ANGLES`; infinite for no return."""
        beams = (
            np.column_stack([np.cos(LIDAR_ANGLES), np.sin(LIDAR_ANGLES)]) @ map_from_base[:3, :2].T
        )
        origin = transform(map_from_base, np.array([0, 0, LIDAR_HEIGHT]))
        noise = self._rng.normal(0, _LIDAR_SIGMA, len(beams))
        ranges = self._scene.cast(origin, beams).distance + noise
        return np.where((ranges >= LIDAR_MIN_RANGE) & (ranges <= LIDAR_MAX_RANGE), ranges, np.inf)

    def tag_sightings(
        self, map_from_camera: Array, at_last_row: Array | None = None
    ) -> list[TagSighting]:
        """Corners in `COLOUR_CAMERA` of the tags that are wholly in view.

        With a rolling shutter, the camera has moved on to `at_last_row` by the image's end.
        """
        eye, normals = map_from_camera[:3, 3], self._tag_poses[:, :3, 2]
        offsets = eye - self._tag_poses[:, :3, 3]
        distance = np.linalg.norm(offsets, axis=1)
        corners = self._tags.corners() @ self._tag_poses[:, :3, :3].transpose(0, 2, 1)
        corners += self._tag_poses[:, None, :3, 3]
        pixels, inside = COLOUR_CAMERA.project(transform(invert(map_from_camera), corners))
        if at_last_row is not None:
            later, still = COLOUR_CAMERA.project(transform(invert(at_last_row), corners))
            down = (pixels[..., 1:] / COLOUR_CAMERA.height).clip(0, 1)
            pixels, inside = pixels + down * (later - pixels), inside & still
        facing = np.einsum("ni,ni->n", offsets, normals) > distance * math.cos(_TAG_ANGLE)
        shown = np.flatnonzero(inside.all(axis=1) & facing & (distance < _TAG_RANGE))
        # A tag's pose error may sink it into the wall that it hangs on, which hides nothing.
        clear = self._scene.visible(
            eye, corners[shown] + _TAG_STAND_OFF * normals[shown, None]
        ).all(axis=1)
        return [
            TagSighting(self._tags.tags[index].id, self._rng.normal(pixels[index], _CORNER_SIGMA))
            for index in shown[clear]
            if self._rng.random() >= _TAG_LOSS
        ]


class FieldSensors(Sensors):
    """The sensors with a stereo camera's faults, over a floor with puddles and gloss."""

    def __init__(
        self,
        steel: Steel,
        objects: Sequence[Debris],
        grid: Grid,
        sizes: WorldSettings,
        rng: np.random.Generator,
        look: Appearance | None = None,
    ) -> None:
        super().__init__(steel.surface, objects, steel.tags, sizes.depth_noise, rng, look)
        self._scene = Scene(self._scene.vertices, self._scene.faces)
        floor_faces = np.pad(
            steel.floor_faces, (0, len(self._scene.faces) - len(steel.floor_faces))
        )
        self._finish = FloorFinish(grid, floor_faces, sizes, rng)
        self._stereo = StereoCamera(sizes, self._depth_bias, rng)

    def depth(self, map_from_camera: Array, camera: Camera = DEPTH_CAMERA) -> Array:
        seen = self._returns.render(camera, map_from_camera)
        masks = self._finish.masks(seen.hits, camera, map_from_camera)
        return self._stereo.read(seen.depth, seen.cosines, *masks, camera, self._rng, seen.black)

    def _albedo(self, hits: Hits, camera: Camera, map_from_camera: Array) -> Array:
        albedo = super()._albedo(hits, camera, map_from_camera)
        puddle = self._finish.masks(hits, camera, map_from_camera)[0]
        albedo[puddle] = albedo[puddle] * _WET
        return albedo
