"""The paper's Algorithm 2: poses drawn uniformly, scored by the entropy in the frustum."""

import math

import numba
import numpy as np

from hemap_common.arrays import Array, State
from hemap_common.geometry.poses import Pose2D
from hemap_planner.settings import PlannerSettings
from hemap_site.layout.cloud import ReferenceCloud
from hemap_site.site import Site


class FrustumScorer:
    """Counts every front-facing point in the frustum, hidden or not."""

    def __init__(self, site: Site, cloud: ReferenceCloud, settings: PlannerSettings) -> None:
        self._site, self._cloud, self._settings = site, cloud, settings

    def attainable(self, entropy: Array, flat: Array | None = None) -> Array:
        return entropy

    def candidates(self, positions: Array, rng: np.random.Generator) -> Array:
        count = self._settings.waypoints.candidates
        return np.column_stack([rng.choice(positions, count), rng.uniform(-np.pi, np.pi, count)])

    def score(self, poses: Array, entropy: Array, flat: Array | None = None) -> Array:
        camera, limits = self._settings.camera, self._settings.waypoints
        slopes = math.tan(camera.horizontal_fov / 2), math.tan(camera.vertical_fov / 2)
        centre = poses[:, :2].mean(axis=0)
        reach = np.abs(poses[:, :2] - centre).max() + limits.max_range * math.hypot(1, *slopes)
        near = self._cloud.near(centre, reach + abs(camera.forward))
        origin, mount = np.append(centre, self._site.floor_z), camera.base_from_camera()
        cameras = np.array([Pose2D(*pose).matrix() @ mount for pose in poses - [*centre, 0]])
        patches = [
            *(self._cloud.points[near] - origin).T,
            *self._cloud.normals[near].T,
            entropy[near],
        ]
        frustum = np.array([limits.min_range, limits.max_range, *slopes], np.float32)
        return _entropy_in_view(cameras.astype(np.float32), np.array(patches, np.float32), frustum)

    def expect(self, pose: Pose2D) -> None:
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
