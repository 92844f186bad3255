"""Fuses each reading in the SLAM, and hands on each frame once its pose is final."""

import math
from collections.abc import Callable

from hemap_common.geometry.poses import Pose2D
from hemap_estimation.observations import Reading, View
from hemap_estimation.place.range_image import RangeImage
from hemap_estimation.place.watch import PlaceWatch
from hemap_estimation.results import Place
from hemap_estimation.slam import Slam
from hemap_estimation.slam.timing import Speedometer

_WATCH_PERIOD = 0.45
"""Seconds between the scans that test the place."""


class Estimator:
    """Fuses readings in `slam`, and gives `on_view` each frame once its pose is final.

    `on_view` is `Detector.update`, or whatever carries a view there. With none, the views stay in
    the SLAM until they are popped. With a `watch`, `on_place` is told how sure the place is, ahead
    of any view that this bears on: a `Ledger` takes both.
    """

    def __init__(
        self,
        slam: Slam,
        on_view: Callable[[View], object] | None = None,
        watch: PlaceWatch | None = None,
        on_place: Callable[[Place], object] = lambda place: None,
    ) -> None:
        self.slam, self._on_view, self._watch, self._on_place = slam, on_view, watch, on_place
        self._speedometer = Speedometer()
        self._watched = -math.inf
        self.place = watch.place if watch else Place(confirmed=math.inf)
        on_place(self.place)

    def add(self, reading: Reading) -> None:
        """A frame taken standing is a look, which gets a node in the pose graph."""
        if reading.odom_from_base is not None:
            self.slam.add_odometry(reading.odom_from_base)
            self._speedometer.add(reading.stamp, reading.odom_from_base)
        velocity = self._speedometer.velocity()
        if reading.tags:
            self.slam.add_tags(*reading.tags, velocity)
        if reading.scan:
            self.slam.add_scan(reading.scan, velocity)
        if self._watch:
            self._check_place(self._watch, reading)
        if reading.frame and reading.standing:
            self.slam.add_look(reading.frame)
        elif reading.frame:
            self.slam.add_passing_frame(reading.frame, velocity)
        self._emit_views()

    def finish(self) -> None:
        """Pass on the looks that are still inside the SLAM's horizon, and confirm what can be."""
        self.slam.finish()
        self._emit_views()
        if self._watch:
            self._apply_place(self._watch, self._watch.finish())

    def _check_place(self, watch: PlaceWatch, reading: Reading) -> None:
        slam, stamp = self.slam, reading.stamp
        if reading.tags and reading.tags[0]:
            (sightings, camera), mount = reading.tags, slam.mounting()[0]
            self._apply_place(
                watch, watch.add_tags(stamp, sightings, camera, slam.estimate()[0], mount)
            )
        due = abs(stamp - self._watched) >= _WATCH_PERIOD
        if reading.scan and due and slam.sweep.is_sharp(reading.scan):
            self._watched, scan = (
                stamp,
                RangeImage.of_scan(reading.scan, slam.sweep.ends(reading.scan)),
            )
            self._apply_place(watch, watch.add_scan(stamp, scan, slam.estimate()[0]))
        if reading.frame:
            frame = RangeImage.of_frame(reading.frame, slam.depth_mounting())
            self._apply_place(watch, watch.add_frame(stamp, frame, slam.estimate()[0]))

    def _apply_place(self, watch: PlaceWatch, pose: Pose2D | None) -> None:
        if pose:
            self.slam.place(pose)
        self.place = watch.place
        self._on_place(self.place)

    def _emit_views(self) -> None:
        if self._on_view:
            for view in self.slam.pop_views():
                self._on_view(view)
