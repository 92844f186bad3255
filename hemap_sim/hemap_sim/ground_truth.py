"""What is true of a simulated trial, whatever carries the camera: steel, objects and sensors."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from hemap_common.arrays import Array, State
from hemap_common.geometry.poses import difference
from hemap_common.geometry.surface import Surface
from hemap_common.sensors.camera import Camera
from hemap_estimation.observations import Frame, Photo
from hemap_sim.scene.objects import Debris
from hemap_sim.scene.resting import settle
from hemap_sim.scene.structure.as_built import draw_sizes, is_ideal, mount_tags, move_pieces
from hemap_sim.scene.structure.bend import dice
from hemap_sim.scene.structure.bottom import Bottom
from hemap_sim.scene.structure.paint import plate_picture
from hemap_sim.scene.structure.steel import CELL, Steel
from hemap_sim.sensors.colour_camera import ColourCamera
from hemap_sim.sensors.rig import COLOUR_CAMERA, DEPTH_CAMERA, Appearance, FieldSensors, Sensors
from hemap_sim.sensors.sight import is_in_view
from hemap_sim.settings import Settings
from hemap_site.site import Site

START_ERROR = 0.03
"""Metres and radians by which a carrier is told wrongly where it begins."""
_GLANCE = 0.02
"""Seconds over which the camera's velocity is measured."""


class GroundTruth(ABC):
    """A carrier may read only the sensors and the estimate of its start."""

    def __init__(self, site: Site, settings: Settings, seed: int) -> None:
        """A subclass draws its carrier's errors next, and then calls `_build`."""
        self._site, self._settings, self._seed = site, settings, seed
        # A stream of its own, so that a seed's standard trial does not depend on these draws.
        self._field_rng = np.random.default_rng([seed, 5])
        self.sizes = draw_sizes(settings.world, self._field_rng)
        """The world's settings, with the sizes that were drawn for this trial."""
        self._rng = np.random.default_rng([seed, 2])
        self.time = 0.0
        self.contacts: Counter[str] = Counter(structure=0, object=0)
        self.wrong_way_passes = 0
        """How often the robot has gone backwards through a one-way passage."""
        self._streamed: tuple[object, Photo] | None = None

    @property
    @abstractmethod
    def map_from_base(self) -> Array:
        """The true pose (4, 4) of the frame that the carrier's SLAM estimates."""

    @property
    @abstractmethod
    def visible(self) -> list[bool]:
        """For each object, whether the camera could see any of it from some reachable pose."""

    @abstractmethod
    def state(self) -> State: ...

    @abstractmethod
    def restore(self, state: State) -> None:
        """Go on from a stored moment, as if the carrier had been restarted where it was."""

    @abstractmethod
    def _camera_before(self, age: float) -> Array:
        """`map_from_camera` (4, 4) so many seconds ago."""

    @property
    def map_from_camera(self) -> Array:
        return self._camera_before(0)

    def in_view(self, poses: Array) -> list[bool]:
        """For each object, whether any of it shows from the camera `poses` (N, 4, 4)."""
        return [is_in_view(o.surface, self.structure, poses, DEPTH_CAMERA) for o in self.objects]

    def as_drawn(self, debris: Debris) -> Debris:
        """One of `objects`, taken back with the plate under it to where the drawing has that."""
        if self._steel is None:
            return debris
        vertices = self._steel.bend.drawn(debris.surface.vertices)
        return replace(debris, surface=Surface(vertices, debris.surface.faces))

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

    def _build(self, objects: Sequence[Debris], visit: int, bottom: Bottom | None = None) -> None:
        """Make the space as built, and lay in it the `objects` that are placed in the drawing.

        Another `visit` finds the same steel and paint, with other puddles, light and luck. Welds
        and puddles are on `bottom`, or else on the robot's floor.
        """
        site, world, sizes, seed = self._site, self._settings.world, self.sizes, self._seed
        self.tags = replace(site.tags, tags=tuple(mount_tags(site, world.missing_tags, self._rng)))
        """The tags' true poses."""
        self.structure = move_pieces(site, world.moved_pieces, self._rng)
        self._steel: Steel | None = None
        if visit:
            self._rng = np.random.default_rng([seed, 2, visit])
        colour_camera = ColourCamera(np.random.default_rng([seed, 6, visit]))
        look = Appearance(partial(plate_picture, sizes.textures, seed), colour_camera)
        self._bodies = bodies = list(objects)
        if is_ideal(sizes):
            self._sensors = Sensors(
                self.structure, bodies, self.tags, sizes.depth_noise, self._rng, look
            )
        else:
            steel = Steel(site, self.structure, self.tags, sizes, self._field_rng, bottom)
            self._steel, self.structure, self.tags = steel, steel.surface, steel.tags
            self._bodies = bodies = [replace(o, surface=_as_built(o, steel)) for o in objects]
            self._sensors = FieldSensors(
                steel, bodies, (bottom or site).grid, sizes, self._rng, look
            )
        self.objects = [o for o in bodies if not o.known]
        """The foreign objects, as they have come to rest."""

    def _exposure(self, down: float) -> Array:
        """`map_from_camera` when the colour image's row this share of the way down was taken."""
        return self._camera_before(self.sizes.colour_lag + self.sizes.readout * (0.5 - down))

    def _camera_velocity(self) -> Array:
        """Its twist (6,) a second, while the colour image was taken."""
        ages = self.sizes.colour_lag + _GLANCE, self.sizes.colour_lag
        return difference(*map(self._camera_before, ages)) / _GLANCE


def _as_built(debris: Debris, steel: Steel) -> Surface:
    if debris.support is None:
        return settle(debris.surface, steel)
    diced = dice(debris.surface, CELL)
    return Surface(steel.bend.built(diced.vertices), diced.faces)
