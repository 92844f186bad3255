"""What the lamp, the exposure and the white balance add to a picture in log colour."""

import numpy as np

from hemap_common.arrays import Array, State

_MARK = 0.02
"""The step in log brightness between cells from which it is the paint's, and not the light's."""
_TERMS, _STIFFNESS, _MEMORY = 5, 0.02, 0.98


class Lamp:
    """The light that moves with the camera. One picture of rust can mislead, so all count."""

    def __init__(self) -> None:
        self._sums = np.zeros((_TERMS, _TERMS + 1))
        """The normal equations of the pictures so far."""

    def light(self, brightness: Array, used: Array, ranges: Array, across: Array) -> Array:
        """Learn from log `brightness` (h, w), and return its light, with a mean of 0 over `used`.

        It is fitted to the steps between cells, as in Retinex: rust and puddles make a few large
        steps, and light many small ones. `ranges` (h, w) and `across` (h, w, 2), the tangents off
        the optical axis, say where each cell is.
        """
        far, (u, v) = np.log(ranges), np.moveaxis(across.clip(-1, 1), 2, 0)
        terms = np.stack([far, far**2, u, u**2, v], axis=2).astype(np.float32)
        both = np.dstack([terms, brightness])
        steps = np.vstack(
            [
                (both[1:, ::2] - both[:-1, ::2])[used[1:, ::2] & used[:-1, ::2]],
                (both[::2, 1:] - both[::2, :-1])[used[::2, 1:] & used[::2, :-1]],
            ]
        )
        a, b, earlier = steps[:, :-1], steps[:, -1], _MEMORY * self._sums
        for _ in range(4):
            weighted = a.T / (1 + ((b - a @ self._weights()) / _MARK) ** 2) ** 2
            self._sums = earlier + weighted @ steps
        light = terms @ self._weights()
        return (light - light[used].mean()).clip(-1.5, 1.5).astype(np.float32)

    def state(self) -> State:
        return {"lamp": self._sums}

    def restore(self, state: State) -> None:
        self._sums = state["lamp"]

    def _weights(self) -> Array:
        stiff = self._sums[:, :-1] + _STIFFNESS**2 * np.eye(_TERMS)
        return np.linalg.solve(stiff, self._sums[:, -1])
