"""The SLAM, run on a bag as it would have run on the robot."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from hemap_common.arrays import Array
from hemap_common.geometry.poses import invert
from hemap_estimation.estimator import Estimator
from hemap_estimation.observations import Reading, View
from hemap_estimation.place.ledger import place_warnings
from hemap_estimation.place.watch import PlaceWatch
from hemap_estimation.recordings.bags.bag_recording import BagRecording
from hemap_estimation.recordings.trajectory import separation
from hemap_estimation.results import Place
from hemap_estimation.slam import Slam, SlamSettings
from hemap_estimation.tags.size import TagRuler
from hemap_site.site import Site
from hemap_site.tags.layout import TagLayout

_SAME_VIEW = 0.15
"""Metres plus radians between a tag's image and a depth frame, over which odometry is exact."""


class Replay:
    """Places a bag's frames by its odometry and tags, from the start pose `map_from_base`.

    With a `site`, it localises on that model too, and needs no tags.
    """

    def __init__(
        self,
        recording: BagRecording,
        tags: TagLayout,
        map_from_base: Array,
        settings: SlamSettings,
        site: Site | None = None,
    ) -> None:
        self._recording = recording
        self._family = None if site and not tags.tags else tags.family
        mount, depth = recording.rig()
        recording.describe_slam(self._family)
        model = site.surface if site else None
        self.slam = Slam(tags, map_from_base, mount, settings, depth, model=model)
        watched = site and settings.watch_place and recording.scans
        self._watch = PlaceWatch(site) if site and watched else None

    def views(self, on_the_move: bool = True) -> Iterator[View]:
        """A frame taken at rest is a look. The others are used only with `on_the_move`."""
        if self._watch is None:
            yield from self._placed(on_the_move)
            return
        # Only later scans confirm a frame's place, so the frames are read a second time.
        poses, revoked = {}, set()
        for view in self._placed(on_the_move, lambda place: revoked.add(place.revoked)):
            poses[view.frame.stamp] = view.map_from_camera, view.covariance
        place, doubted, thinned = self._watch.place, 0, self._recording.thinned
        for reading in self._recording.readings(None):
            if reading.frame and (stamp := reading.frame.stamp) in poses:
                if stamp <= place.confirmed and not any(a < stamp <= b for a, b in revoked):
                    yield View(reading.frame, *poses[stamp])
                else:
                    doubted += 1
        self._recording.thinned = thinned
        if doubted:
            self._recording.skipped["depth images whose place was not confirmed"] += doubted
        self._recording.warnings += place_warnings(place)

    def _placed(
        self, on_the_move: bool, on_place: Callable[[Place], object] = lambda place: None
    ) -> Iterator[View]:
        views: list[View] = []
        estimator = Estimator(self.slam, views.append, self._watch, on_place)
        # No `FrameGate`: the recording has spaced its frames already, and more closely.
        for reading in self._recording.readings(self._family):
            wanted = on_the_move or reading.standing
            if reading.frame and not wanted:
                self._recording.thinned["depth images taken on the move"] += 1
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
