"""Whether the listed tags in an image are where a pose of the camera would have them."""

from collections.abc import Sequence

import numpy as np

from hemap_common.arrays import Array
from hemap_common.geometry.poses import transform
from hemap_common.sensors.camera import Camera
from hemap_estimation.observations import TagSighting
from hemap_estimation.tags.pose import rough_position
from hemap_site.tags.layout import TagLayout

_SLACK, _SLACK_GROWTH = 0.1, 0.15
"""Metres, and more for each metre of range. A bay is several times as long."""
IN_PLACE, ASTRAY = 1.0, 3.0


def tag_offsets(
    sightings: Sequence[TagSighting], layout: TagLayout, camera: Camera, map_from_cameras: Array
) -> dict[int, Array]:
    """By id, how far (K,) each listed tag is off from poses (K, 4, 4), in units of the slack."""
    listed, offsets = {tag.id: tag.map_from_tag[:3, 3] for tag in layout.tags}, {}
    for sighting in sightings:
        if sighting.id in listed and np.isfinite(sighting.corners).all():
            seen = rough_position(sighting.corners, layout, camera)
            gaps = [transform(pose, seen) - listed[sighting.id] for pose in map_from_cameras]
            slack = _SLACK + _SLACK_GROWTH * np.linalg.norm(seen)
            offsets[sighting.id] = np.linalg.norm(gaps, axis=1) / slack
    return offsets
