"""The paper's Algorithm 2: poses drawn uniformly, scored by the entropy in the frustum."""

import math

import numba
import numpy as np

from hemap_common.arrays import Array, State
from hemap_planner.carriers.carrier import Carrier
from hemap_planner.mission import Pose
from hemap_site.layout.cloud import ReferenceCloud


class FrustumScorer:
    """Counts every front-facing point in the frustum, hidden or not."""

    def __init__(self, carrier: Carrier, cloud: ReferenceCloud, own: Array | bool = True) -> None:
        """`own` (n,) marks the regions to inspect, if not all."""
        self._carrier, self._cloud, self._settings = carrier, cloud, carrier.settings
        self._regions, self._own = carrier.patch_regions(cloud), own

    def attainable(self, entropy: Array, flat: Array | None = None) -> Array:
        return np.bincount(self._regions, entropy, len(self._carrier.graph.names)) * self._own

    def candidates(self, cells: Array, rng: np.random.Generator) -> Array:
        carrier, count = self._carrier, self._settings.waypoints.candidates
        places, yaws = (
            carrier.router.points[rng.choice(cells, count)],
            rng.uniform(-np.pi, np.pi, count),
        )
        tilts = [rng.choice(angles, count) for angles in carrier.directions.T[1:]]
        return np.column_stack([places, yaws, *tilts])

    def score(self, poses: Array, entropy: Array, flat: Array | None = None) -> Array:
        carrier, camera, limits = self._carrier, self._settings.camera, self._settings.waypoints
        slopes = math.tan(camera.horizontal_fov / 2), math.tan(camera.vertical_fov / 2)
        cameras = np.array([carrier.map_from_camera(carrier.pose(pose)) for pose in poses])
        origin = cameras[:, :3, 3].mean(axis=0)
        cameras[:, :3, 3] -= origin
        reach = np.abs(cameras[:, :2, 3]).max() + limits.max_range * math.hypot(1, *slopes)
        near = self._cloud.near(origin, reach)
        patches = [
            *(self._cloud.points[near] - origin).T,
            *self._cloud.normals[near].T,
            entropy[near],
        ]
        frustum = np.array([limits.min_range, limits.max_range, *slopes], np.float32)
        return _entropy_in_view(cameras.astype(np.float32), np.array(patches, np.float32), frustum)

    def expect(self, pose: Pose) -> None:
        """The paper's planner has no memory of where it has looked."""

    def state(self) -> State:
        return {}

    def restore(self, state: State) -> None: ...


@numba.njit(cache=True, nogil=True, fastmath=True)
def _entropy_in_view(cameras: Array, patches: Array, frustum: Array) -> Array:
    """`patches` (7, N) has rows for position, normal and entropy; `cameras` is (K, 4, 4)."""
    near, far, across, up = frustum
    gains = np.zeros(len(cameras))
    for k, c in enumerate(cameras):
        total = np.float32(0)
        for i in range(patches.shape[1]):
            x, y, z = patches[0, i] - c[0, 3], patches[1, i] - c[1, 3], patches[2, i] - c[2, 3]
            depth = x * c[0, 2] + y * c[1, 2] + z * c[2, 2]
            seen = (depth >= near) & (depth <= far)
            seen &= abs(x * c[0, 0] + y * c[1, 0] + z * c[2, 0]) <= across * depth
            seen &= abs(x * c[0, 1] + y * c[1, 1] + z * c[2, 1]) <= up * depth
            seen &= x * patches[3, i] + y * patches[4, i] + z * patches[5, i] < 0
            total += patches[6, i] * np.float32(seen)
        gains[k] = total
    return gains
