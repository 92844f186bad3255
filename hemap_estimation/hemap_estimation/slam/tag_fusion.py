"""Sightings of tags as measurements in the SLAM's two filters."""

import math
from collections.abc import Hashable, Iterator
from copy import deepcopy
from typing import NamedTuple

import numpy as np

from hemap_common.arrays import Array
from hemap_common.geometry.poses import invert, perturb
from hemap_common.sensors.camera import Camera
from hemap_estimation.observations import TagSighting
from hemap_estimation.settings.slam import SlamSettings
from hemap_estimation.slam.ekf import MOUNT, ROBOT, Ekf, pose_covariance
from hemap_estimation.slam.timing import Motion
from hemap_estimation.tags.pose import CornerNoise, locate_tag, rough_position
from hemap_site.tags.layout import Tag, TagLayout

# A tight rotation keeps a tag seen head-on from flipping while the local filter linearises.
_SEED = pose_covariance(0.05, 0.15)


class TagResidual(NamedTuple):
    """How well a tag's sightings agree with the map."""

    pixels: float
    """Root mean square error of its corners."""
    sightings: int
    """How many were used."""
    offset: float | None
    """Metres from its listed place to where it was seen; None if it is not listed."""


class TagFusion:
    """Keeps what is known of each tag while the filters come and go."""

    def __init__(self, layout: TagLayout, settings: SlamSettings) -> None:
        self._layout, self._sigma = layout, settings.corner_sigma
        listed = pose_covariance(settings.tag_rotation_sigma, settings.tag_position_sigma)
        self.priors = {tag.id: (tag.map_from_tag, listed) for tag in layout.tags}
        """The pose and covariance of each tag that is not in the graph."""
        self.outliers: dict[int, float] = {}
        """Metres from its place, for each tag that was seen too far from there to be used."""
        self._corner_noise = CornerNoise()
        self._errors: dict[int, tuple[float, int]] = {}

    def fuse(
        self,
        local: Ekf,
        tracker: Ekf,
        seeds: dict[Hashable, tuple[Array, Array]],
        sighting: TagSighting,
        camera: Camera,
        motion: Motion | None,
    ) -> bool:
        """Returns whether it was fused. A tag that is new to `local` is noted in `seeds`."""
        id = sighting.id
        measurement = (id, sighting.corners, self._layout.corners(), camera, self._sigma, motion)
        if id not in local.poses:
            exposed = np.zeros(6) if motion is None else -local.timing.mean[0] * motion.velocity
            for camera_from_tag in self._guesses(tracker, sighting, camera, exposed):
                seed = perturb(local.poses[ROBOT], exposed) @ local.poses[MOUNT] @ camera_from_tag
                trial = deepcopy(local)
                trial.add_tag(id, seed, _SEED)
                if trial.update(*measurement) is not None:
                    seeds[id] = seed, _SEED
                    local.add_tag(id, *seeds[id])
                    break
        if id not in local.poses or (error := local.update(*measurement)) is None:
            return False
        if id not in tracker.poses and id in self.priors:
            tracker.add_tag(id, *self.priors[id])
        if id in tracker.poses:
            tracker.update(*measurement)
        total, count = self._errors.get(id, (0.0, 0))
        self._errors[id] = total + error, count + 1
        return True

    def mapped(self, tracker: Ekf) -> list[Tag]:
        poses = {id: self._known(tracker, id) for id in sorted(self._errors)}
        return [Tag(id, pose) for id, pose in poses.items() if pose is not None]

    def residuals(self, tracker: Ekf) -> dict[int, TagResidual]:
        listed = {tag.id: tag.map_from_tag[:3, 3] for tag in self._layout.tags}
        residuals = {id: TagResidual(0.0, 0, offset) for id, offset in self.outliers.items()}
        for tag in self.mapped(tracker):
            total, count = self._errors[tag.id]
            place = listed.get(tag.id)
            offset = None if place is None else math.dist(place, tag.map_from_tag[:3, 3])
            residuals[tag.id] = TagResidual(math.sqrt(total / count), count, offset)
        return residuals

    def _guesses(
        self, tracker: Ekf, sighting: TagSighting, camera: Camera, exposed: Array
    ) -> Iterator[Array]:
        """Values of `camera_from_tag`: from the map, then from the corners alone.

        The twist `exposed` takes the base back to where it was at the exposure.
        """
        known = self._known(tracker, sighting.id)
        if known is not None:
            poses, covariance = tracker.poses, tracker.camera_pose()[1]
            expected = invert(perturb(poses[ROBOT], exposed) @ poses[MOUNT]) @ known
            seen = rough_position(sighting.corners, self._layout, camera)
            offset = math.dist(seen, expected[:3, 3])
            turn, shift = np.sqrt(covariance.diagonal().reshape(2, 3).sum(axis=1))
            if offset > 0.4 + 3 * shift + (0.2 + 3 * turn) * math.hypot(*seen):
                # Far from its place: a second tag with this id, or one that was carried off.
                self.outliers[sighting.id] = offset
                return
            yield expected
        located = locate_tag(sighting.corners, self._layout, camera, self._corner_noise)
        if located is not None:
            yield located

    def _known(self, tracker: Ekf, id: int) -> Array | None:
        if id in tracker.poses:
            return tracker.poses[id]
        return self.priors[id][0] if id in self.priors else None
