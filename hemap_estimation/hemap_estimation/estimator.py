"""The one path from sensor readings to the detector. The simulator, a replay and the nodes feed it.

    Reading -> Estimator (odometry, tags, frame -> SLAM) -> View -> Detector.update -> Belief

A source asks a `FrameGate` before it renders or decodes a frame, since that is the costly part.
"""

import math
from collections.abc import Callable

from hemap_estimation.observations import Reading, View
from hemap_estimation.settings import FrameSettings
from hemap_estimation.slam import Slam
from hemap_estimation.slam.timing import Speedometer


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


class Estimator:
    """Fuses readings in `slam`, and gives `on_view` each frame once its pose is final.

    `on_view` is `Detector.update`, or whatever carries a view there. With none, the views stay in
    the SLAM until they are popped.
    """

    def __init__(self, slam: Slam, on_view: Callable[[View], object] | None = None) -> None:
        self.slam, self._on_view = slam, on_view
        self._speedometer = Speedometer()

    def add(self, reading: Reading) -> None:
        """A frame taken standing is a look, which gets a node in the pose graph."""
        if reading.odom_from_base is not None:
            self.slam.add_odometry(reading.odom_from_base)
            self._speedometer.add(reading.stamp, reading.odom_from_base)
        if reading.tags:
            self.slam.add_tags(*reading.tags, self._speedometer.velocity())
        if reading.scan:
            self.slam.add_scan(reading.scan, self._speedometer.velocity())
        if reading.frame and reading.standing:
            self.slam.add_look(reading.frame)
        elif reading.frame:
            self.slam.add_passing_frame(reading.frame)
        self._pass_on()

    def finish(self) -> None:
        """Pass on the looks that are still inside the SLAM's horizon."""
        self.slam.finish()
        self._pass_on()

    def _pass_on(self) -> None:
        if self._on_view:
            for view in self.slam.pop_views():
                self._on_view(view)
