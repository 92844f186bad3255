"""`hemap detect`: inspect a site from a recording."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from hemap_bringup.commands import options, recording_options
from hemap_bringup.commands.outcome import reported
from hemap_common.errors import InputError

if TYPE_CHECKING:
    from hemap_estimation.observations import View
    from hemap_estimation.recordings.recording import Recording
    from hemap_estimation.recordings.replay import Replay
    from hemap_estimation.run import RunWriter
    from hemap_estimation.slam import SlamSettings
    from hemap_site.site import Site

_log = logging.getLogger(__name__)


@click.command()
@click.argument("site_folder", metavar="SITE", type=options.PATH)
@click.argument("path", metavar="RECORDING", type=options.PATH)
@options.out("RUN")
@click.option(
    "--pose-sigma",
    type=(float, float),
    metavar="METRES RADIANS",
    help="The error of the recorded poses, as one sigma.  [default: 0.02 0.015]",
)
@recording_options.add
@options.profile
@options.config
@options.resume
def command(out: Path, **arguments: Any) -> None:
    """Find foreign objects in a TUM folder, a ROS bag or a RealSense recording."""
    with reported(out):
        _detect(out=out, **arguments)


def _detect(
    site_folder: Path,
    path: Path,
    out: Path,
    force: bool,
    pose_sigma: tuple[float, float] | None,
    poses: str | None,
    start: tuple[float, float, float] | None,
    profile: str,
    config: Path | None,
    resume: bool,
    **choices: Any,
) -> None:
    from hemap_estimation.detector import make_detector
    from hemap_estimation.run import RunWriter
    from hemap_estimation.run.folder import check_claim
    from hemap_sim.settings import Settings
    from hemap_site.reference import reference_cloud
    from hemap_site.store import load_site

    check_claim(out, resume, force)
    sigmas = ["recording.position_sigma", "recording.rotation_sigma"]
    flags = dict(zip(sigmas, pose_sigma or (None, None), strict=True))
    settings = options.load_settings(Settings, profile, config, flags)
    site = load_site(site_folder)
    recording = recording_options.open_given(path, settings.recording, poses, **choices)
    use_tf = poses == "tf" or (poses is None and choices["map_frame"] is not None)
    use_slam = poses == "slam" or (poses is None and choices["odom_topic"] is not None)
    replay = None if use_tf else _replay(recording, site, use_slam, start, settings.slam)
    if start and not replay:
        raise InputError(
            f"{path}: its own poses are used, so --start does not apply. Leave it out."
        )
    views = replay.views(settings.frames.on_the_move) if replay else recording.views()
    # Most faults of a recording show in its first frame, before there is a folder to clear away.
    first = next(views, None)
    views = chain([first] if first else [], views)

    given = {"start": start, **choices}
    source = {"recording": str(path.resolve()), "poses": "slam" if replay else "recorded"}
    source |= {name: str(value) if value else "unset" for name, value in given.items()}
    cloud = reference_cloud(site, settings.reference)
    detector = make_detector(site, cloud, settings)
    with RunWriter(out, site, cloud, detector, settings, source, resume, force) as run:
        _inspect(recording, views, run)
        if replay:
            _note_tags(replay, site, run)
        run.finish("The recording ended.")


def _replay(
    recording: Recording,
    site: Site,
    asked: bool,
    start: tuple[float, float, float] | None,
    settings: SlamSettings,
) -> Replay | None:
    """The SLAM, if it was `asked` for or the recording has no poses in the map."""
    from hemap_common.geometry.poses import Pose2D
    from hemap_estimation.recordings.bag_recording import BagRecording
    from hemap_estimation.recordings.replay import Replay

    if not isinstance(recording, BagRecording) or (recording.has_map_poses and not asked):
        return None
    pose = Pose2D(*start) if start else recording.initial_pose() or site.start
    return Replay(recording, site.tags, pose.matrix(site.floor_z), settings)


def _inspect(recording: Recording, views: Iterator[View], run: RunWriter) -> None:
    """A resumed run is replayed from the start; its writer drops the frames that it has counted."""
    with options.progress("Inspecting", len(recording), "frame") as bar:
        for view in views:
            run.update(view)
            run.skipped = recording.skipped
            bar.update(recording.position - bar.n)
        bar.update(len(recording) - bar.n)
    run.skipped = recording.skipped
    for cause, count in recording.skipped.items():
        _log.warning("%s: skipped %s: %d", recording.path, cause, count)


def _note_tags(replay: Replay, site: Site, run: RunWriter) -> None:
    run.set_tags(replay.slam.tag_residuals())
    if not {tag.id for tag in replay.slam.mapped_tags()} & {tag.id for tag in site.tags.tags}:
        warning = "None of the site's tags was seen at its place: poses rest on the start pose."
        _log.warning(warning)
        run.warn(warning)
