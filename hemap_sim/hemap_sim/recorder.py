"""A simulated mission's sensor data, written as the bag that a real robot would record."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from hemap_estimation.observations import Reading
from hemap_estimation.recordings.bags.bag_recording import Rig
from hemap_estimation.recordings.bags.bag_writer import BagWriter
from hemap_sim.sensors.rig import BASE_FROM_LIDAR
from hemap_sim.settings import Settings
from hemap_sim.trial import Trial
from hemap_sim.world import World


class Recorder:
    """Writes what the estimator is given, and none of the truth, to a new bag in `folder`.

    Give `add` to a `Trial` as its `on_reading`, and call `close` at the end.
    """

    def __init__(self, folder: Path, world: World, settings: Settings, colour: bool = True) -> None:
        self._world, self._colour = world, colour
        rig = Rig(settings.camera.base_from_camera(), np.eye(4))
        self._bag = BagWriter(folder, rig, world.time, base_from_lidar=BASE_FROM_LIDAR)
        floor_z = world.map_from_base[2, 3]
        self._bag.write_initial_pose(world.time, world.start_estimate.matrix(floor_z))

    def add(self, reading: Reading) -> None:
        if reading.odom_from_base is not None:
            self._bag.write_odometry(reading.stamp, reading.odom_from_base)
        if reading.tags:
            self._bag.write_tags(reading.stamp, *reading.tags, self._world.tags.family)
        if reading.scan:
            self._bag.write_scan(reading.stamp, reading.scan)
        if reading.frame:
            frame = reading.frame
            self._bag.write_frame(frame if self._colour else replace(frame, photo=lambda: None))

    def close(self) -> None:
        self._bag.close()


@contextmanager
def recording(
    trial: Trial, settings: Settings, folder: Path, colour: bool = True
) -> Iterator[None]:
    """Record a robot's trial that was built without a `Recorder`, and has not begun."""
    assert isinstance(trial.world, World)
    with closing(Recorder(folder, trial.world, settings, colour)) as recorder:
        before, trial.robot.on_reading = trial.robot.on_reading, recorder.add
        try:
            yield
        finally:
            trial.robot.on_reading = before
