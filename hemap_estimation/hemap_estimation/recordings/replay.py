"""The SLAM, run on a bag as it would have run on the robot."""

from collections.abc import Iterator
from dataclasses import replace

from hemap_common.arrays import Array
from hemap_common.geometry.poses import invert
from hemap_estimation.estimator import Estimator
from hemap_estimation.observations import Reading, View
from hemap_estimation.recordings.bags.bag_recording import BagRecording
from hemap_estimation.recordings.trajectory import separation
from hemap_estimation.slam import Slam, SlamSettings
from hemap_estimation.tag_size import TagRuler
from hemap_site.layout.tags import TagLayout

_SAME_VIEW = 0.15
"""Metres plus radians between a tag's image and a depth frame, over which odometry is exact."""


class Replay:
    """Places a bag's frames by its odometry and tags, from the start pose `map_from_base`."""

    def __init__(
        self, recording: BagRecording, tags: TagLayout, map_from_base: Array, settings: SlamSettings
    ) -> None:
        self._recording, self._family = recording, tags.family
        rig = recording.rig()
        self.slam = Slam(tags, map_from_base, rig.base_from_camera, settings, rig.camera_from_depth)

    def views(self, on_the_move: bool = True) -> Iterator[View]:
        """A frame taken at rest is a look. The others are used only with `on_the_move`."""
        views: list[View] = []
        estimator = Estimator(self.slam, views.append)
        # No `FrameGate`: the recording has spaced its frames already, and more closely.
        for reading in self._recording.readings(self._family):
            wanted = on_the_move or reading.standing
            estimator.add(reading if wanted else reading._replace(frame=None))
            yield from views
            views.clear()
        estimator.finish()
        yield from views

    def run_without_frames(self) -> None:
        """Go through the bag only to map its tags."""
        estimator = Estimator(self.slam)
        for reading in self._recording.readings(self._family, frames=False):
            estimator.add(reading)


def measured_tags(recording: BagRecording, tags: TagLayout) -> TagLayout:
    """`tags`, with the size that the depth implies if that is another. The recording then warns."""
    ruler, listed = TagRuler(tags.size), {tag.id for tag in tags.tags}
    rig = recording.rig()
    sighted: Reading | None = None
    exposed: Reading | None = None
    for reading in recording.readings(tags.family):
        sighted = reading if reading.tags and reading.tags[0] else sighted
        exposed = reading if reading.frame else exposed
        if not (sighted and sighted.tags and exposed and exposed.frame):
            continue
        assert sighted.odom_from_base is not None and exposed.odom_from_base is not None
        if sum(separation(sighted.odom_from_base, exposed.odom_from_base)) > _SAME_VIEW:
            continue
        odom_from_depth = exposed.odom_from_base @ rig.base_from_camera @ rig.camera_from_depth
        camera_from_depth = invert(sighted.odom_from_base @ rig.base_from_camera) @ odom_from_depth
        sightings, camera = sighted.tags
        for sighting in sightings:
            if sighting.id in listed or not listed:
                ruler.add(sighting.corners, camera, exposed.frame, camera_from_depth)
        sighted = exposed = None
        if ruler.done:
            break
    size, warnings = ruler.verdict()
    recording.warnings += warnings
    return replace(tags, size=size)
