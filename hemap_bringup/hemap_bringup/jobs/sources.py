"""A recording, and where its poses come from, as the user's options choose them."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from hemap_common.errors import InputError

if TYPE_CHECKING:
    from hemap_estimation.observations import View
    from hemap_estimation.recordings.localisation.replay import Replay
    from hemap_estimation.recordings.localisation.tracking import Tracking
    from hemap_estimation.recordings.recording import Recording
    from hemap_estimation.settings.recordings import RecordingSettings
    from hemap_estimation.slam import SlamSettings
    from hemap_site.site import Site

_log = logging.getLogger(__name__)
_RECENT = 0.5
"""Seconds within which two poses tell the speed at the later one."""


def open_given(
    path: Path,
    settings: RecordingSettings,
    poses: str | None,
    trajectory: Path | None,
    depth_scale: float | None = None,
    intrinsics: tuple[float, float, float, float] | None = None,
    up: str | None = None,
    **names: str | None,
) -> Recording:
    """Open a recording with the options of the command line.

    Args:
        path: The recording.
        settings: How its frames are spaced.
        poses: "tf" or "slam" for a bag, or None.
        trajectory: A file of poses for the other kinds, or None.
        depth_scale: The depth's units in a metre, in place of the usual ones.
        intrinsics: The depth camera's fx, fy, cx and cy in pixels, in place of those recorded.
        up: The recorded poses' up axis, such as "-y".
        names: The fields of `Names`.

    Raises:
        InputError: It cannot be opened, or its kind would ignore an option.
    """
    from hemap_estimation.recordings.bags.bag_recording import BagRecording
    from hemap_estimation.recordings.bags.topics import Names
    from hemap_estimation.recordings.lens import DepthOverrides
    from hemap_estimation.recordings.readers.opening import open_recording

    overrides = DepthOverrides(depth_scale, intrinsics)
    recording = open_recording(path, settings, Names(**names), trajectory, overrides)
    given = [name for name, value in {"poses": poses, **names}.items() if value]
    if given and not isinstance(recording, BagRecording):
        raise InputError(
            f"{path}: is not a ROS bag, so --{given[0].replace('_', '-')} does not apply. "
            "Leave it out."
        )
    recording.up = up
    return recording


def replay_given(
    recording: Recording,
    site: Site,
    settings: SlamSettings,
    poses: str | None,
    start: tuple[float, float, float] | None,
    choices: Mapping[str, Any],
    opening: str | None = None,
    camera: tuple[float, float, float, float, float] | None = None,
) -> Replay | Tracking | None:
    """The estimator of the frames' poses, or None if the recorded poses are to be used.

    Args:
        recording: As `open_given` returns it.
        site: The model and the tags to localise on.
        settings: The SLAM's.
        poses: "tf" or "slam", or None to use tf if it reaches the map.
        start: The first x and y in metres and yaw in radians, in place of the site's.
        choices: The options that `open_given` was given.
        opening: The name of the opening at which the camera began.
        camera: Its first x, y and z in metres, and its yaw and downward pitch in radians.

    Raises:
        InputError: The bag lacks what the SLAM needs, or an option does not apply.
    """
    from hemap_common.geometry.poses import Pose2D
    from hemap_estimation.recordings.bags.bag_recording import BagRecording
    from hemap_estimation.recordings.localisation.replay import Replay, measured_tags
    from hemap_estimation.recordings.localisation.start import Start
    from hemap_estimation.recordings.localisation.tracking import Tracking

    use_tf = poses == "tf" or (poses is None and choices["map_frame"] is not None)
    use_slam = poses == "slam" or (poses is None and choices["odom_topic"] is not None)
    if sum(map(bool, (start, opening, camera))) > 1:
        raise InputError("Give only one of --start, --opening and --camera.")
    if use_slam and (opening or camera):
        raise InputError("The robot's SLAM begins from a place on its floor. Give --start X Y YAW.")
    given = Start.within(site.space.opening(opening)) if opening else camera and Start.at(*camera)
    if isinstance(recording, BagRecording):
        if not (given or use_tf) and (use_slam or not recording.has_map_poses):
            refuse_up(recording)
            pose = Pose2D(*start) if start else recording.initial_pose() or site.start
            tags = measured_tags(recording, site.tags) if site.tags.tags else site.tags
            return Replay(recording, tags, pose.matrix(site.floor_z), settings, site)
        if given:
            recording.follow_root()
    given = given or (start and Start.above(Pose2D(*start), site.floor_z))
    if given or recording.needs_tracking:
        return Tracking(recording, site, settings, site.start, given or None)
    return None


def placed_views(
    recording: Recording, replay: Replay | Tracking | None, on_the_move: bool
) -> Iterator[View]:
    """The frames at their poses, as `replay_given` chose them, each with the camera's speed.

    The robot's SLAM knows that. Otherwise it is taken from the view before, if that is recent.
    """
    from hemap_estimation.recordings.localisation.replay import Replay

    if isinstance(replay, Replay):
        yield from replay.views(on_the_move)
        return
    before = None
    for view in (replay or recording).views():
        if before and 0 < (time := view.frame.stamp - before.frame.stamp) < _RECENT:
            way = math.dist(view.map_from_camera[:3, 3], before.map_from_camera[:3, 3])
            view = replace(view, speed=way / time)
        yield (before := view)


def is_of_robot(recording: Recording, site: Site, first: View | None) -> bool:
    """Whether a wheeled robot made it: it is from ROS or has odometry, and begins on the floor."""
    from hemap_estimation.recordings.bags.bag_recording import BagRecording

    if site.floor is None or first is None:
        return False
    wheeled = recording.has_odometry or isinstance(recording, BagRecording)
    # The margin is for a mast, or a pose that is off.
    return wheeled and bool(first.map_from_camera[2, 3] - site.floor_z < 2 * site.robot_height)


def refuse_up(recording: Recording) -> None:
    """Raise `InputError` if `--up` was given, since the SLAM is to find the poses."""
    if recording.up:
        raise InputError(
            f"{recording.path}: the SLAM places its frames, so --up does not apply. Leave it out, "
            "or use --poses tf."
        )


def log_inputs(recording: Recording) -> None:
    """Print which topics, calibration and source of poses are used, on standard error."""
    for label, text in recording.inputs.items():
        click.echo(f"{label}: {text}", err=True)


def log_warnings(recording: Recording) -> None:
    """Log the recording's skipped images and its warnings, once it has been read."""
    for cause, count in recording.skipped.items():
        _log.warning("%s: skipped %s: %d", recording.path, cause, count)
    for warning in recording.warnings:
        _log.warning("%s", warning)
