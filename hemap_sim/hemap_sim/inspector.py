"""What every simulated carrier does besides moving: it tests frames, and tells what it knows."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from hemap_common.arrays import Array
from hemap_common.geometry.poses import Pose2D
from hemap_estimation.detector import Detector
from hemap_estimation.estimator import FrameGate
from hemap_estimation.observations import Reading
from hemap_estimation.place.ledger import Ledger
from hemap_estimation.results import Place
from hemap_estimation.settings import FrameSettings
from hemap_estimation.slam import Slam
from hemap_planner.mission import Pose, Status, Waypoint
from hemap_sim.ground_truth import GroundTruth

TICK = 0.25
"""Seconds: the controller's period."""
LOOK_TIME = 1.0
"""Seconds of standing before a look, as the SLAM node's `settle_time`."""


def _ignore(*arguments: object) -> None:
    """Stands for a listener that was not given."""


class Inspector(ABC):
    """Implements `hemap_planner.mission.QuickRobot`. It reads only the world's sensors."""

    def __init__(
        self,
        world: GroundTruth,
        detector: Detector,
        frames: FrameSettings,
        warn: Callable[[str], None] | None,
    ) -> None:
        """`warn` gets what the report must say about the place."""
        self._truth, self._warn, self._gate = world, warn or _ignore, FrameGate(frames)
        self.detector = detector
        self.on_move: Callable[[Pose2D], None] = _ignore
        """Gets the estimated pose in plan after each control period."""
        self.on_look: Callable[[], None] = _ignore
        self.on_reading: Callable[[Reading], None] = _ignore
        """Gets all that a robot's estimator is given."""

    @property
    def detector(self) -> Detector:
        return self._detector

    @detector.setter
    def detector(self, detector: Detector) -> None:
        self._detector, self.ledger = detector, Ledger(detector, self._warn)

    @property
    @abstractmethod
    def place(self) -> Place: ...

    @property
    @abstractmethod
    def slam(self) -> Slam: ...

    @abstractmethod
    def restart(self) -> None:
        """Begin the SLAM again, from the world's estimate of the start."""

    @abstractmethod
    def go_to(self, waypoint: Waypoint) -> bool: ...

    @abstractmethod
    def finish(self) -> None:
        """Test the looks that are still inside the SLAM's horizon, and drop what is unconfirmed."""

    def status(self) -> Status:
        belief = self.detector.belief()
        return Status(
            self._pose(),
            self._truth.time,
            self.detector.entropy(),
            belief.coverage,
            self._obstacles(),
            math.sqrt(np.linalg.eigvalsh(self.slam.estimate()[1][3:5, 3:5])[-1]),
            lost=self.place.lost,
            lookouts=self.place.lookouts,
            losses=self.place.losses,
            findings=np.reshape([(*f.position, *f.size) for f in belief.findings], (-1, 6)),
            flat_entropy=belief.flat_entropy,
            cleared=belief.cleared,
            flat_size=belief.flat.size if belief.flat else Status.flat_size,
        )

    def look(self) -> None:
        self._stand_and_look()
        self.on_look()

    def look_as(self, waypoint: Waypoint) -> None:
        if waypoint.glance:
            self._take_frame(standing=False)
            self.on_look()
        else:
            self.look()

    @abstractmethod
    def _pose(self) -> Pose: ...

    @abstractmethod
    def _stand_and_look(self) -> None: ...

    @abstractmethod
    def _take_frame(self, standing: bool) -> None: ...

    def _obstacles(self) -> Array:
        return np.empty((0, 2))
