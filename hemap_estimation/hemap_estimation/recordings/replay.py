"""The SLAM, run on a bag as it would have run on the robot."""

from collections.abc import Iterator

from hemap_common.arrays import Array
from hemap_estimation.observations import View
from hemap_estimation.recordings.bag_recording import BagRecording, Reading
from hemap_estimation.slam import Slam, SlamSettings
from hemap_site.layout.tags import TagLayout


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
        for reading in self._recording.readings(self._family):
            self._localise(reading)
            if reading.frame and reading.standing:
                self.slam.add_look(reading.frame)
            elif reading.frame and on_the_move:
                self.slam.add_passing_frame(reading.frame)
            yield from self.slam.pop_views()
        self.slam.finish()
        yield from self.slam.pop_views()

    def run_without_frames(self) -> None:
        """Go through the bag only to map its tags."""
        for reading in self._recording.readings(self._family, frames=False):
            self._localise(reading)

    def _localise(self, reading: Reading) -> None:
        self.slam.add_odometry(reading.odom_from_base)
        if reading.tags:
            self.slam.add_tags(*reading.tags)
