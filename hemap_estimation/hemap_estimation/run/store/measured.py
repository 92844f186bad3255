"""A sparse sample of all that a run's frames measured, to tell its place from others by."""

import numpy as np

from hemap_common.arrays import Array, State
from hemap_common.geometry.clustering import voxels
from hemap_common.geometry.poses import transform
from hemap_common.geometry.surface import Surface
from hemap_estimation.observations import Frame
from hemap_estimation.place.look_alikes import VOXEL, Readings, find_look_alikes, yaw_of
from hemap_estimation.run.store.checkpoint import LookAlike

STAGE = "measured"
"""Its name in the checkpoint."""
_COLUMNS = 32
"""Readings across each frame."""
_MAX_RANGE = 5.0
"""Metres. Farther readings are too noisy to tell one bay from another."""


class MeasuredSurface:
    """It keeps one reading in each voxel, the one that was taken from nearest."""

    def __init__(self) -> None:
        self._tables = [np.empty((0, 7))]
        """Rows of a reading, the camera's position and the frame's number."""
        self._start = np.empty((0, 4))
        """The camera's position and the number of the first frame, once there is one."""

    def add(self, number: int, frame: Frame, map_from_camera: Array) -> None:
        sparse = frame.thinned(_COLUMNS)
        valid = (sparse.depth > 0) & (sparse.depth < _MAX_RANGE)
        points = transform(map_from_camera, sparse.camera.rays()[valid] * sparse.depth[valid, None])
        origin = np.array([[*map_from_camera[:3, 3], number]])
        self._tables.append(np.hstack([points, origin.repeat(len(points), axis=0)]))
        self._start = self._start if len(self._start) else origin

    def forget_after(self, last: int) -> None:
        self._tables = [table[table[:, 6] <= last] for table in self._tables]
        self._start = self._start[self._start[:, 3] <= last]

    def look_alikes(self, surface: Surface) -> list[LookAlike]:
        """The other places of `surface` where the run may have been, the plainest slips first."""
        table = self._thinned()
        if len(table) == 0:
            return []
        given, found = self._start[0, :3], []
        for placement in find_look_alikes(surface, Readings(table[:, :3], table[:, 3:6])):
            start, other = (
                tuple(p.round(3).tolist()) for p in (given, transform(placement, given))
            )
            found.append(LookAlike(start, other, round(np.degrees(yaw_of(placement))) % 360))
        return sorted(found, key=lambda one: (one.turned, np.linalg.norm(given - one.position)))

    def state(self) -> State:
        return {"readings": self._thinned(), "start": self._start}

    def restore(self, state: State) -> None:
        self._tables, self._start = [state["readings"]], state["start"]

    def _thinned(self) -> Array:
        if len(self._tables) > 1:
            table = np.vstack(self._tables)
            table = table[np.argsort(np.linalg.norm(table[:, :3] - table[:, 3:6], axis=1))]
            self._tables = [table[voxels(table[:, :3], VOXEL)[0]]]
        return self._tables[0]
