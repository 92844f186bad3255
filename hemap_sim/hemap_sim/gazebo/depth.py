"""Gazebo's depth is exact. This makes a D435's of it."""

import numpy as np

from hemap_common.arrays import Array
from hemap_common.sensors.camera import Camera
from hemap_sim.sensors.depth_noise import add_depth_noise


class DepthNoise:
    """The standard trial's noise, times `scale`, with a scale bias drawn from `seed`."""

    def __init__(self, seed: int, scale: float = 1.0) -> None:
        self._rng, self._scale = np.random.default_rng([seed, 4]), scale
        self._bias = float(self._rng.uniform(-0.005, 0.005))

    def __call__(self, exact: Array, camera: Camera) -> Array:
        """Metres (H, W), with 0 for no reading in both."""
        depth = np.where(exact > 0, exact, np.float32(np.inf))
        return add_depth_noise(
            depth, cos_incidence(depth, camera), self._rng, self._scale, self._bias
        )


def cos_incidence(depth: Array, camera: Camera) -> Array:
    """(H, W), from the image alone: inverse depth is linear across a plane."""
    inverse, rays = 1 / depth, camera.rays()
    x, y = _slope(inverse.T).T * camera.fx, _slope(inverse) * camera.fy
    z = inverse - x * rays[..., 0] - y * rays[..., 1]
    lengths = (x * x + y * y + z * z) * (1 + rays[..., 0] ** 2 + rays[..., 1] ** 2)
    return inverse / np.sqrt(np.maximum(lengths, 1e-12))


def _slope(image: Array) -> Array:
    """Along the first axis. The gentler of the two sides, since the other may cross an edge."""
    steps = np.diff(image, axis=0)
    before, after = np.vstack([steps[:1], steps]), np.vstack([steps, steps[-1:]])
    return np.where(np.abs(before) < np.abs(after), before, after)
