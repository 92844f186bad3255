"""`hemap.detect`."""

import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, cycle
from os import PathLike
from pathlib import Path
from typing import Any, Literal

from hemap._site import as_site
from hemap_bringup.jobs.config import run_settings
from hemap_bringup.jobs.progress import progress
from hemap_bringup.jobs.settings import RobotSettings
from hemap_bringup.jobs.sources import (
    is_of_robot,
    log_warnings,
    open_given,
    placed_views,
    replay_given,
)
from hemap_common.errors import InputError
from hemap_estimation.detector import make_detector
from hemap_estimation.observations import View
from hemap_estimation.recordings.depth_scale import ScaleCheck
from hemap_estimation.recordings.localisation.replay import Replay
from hemap_estimation.recordings.recording import Recording
from hemap_estimation.run import Run, RunCompleteError, RunWriter, export_run, read_run
from hemap_estimation.run.store.folder import Manifest, check_claim, editing
from hemap_estimation.run.store.logbook import frame_digest
from hemap_estimation.run.visits.adding import unfinished_visit
from hemap_site.reference import reference_cloud
from hemap_site.site import Site

_log = logging.getLogger(__name__)


def detect(
    site: Site | Path | str,
    recording: Path | str | Sequence[Path | str],
    out: Path | str,
    *,
    asset: str | None = None,
    add: bool = False,
    carrier: Literal["robot", "free", "pole"] | None = None,
    poses: Literal["tf", "slam"] | None = None,
    start: tuple[float, float, float] | None = None,
    opening: str | Sequence[str] | None = None,
    camera: tuple[float, float, float, float, float] | None = None,
    trajectory: Path | str | None = None,
    depth_topic: str | None = None,
    colour_topic: str | None = None,
    tags_topic: str | None = None,
    odom_topic: str | None = None,
    map_frame: str | None = None,
    depth_scale: float | None = None,
    intrinsics: tuple[float, float, float, float] | None = None,
    up: str | None = None,
    profile: str | None = None,
    config: Path | str | None = None,
    settings: Mapping[str, Any] | None = None,
    resume: bool = False,
    force: bool = False,
    verbose: bool = False,
) -> Run:
    """Find foreign objects in recordings of a site, and keep the run in the folder `out`.

    Args:
        site: A site, or its folder.
        recording: A TUM folder, a ROS 1 or ROS 2 bag, or a recording of the RealSense SDK; or a
            list of them, the oldest first. Each is a visit, and the other arguments hold for all.
        out: A new or empty folder or, with `add`, a run.
        asset: The tank's name, whose known parts and baseline are used. By default the run's.
        add: Add the recordings to the run in `out`, as further visits.
        carrier: What held the camera. A robot inspects only what is near its floor. By default
            a recording with odometry that begins on the floor is a robot's.
        poses: Take a bag's poses from its tf, or estimate them as the robot would. By
            default from tf, if that has the map frame.
        start: Where the robot stood, or the camera was held, at the beginning: x, y and yaw.
        opening: In place of `start`, the opening at which the camera began; or a list with one
            for each recording.
        camera: In place of `start`, the camera's first x, y, z, yaw and downward pitch.
        trajectory: Poses in the TUM layout, for a recording that is not a ROS bag.
        depth_topic, colour_topic, tags_topic, odom_topic: Needed only if a bag has several.
        map_frame: The site's frame in tf.
        depth_scale: The depth images' units in a metre, if not the usual ones.
        intrinsics: The depth camera's fx, fy, cx and cy, in place of those recorded.
        up: The recorded poses' up axis, such as "y" or "-z", if it is not Z.
        profile, config, settings, resume, force, verbose: As for `simulate`.

    Raises:
        InputError: An argument cannot be used, `out` is taken, or the frames do not fit the site.
        RunCompleteError: There is nothing to resume, or the run has all the recordings already.
    """
    choices = reading_choices(
        poses,
        start,
        trajectory=trajectory,
        depth_topic=depth_topic,
        colour_topic=colour_topic,
        tags_topic=tags_topic,
        odom_topic=odom_topic,
        map_frame=map_frame,
        depth_scale=depth_scale,
        intrinsics=intrinsics,
        up=up,
    )
    if carrier not in (None, "robot", "free", "pole"):
        raise InputError(f"There is no carrier '{carrier}'. Choose from: robot, free, pole.")
    given = [recording] if isinstance(recording, str | PathLike) else recording
    if not (paths := list(map(Path, given))):
        raise InputError("Give at least one recording.")
    if camera and not (len(camera) == 5 and all(map(math.isfinite, camera))):
        raise InputError(f"The camera cannot be at {camera}. Give x, y, z, yaw and pitch.")
    openings: Sequence[str | None] = [opening] if isinstance(opening, str) else opening or [None]
    if len(openings) not in (1, len(paths)):
        raise InputError("Give --opening once, or once for each recording, in their order.")
    out = Path(out)
    first = check_claim(out, resume, force, add)
    site = as_site(site, asset or (first.asset if first else None))
    visits: list[_Visit] = []
    for path, name in zip(paths, cycle(openings)):
        stored = unfinished_visit(out, path) if first else None
        stored = stored or (None if add or visits else first)
        kept = stored.settings if stored else None
        chosen = run_settings(RobotSettings, kept, profile, config, settings, first=first)
        begins = {"start": start and tuple(map(float, start)), "opening": name, "camera": camera}
        held_by = carrier or _carrier(stored)
        # Most faults of a recording show in its first frame, before any folder is written.
        visits.append(_Visit(site, path, chosen, poses, begins, choices, held_by))
    errors: list[InputError] = []
    for index, visit in enumerate(visits):
        try:
            visit.inspect(out, resume, force and not index, add or index > 0, verbose)
        except (RunCompleteError, _UnfitFramesError) as error:
            errors.append(error)
    # Only now, so that no number or letter goes to what a later recording settles.
    with editing(out):
        export_run(run := read_run(out))
    if unfit := [str(error) for error in errors if isinstance(error, _UnfitFramesError)]:
        raise InputError("\n".join(unfit))
    if len(errors) == len(visits):
        raise errors[-1]
    for notice in [] if resume else errors:
        _log.warning("%s", notice)
    return run


def _carrier(stored: Manifest | None) -> str | None:
    """A visit goes on with the cloud that it was begun with. Earlier releases had the robot's."""
    return stored.source.get("carrier", "robot") if stored else None


class _UnfitFramesError(InputError):
    """A visit ended, and is not valid. The other recordings are inspected all the same."""


class _Visit:
    """A recording that has been opened, and whose first frame has been placed."""

    def __init__(
        self,
        site: Site,
        path: Path,
        settings: RobotSettings,
        poses: str | None,
        begins: dict[str, Any],
        choices: dict[str, Any],
        carrier: str | None,
    ) -> None:
        self._site, self._settings, self._scale = site, settings, ScaleCheck()
        self._frames = frames = open_given(path, settings.reading(), poses, **choices)
        self._replay = replay = replay_given(
            frames, site, settings.slam, poses, choices=choices, **begins
        )
        views = self._scale.watch(placed_views(frames, replay, settings.frames.on_the_move))
        first = next(views, None)
        self._views = chain([first] if first else [], views)

        given = begins | choices
        self._source = {"recording": str(path.resolve()), "poses": "slam" if replay else "recorded"}
        self._source |= {name: str(value) if value else "unset" for name, value in given.items()}
        if first:  # Another recording may have been saved under the same name.
            self._source["content"] = f"{len(frames)} images, the first {frame_digest(first.frame)}"
        likely = "robot" if is_of_robot(frames, site, first) else "free"
        self._source["carrier"] = carrier or likely

    def inspect(self, out: Path, resume: bool, force: bool, add: bool, verbose: bool) -> None:
        site, settings, frames = self._site, self._settings, self._frames
        cloud = reference_cloud(site, settings.reference, self._source["carrier"] == "robot")
        given = site, cloud, make_detector(site, cloud, settings), settings, self._source
        with RunWriter(out, *given, resume, force, add) as run:
            _inspect(frames, self._views, run, verbose)
            if isinstance(self._replay, Replay):
                _note_tags(self._replay, site, run)
            try:
                run.finish("The recording ended.", export=False)
            except InputError as error:
                advice = self._scale.against(site.surface, settings.alignment, frames.depth_scale)
                raise _UnfitFramesError(f"{error} {advice}".rstrip()) from error


def reading_choices(
    poses: str | None,
    start: tuple[float, float, float] | None,
    *,
    trajectory: Path | str | None = None,
    map_frame: str | None = None,
    depth_scale: float | None = None,
    intrinsics: tuple[float, float, float, float] | None = None,
    **others: str | None,
) -> dict[str, Any]:
    """The keywords of `open_given`, from those of `detect`. Raises `InputError` for a bad one."""
    if poses not in (None, "tf", "slam"):
        raise InputError(f"The poses cannot come from '{poses}'. Choose from: tf, slam.")
    if start and not (len(start) == 3 and all(map(math.isfinite, start))):
        raise InputError(f"The start cannot be {start}. Give x, y and yaw in metres and radians.")
    return others | {
        "trajectory": Path(trajectory) if trajectory else None,
        "map_frame": map_frame,
        "depth_scale": None if depth_scale is None else float(depth_scale),
        "intrinsics": intrinsics and tuple(map(float, intrinsics)),
        "odom_topic": others.get("odom_topic"),
    }


def _inspect(recording: Recording, views: Iterator[View], run: RunWriter, verbose: bool) -> None:
    """A resumed run is replayed from the start; its writer drops the frames that it has counted."""
    with progress("Inspecting", len(recording), "frame", shown=verbose) as bar:
        for view in views:
            run.update(view)
            _note_doubts(recording, run)
            bar.update(recording.position - bar.n)
        bar.update(len(recording) - bar.n)
    _note_doubts(recording, run)
    log_warnings(recording)


def _note_doubts(recording: Recording, run: RunWriter) -> None:
    run.skipped = recording.skipped
    run.set_inputs(recording.inputs, recording.thinned)
    for warning in recording.warnings:
        run.warn(warning)


def _note_tags(replay: Replay, site: Site, run: RunWriter) -> None:
    run.set_tags(replay.slam.tag_residuals())
    listed = {tag.id for tag in site.tags.tags}
    if listed and not listed & {tag.id for tag in replay.slam.mapped_tags()}:
        warning = "None of the site's tags was seen at its place: poses rest on the start pose."
        _log.warning(warning)
        run.warn(warning)
