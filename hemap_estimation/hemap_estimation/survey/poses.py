"""Where a survey's frames were taken, and where its tags are."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from hemap_common.arrays import Array
from hemap_common.errors import InputError
from hemap_common.geometry.poses import Pose2D, invert
from hemap_common.geometry.surface import Surface
from hemap_estimation.estimator import Estimator
from hemap_estimation.observations import View
from hemap_estimation.recordings.bags.bag_recording import BagRecording
from hemap_estimation.recordings.localisation.replay import Replay
from hemap_estimation.slam import SlamSettings
from hemap_estimation.survey.walls import Walls
from hemap_site.tags.layout import TagLayout

# A site has one floor height. With no listed tags to hold it, the map would sag and tilt.
_LEVEL = {"bump_sigma": 2e-4, "tilt_sigma": 2e-4}
# The start pose defines the map's frame.
_AT_THE_START = {"start_position_sigma": 1e-3, "start_yaw_sigma": 1e-3}
_MAPPING = {"max_tags": 150}
_LOCALISING = {"tag_position_sigma": 1e-3, "tag_rotation_sigma": 0.01, "start_yaw_sigma": 0.1}


def map_tags(
    recording: BagRecording, layout: TagLayout, start: Pose2D, settings: SlamSettings
) -> TagLayout:
    """The tags as the SLAM has them at the end of the bag, with every loop closed.

    Raises:
        InputError: The bag shows no tag and has no lidar scans.
    """
    settings = settings.model_copy(update=_LEVEL | _AT_THE_START | _MAPPING)
    replay = Replay(recording, layout, start.matrix(), settings)
    replay.run_without_frames()
    if not (tags := replay.slam.mapped_tags()) and not recording.scans:
        raise InputError(
            f"{recording.path}: shows no tag of the family {layout.family} and has no lidar scans, "
            "and odometry alone drifts too much for a survey. Record the scans too, fix tags to "
            "the walls, or check --tag-family."
        )
    return replace(layout, tags=tuple(tags))


def map_walls(
    recording: BagRecording, layout: TagLayout, start: Pose2D, settings: SlamSettings
) -> Surface:
    """What the lidar saw, for a space with no tags.

    Raises:
        InputError: The scans show no wall.
    """
    settings = settings.model_copy(update=_LEVEL | _AT_THE_START)
    slam, walls = Replay(recording, layout, start.matrix(), settings).slam, Walls()
    estimator = Estimator(slam)
    for reading in recording.readings(None, frames=False):
        estimator.add(reading)
        scan = reading.scan
        if scan and (walls.surface is None or slam.sweep.is_sharp(scan)):
            ends = slam.sweep.ends(scan)[np.isfinite(scan.ranges)]
            if walls.add(ends, slam.estimate()[0] @ scan.base_from_lidar):
                slam.use_walls(walls.surface)
    if walls.surface is None:
        raise InputError(
            f"{recording.path}: shows no tag, and its scans show no wall. Check that tf has the "
            "lidar, and that it is level."
        )
    return walls.surface


def first_exposure(recording: BagRecording, family: str) -> Array:
    """The camera's pose (4, 4) at the first frame in that of the robot at the bag's start."""
    rig, readings = recording.rig(), recording.readings(family)
    origin = next(readings)
    exposure = next(reading for reading in chain([origin], readings) if reading.frame)
    assert origin.odom_from_base is not None and exposure.odom_from_base is not None
    moved = invert(origin.odom_from_base) @ exposure.odom_from_base
    return moved @ rig.base_from_camera @ rig.camera_from_depth


def localise(
    recording: BagRecording,
    mapped: TagLayout,
    start: Pose2D,
    settings: SlamSettings,
    on_move: Callable[[Array], object] = lambda map_from_base: None,
    walls: Surface | None = None,
) -> Iterator[View]:
    """The frames placed in the finished map, so that the early ones gain from later loops too.

    `on_move` is given the robot's pose at each reading, since frames may be far apart.
    """
    settings = settings.model_copy(update=_LEVEL | _LOCALISING | {"test_on_prune": False})
    slam = Replay(recording, mapped, start.matrix(), settings).slam
    if walls:
        slam.use_walls(walls)
    views: list[View] = []
    estimator = Estimator(slam, views.append)
    for reading in recording.readings(mapped.family):
        estimator.add(reading)
        on_move(slam.estimate()[0])
        yield from views
        views.clear()
