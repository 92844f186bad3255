"""The SLAM, run on a bag as it would have run on the robot."""

from collections.abc import Iterator

from hemap_common.arrays import Array
from hemap_estimation.estimator import Estimator
from hemap_estimation.observations import View
from hemap_estimation.recordings.bags.bag_recording import BagRecording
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
