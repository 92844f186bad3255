"""Keyframe selection by the distance and the angle since the last frame."""

import math

from hemap_estimation.settings import FrameSettings


class FrameGate:
    """Says when a moving robot is far enough from its last frame for another to add something."""

    def __init__(self, settings: FrameSettings) -> None:
        self._settings = settings
        self.restart()

    @property
    def due(self) -> bool:
        return self._settings.due(self._distance, self._turn)

    def restart(self) -> None:
        """Forget the last frame, so that the next is due at once."""
        self._distance, self._turn = math.inf, 0.0

    def moved(self, distance: float, turn: float) -> None:
        """Metres travelled, and radians turned. A turn and its reverse cancel."""
        self._distance += abs(distance)
        self._turn += turn

    def taken(self) -> None:
        """A frame was taken here, at rest or on the move."""
        self._distance = self._turn = 0.0
