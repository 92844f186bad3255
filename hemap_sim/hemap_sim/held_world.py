"""The truth of a simulated trial with a camera in the hand, on a drone or on a pole."""

import math
from collections import Counter
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from hemap_common.arrays import Array, State, pack_record, unpack_record
from hemap_common.geometry.poses import difference, perturb
from hemap_common.geometry.surface import Surface, merge
from hemap_planner.carriers.held import HeldCamera
from hemap_planner.carriers.pole import SHAFT_RADIUS, PoleCamera
from hemap_planner.mission import CameraPose
from hemap_sim.ground_truth import START_ERROR, GroundTruth
from hemap_sim.scene.objects import Debris
from hemap_sim.scene.structure.bottom import Bottom
from hemap_sim.sensors.sight import can_be_faced
from hemap_sim.settings import Settings

_GAIN_ERROR = 0.03
"""The largest share by which turns, and moves, are off for a whole trial."""
_MOTION_SIGMA = np.repeat([0.03, 0.02], 3)
"""Radians over a radian, and metres over a metre, in each axis."""
_DRIFT_SIGMA = np.repeat([0.005, 0.003], 3)
"""Radians and metres over a second, in each axis, moving or not."""
_SWAY = 0.003
"""Radians over a second by which a pole swings about its opening."""
_SHAFT_STEP = 0.02


class HeldWorld(GroundTruth):
    """The camera moves roughly as it is told to, and has no odometry. These errors are our choice.

    A hand or a drone errs alike everywhere. A pole's head also sways, more at a longer reach.
    """

    _pose: Array
    _touching: bool

    def __init__(
        self,
        carrier: HeldCamera,
        objects: Sequence[Debris],
        settings: Settings,
        seed: int,
        visit: int = 0,
    ) -> None:
        """`objects` are placed in the drawing. `self.objects` has them as they come to rest."""
        super().__init__(carrier.site, settings, seed)
        self._carrier = carrier
        self._build(objects, visit, Bottom(carrier.site))
        self._gain = 1 + self._rng.uniform(-_GAIN_ERROR, _GAIN_ERROR, 2).repeat(3)
        self.put_in(carrier.pose(carrier.start))

    @property
    def map_from_base(self) -> Array:
        return self._pose

    @cached_property
    def visible(self) -> list[bool]:
        places = self._carrier.router.points
        return [can_be_faced(o.surface, self.structure, places) for o in self.objects]

    def put_in(self, entry: CameraPose, seconds: float = 0.0) -> None:
        """Take the camera out, and put it in at an opening `seconds` later."""
        self.time += seconds
        self._pivot = np.array(entry[:3])
        self._restart(self._carrier.map_from_camera(entry))

    def move(self, twist: Array, seconds: float) -> bool:
        """Try to move by a twist (6,) of the optical frame. Returns False if something stops it."""
        self.time += seconds
        turn, distance = np.linalg.norm(twist.reshape(2, 3), axis=1)
        variance = _MOTION_SIGMA**2 * np.repeat([turn, distance], 3) + _DRIFT_SIGMA**2 * seconds
        after = perturb(self._pose, self._rng.normal(twist * self._gain, np.sqrt(variance)))
        if isinstance(self._carrier, PoleCamera):
            swing = self._rng.normal(0, _SWAY * math.sqrt(seconds), 3)
            after[:3, 3] += np.cross(swing, after[:3, 3] - self._pivot)
        touched = self._touched(self._pose[:3, 3], after[:3, 3])
        if touched:
            self.contacts[touched] += not self._touching
            after[:3, 3] = self._pose[:3, 3]
        self._velocity = difference(self._pose, after) / seconds
        self._pose, self._touching = after, bool(touched)
        return not touched

    def state(self) -> State:
        record = [self.time, self.contacts, self._rng.bit_generator.state]
        return {"record": pack_record(record), "pose": self._pose, "pivot": self._pivot}

    def restore(self, state: State) -> None:
        self.time, contacts, self._rng.bit_generator.state = unpack_record(state["record"])
        self.contacts, self._pivot = Counter(contacts), state["pivot"]
        self._restart(state["pose"])

    def _restart(self, map_from_camera: Array) -> None:
        self._pose, self._velocity, self._touching = map_from_camera, np.zeros(6), False
        self.start_estimate = perturb(map_from_camera, self._rng.normal(0, START_ERROR, 6))
        """`map_from_camera` (4, 4), as the tracker is told it when the camera is put in."""

    def _camera_before(self, age: float) -> Array:
        return perturb(self._pose, -age * self._velocity)

    @cached_property
    def _solids(self) -> dict[str, Surface]:
        bodies = {"object": merge([o.surface for o in self._bodies])} if self._bodies else {}
        return bodies | {"structure": self.structure}

    def _touched(self, before: Array, after: Array) -> str | None:
        """What the move would run into. Backing away from a contact is no new one."""
        for name, solid in self._solids.items():
            if (gap := self._gap(solid, after)) < 0 and gap < self._gap(solid, before):
                return name
        return None

    def _gap(self, solid: Surface, lens: Array) -> float:
        """Metres between a solid and the body, or a pole's shaft, with the lens at a place (3,)."""
        steps = math.dist(lens, self._pivot) / _SHAFT_STEP * isinstance(self._carrier, PoleCamera)
        points = np.linspace(lens, self._pivot, 1 + int(steps))
        radii = np.where(np.arange(len(points)), SHAFT_RADIUS, self._settings.carrier.radius)
        return float((np.linalg.norm(solid.closest(points)[0] - points, axis=1) - radii).min())
