"""A detector's evidence, kept so that what was given in the wrong place can be taken back."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from hemap_common.arrays import State
from hemap_estimation.observations import View
from hemap_estimation.results import Place

if TYPE_CHECKING:
    from hemap_estimation.detector import Detector

_SPACING, _COPIES = 10, 4
"""Frames between copies of the belief, and the most that are kept."""
_LOST = "The robot was lost at the end: it could not tell which place it was in."
_SYMMETRIC = (
    "The site looks the same from another pose, and no view tells the two apart. This report holds "
    "only if the robot began at its start pose, and was not moved by hand."
)
_UNWATCHED = (
    "The lidar's scans never fitted the model, so nothing checked which place the robot was in. "
    "Check that this is the right site, and run `hemap preflight`."
)
PLACE_WARNINGS = _LOST, _SYMMETRIC, _UNWATCHED


def place_warnings(place: Place) -> list[str]:
    """What a report must say, if this was the last word on the place."""
    return [_LOST] * place.lost + [_SYMMETRIC] * place.symmetric + [_UNWATCHED] * place.unwatched


class Ledger:
    """Frames and places may come in any order. `warn` gets what the report must say."""

    def __init__(
        self,
        detector: "Detector",
        warn: Callable[[str], None] = lambda text: None,
        place: Place | None = None,
    ) -> None:
        """`place` is as it stands when the run begins."""
        self._detector, self._warn = detector, warn
        self._copies: list[tuple[float, int, State]] = []
        """Each has its last frame's stamp, its frames' count and a belief. The first is sure."""
        self._last, self._frames = -math.inf, 0
        self._place = place or Place()

    def update(self, view: View) -> None:
        stamp, (after, until) = view.frame.stamp, self._place.revoked
        if after < stamp and (stamp <= until or self._place.lost):
            return
        copies = self._copies
        if stamp > self._place.confirmed and (
            not copies or self._frames >= copies[-1][1] + _SPACING
        ):
            del copies[_COPIES - 1 :]
            copies.append((self._last, self._frames, self._detector.state()))
        self._detector.update(view)
        self._last, self._frames = stamp, self._frames + 1

    def note(self, place: Place) -> None:
        before, self._place = self._place, place
        if place.losses > before.losses:
            self._warn("The robot lost its place, as if it had been carried.")
        if place.revoked != before.revoked:
            self._confirm(place.revoked[0])
            self._take_back("It may have been elsewhere since its place was last confirmed.")
        self._confirm(place.confirmed)

    def close(self) -> None:
        """Take back what was never confirmed."""
        for warning in place_warnings(self._place):
            self._warn(warning)
        self._take_back("The run ended before its last place was told from others that look alike.")

    def state(self) -> State:
        """The confirmed belief, if the detector holds more."""
        if not self._copies:
            return {}
        return {**self._copies[0][2], "unconfirmed": np.array(self._frames - self._copies[0][1])}

    def restore(self, state: State) -> None:
        """The robot may have been moved since, so nothing can confirm the rest any more."""
        if state:
            belief = dict(state)
            self._copies = [(-math.inf, self._frames - int(belief.pop("unconfirmed")), belief)]
            self._take_back("The run was cut off before its last place was confirmed.")

    def _confirm(self, stamp: float) -> None:
        if stamp >= self._last:
            self._copies = []
        while len(self._copies) > 1 and self._copies[1][0] <= stamp:
            del self._copies[0]

    def _take_back(self, cause: str) -> None:
        if self._copies:
            self._last, frames, belief = self._copies[0]
            self._detector.restore(belief)
            self._warn(f"{cause} The evidence of {self._frames - frames} frames was taken back.")
            self._copies, self._frames = [], frames
