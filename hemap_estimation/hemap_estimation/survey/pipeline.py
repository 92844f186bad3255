"""The survey: place the frames, fuse them, sharpen the result, and build the site."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import islice
from tempfile import TemporaryFile

import numpy as np

from hemap_common.arrays import Array
from hemap_common.errors import InputError
from hemap_common.geometry.poses import Pose2D, invert, transform
from hemap_common.geometry.surface import Surface, simplify
from hemap_estimation.depth.alignment import align
from hemap_estimation.observations import View
from hemap_estimation.recordings.bags.bag_recording import BagRecording
from hemap_estimation.recordings.depth_scale import ScaleCheck
from hemap_estimation.recordings.localisation.replay import measured_tags
from hemap_estimation.recordings.recording import Recording, error_context
from hemap_estimation.settings import EstimationSettings
from hemap_estimation.settings.survey import SurveySettings
from hemap_estimation.survey import meshing, poses
from hemap_estimation.survey.floor import find_level
from hemap_estimation.survey.scans import ScanStore
from hemap_estimation.survey.tag_map import TagMap
from hemap_estimation.survey.volume import Volume
from hemap_site.build import build_site
from hemap_site.site import Site
from hemap_site.spec import SiteSpec
from hemap_site.tags.layout import Tag, TagLayout

_TRACK_DECIMALS = 2
"""Of a metre: the track is kept to the centimetre."""
_LEVELLING_FRAMES = 48

Progress = Callable[[Iterable[View], str], Iterable[View]]
"""Wraps each pass over the frames, which it is given with the pass's name."""


def survey_site(
    recording: Recording,
    spec: SiteSpec,
    estimation: EstimationSettings,
    settings: SurveySettings,
    use_slam: bool,
    progress: Progress = lambda views, name: views,
) -> Site:
    """The site that a recording of the clean space shows.

    `spec` gives the tags' family and size, the robot, and with `use_slam` the start pose, which
    defines the map's frame. Otherwise the frame is that of the recording's own poses, turned
    if the floor is not level in it. That, and a tag size that the depth corrected, go in the
    recording's `warnings`.

    Raises:
        InputError: The frames disagree, show no floor or no surface, or span too large a space.
    """
    layout = TagLayout(spec.tags.family, spec.tags.size, ())
    with TemporaryFile() as scratch:
        survey = _Survey(recording, ScanStore(scratch), estimation, settings, progress)
        if use_slam and isinstance(recording, BagRecording):
            start = Pose2D(*spec.start or (0.0, 0.0, 0.0))
            tags, driven = survey.place_by_slam(recording, layout, start)
            spec = spec.model_copy(update={"start": start})
        else:
            tags, driven = survey.place_as_recorded(layout), np.empty((0, 2))
        volume, surface = survey.fuse()
    surface = meshing.level_floor(surface, volume.floor_z, spec.step_height)
    surface = simplify(surface, settings.flatness)  # Every frame is rendered against it.
    space = volume.empty_space(driven, spec.robot_radius, spec.robot_height)
    measured = {
        "floor_height": volume.floor_z,
        "tags": spec.tags.model_copy(update={"size": tags.size}),
    }
    return build_site(spec.model_copy(update=measured), surface, tags, space)


@dataclass(frozen=True)
class _Survey:
    recording: Recording
    store: ScanStore
    estimation: EstimationSettings
    settings: SurveySettings
    progress: Progress

    def place_by_slam(
        self, bag: BagRecording, layout: TagLayout, start: Pose2D
    ) -> tuple[TagLayout, Array]:
        """Fill the store. Returns the tags, and the places (N, 2) where the robot has been."""
        layout = measured_tags(bag, layout)
        start_from_first = poses.first_exposure(bag, layout.family)
        mapped = poses.map_tags(bag, layout, start, self.estimation.slam)
        walls = None if mapped.tags else poses.map_walls(bag, layout, start, self.estimation.slam)
        track: list[Array] = []
        views = poses.localise(
            bag, mapped, start, self.estimation.slam, lambda pose: track.append(pose[:3, 3]), walls
        )
        for view in self.progress(views, "Reading"):
            self.store.add(view)
        self._refine()
        # Odometry drifts until the first tag is mapped, which turns the whole map about the start.
        found = Pose2D.from_matrix(self.store.scans[0].map_from_camera @ invert(start_from_first))
        correction = start.matrix() @ invert(found.matrix())
        self.store.move(correction)
        tags = tuple(Tag(tag.id, correction @ tag.map_from_tag) for tag in mapped.tags)
        driven = np.vstack([start[:2], transform(correction, np.array(track))[:, :2]])
        return replace(layout, tags=tags), np.unique(driven.round(_TRACK_DECIMALS), axis=0)

    def place_as_recorded(self, layout: TagLayout) -> TagLayout:
        """Fill the store. Returns the tags that the colour images show."""
        tag_map, scale = TagMap(layout), ScaleCheck()
        for view in self.progress(scale.watch(self.recording.views()), "Reading"):
            self.store.add(view)
            tag_map.add(view)
        if advice := scale.among_themselves(self.recording.depth_scale):
            self.recording.warnings.append(advice)
        size, warnings = tag_map.ruler.verdict()
        self.recording.warnings += warnings
        turn = self._level()
        self._refine()
        tags = tuple(Tag(tag.id, turn @ tag.map_from_tag) for tag in tag_map.tags(size))
        return replace(layout, size=size, tags=tags)

    def fuse(self) -> tuple[Volume, Surface]:
        with error_context(self.recording.path):
            volume = Volume(*self.store.extent(self.settings.max_range), self.settings)
            for view in self.progress(self.store, "Fusing"):
                volume.integrate(view)
            surface = volume.surface()
        views = self.progress(self.store, "Fitting")
        return volume, meshing.fit_to_readings(surface, views, volume.floor_z, self.settings)

    def _level(self) -> Array:
        """Turn the store until its floor is level. Returns the turn (4, 4)."""
        some = islice(self.store, 0, None, math.ceil(len(self.store) / _LEVELLING_FRAMES))
        turn, warnings = find_level(some, self.recording.up)
        self.store.move(turn)
        self.recording.warnings += warnings
        return turn

    def _refine(self) -> None:
        """Move each frame onto the consensus of all, and leave out those that disagree with it."""
        alignment = self.estimation.alignment
        for _ in range(self.settings.refinements):
            _, surface = self.fuse()
            views = self.progress(self.store, "Aligning")
            results = [align(surface, view, alignment) for view in views]
            fitting = {result for result in results if result.fit >= alignment.min_fit}
            misfits = len(results) - len(fitting)
            if misfits >= len(fitting):
                raise InputError(
                    f"{self.recording.path}: {misfits} of {len(results)} frames do not fit the "
                    "others. Check the tags' size, the intrinsics, --depth-scale, and that the "
                    "poses are those of the camera's optical frame."
                )
            scale = float(np.median([result.depth_scale for result in fitting]))
            self.store.correct(
                [r.map_from_camera if r in fitting else None for r in results], scale
            )
        if misfits:
            self.recording.skipped["frames that do not fit the others"] = misfits
