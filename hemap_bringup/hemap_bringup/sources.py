"""A recording, and where its poses come from, as the user's options choose them."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from hemap_common.errors import InputError

if TYPE_CHECKING:
    from hemap_estimation.recordings.recording import Recording
    from hemap_estimation.recordings.replay import Replay
    from hemap_estimation.recordings.settings import RecordingSettings
    from hemap_estimation.recordings.tracking import Tracking
    from hemap_estimation.slam import SlamSettings
    from hemap_site.site import Site

_log = logging.getLogger(__name__)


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
    """Open the recording, and refuse options that its kind would ignore."""
    from hemap_estimation.recordings.bags.bag_recording import BagRecording
    from hemap_estimation.recordings.bags.topics import Names
    from hemap_estimation.recordings.lens import DepthOverrides
    from hemap_estimation.recordings.opening import open_recording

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
) -> Replay | Tracking | None:
    """The SLAM, if the options ask for it or the recording has no poses in the map."""
    from hemap_common.geometry.poses import Pose2D
    from hemap_estimation.recordings.bags.bag_recording import BagRecording
    from hemap_estimation.recordings.replay import Replay, measured_tags
    from hemap_estimation.recordings.tracking import Tracking

    use_tf = poses == "tf" or (poses is None and choices["map_frame"] is not None)
    use_slam = poses == "slam" or (poses is None and choices["odom_topic"] is not None)
    if (
        isinstance(recording, BagRecording)
        and not use_tf
        and (use_slam or not recording.has_map_poses)
    ):
        refuse_up(recording)
        pose = Pose2D(*start) if start else recording.initial_pose() or site.start
        tags = measured_tags(recording, site.tags) if site.tags.tags else site.tags
        return Replay(recording, tags, pose.matrix(site.floor_z), settings, site)
    posed = recording.has_odometry or recording.start_pose is not None
    if recording.needs_tracking and not (start and posed):
        return Tracking(recording, site, settings, Pose2D(*start) if start else site.start)
    if start:
        raise InputError(
            f"{recording.path}: its own poses are used, so --start does not apply. Leave it out."
        )
    return None


def refuse_up(recording: Recording) -> None:
    """For a recording whose poses the SLAM is to find."""
    if recording.up:
        raise InputError(
            f"{recording.path}: the SLAM places its frames, so --up does not apply. Leave it out, "
            "or use --poses tf."
        )


def log_inputs(recording: Recording) -> None:
    """Print which topics, calibration and source of poses are used, on standard error."""
    for label, text in recording.inputs.items():
        click.echo(f"{label}: {text}", err=True)


def log_doubts(recording: Recording) -> None:
    """What was skipped or put right, once the recording has been read."""
    for cause, count in recording.skipped.items():
        _log.warning("%s: skipped %s: %d", recording.path, cause, count)
    for warning in recording.warnings:
        _log.warning("%s", warning)
