"""A simulated mission's sensor data, written as the bag that a real robot would record."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np

from hemap_common.arrays import Array
from hemap_common.sensors.camera import Camera
from hemap_estimation.observations import Frame, TagSighting
from hemap_estimation.recordings.bag_recording import Rig
from hemap_estimation.recordings.bag_writer import BagWriter
from hemap_estimation.slam import Slam
from hemap_sim.settings import Settings
from hemap_sim.trial import Trial
from hemap_sim.world import World


@contextmanager
def recording(
    trial: Trial, settings: Settings, folder: Path, colour: bool = True
) -> Iterator[None]:
    """Record what the trial's estimator is given, and none of the truth, in a new bag."""
    slam, now = trial.robot.slam, trial.world.time
    with closing(BagWriter(folder, Rig(settings.camera.base_from_camera(), np.eye(4)), now)) as bag:
        bag.write_initial_pose(now, slam.estimate()[0])
        trial.robot.slam = cast(Slam, _Tap(slam, trial.world, bag, colour))
        try:
            yield
        finally:
            trial.robot.slam = slam


class _Tap:
    """Stands in for the SLAM, and copies its inputs to the bag."""

    def __init__(self, slam: Slam, world: World, bag: BagWriter, colour: bool) -> None:
        self._slam, self._world, self._bag, self._colour = slam, world, bag, colour

    def __getattr__(self, name: str) -> Any:
        return getattr(self._slam, name)

    def add_odometry(self, odom_from_base: Array) -> None:
        self._bag.write_odometry(self._world.time, odom_from_base)
        self._slam.add_odometry(odom_from_base)

    def add_tags(self, sightings: Sequence[TagSighting], camera: Camera) -> None:
        self._bag.write_tags(self._world.time, sightings, camera, self._world.tags.family)
        self._slam.add_tags(sightings, camera)

    def add_look(self, frame: Frame) -> None:
        self._write(frame)
        self._slam.add_look(frame)

    def add_passing_frame(self, frame: Frame) -> None:
        self._write(frame)
        self._slam.add_passing_frame(frame)

    def _write(self, frame: Frame) -> None:
        # At full size, which is the one that the tags' corners and calibration refer to.
        photo = self._world.photo() if self._colour else None
        self._bag.write_frame(replace(frame, photo=lambda: photo))
