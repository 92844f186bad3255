"""The SLAM's correction to the odometry, which outlives any one `Slam`."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from hemap_common.arrays import Array
from hemap_common.geometry.poses import Pose2D, adjoint, difference, invert
from hemap_estimation.estimator import Estimator
from hemap_estimation.observations import Reading, View
from hemap_estimation.place.watch import PlaceWatch
from hemap_estimation.results import Place
from hemap_estimation.settings.slam import SlamSettings
from hemap_estimation.slam import Slam
from hemap_estimation.slam.odometry_noise import odometry_noise
from hemap_estimation.tags.start_pose import Fix
from hemap_site.site import Site


class Correction(NamedTuple):
    map_from_odom: Array
    covariance: Array
    """(6, 6) of the robot's pose when this was worked out."""


class Localiser:
    """Dead-reckons from the start until the camera is known, and runs the SLAM from then on.

    Nav2 does not come up without map -> odom, so a dead camera must not withhold it. `correction`
    and `correction_at` serve any thread; all else belongs to one.
    """

    def __init__(
        self,
        site: Site,
        settings: SlamSettings,
        start: Fix,
        odometry: Pose2D,
        on_view: Callable[[View], object] | None = None,
        on_place: Callable[[Place], object] = lambda place: None,
    ) -> None:
        self._site, self._given, self._on_view = site, settings, on_view
        self._odom_from_base = odometry.matrix()
        self._watch, self._on_place = PlaceWatch(site) if settings.watch_place else None, on_place
        self.estimator: Estimator | None = None
        self.place(start, odometry)

    @property
    def slam(self) -> Slam | None:
        return self.estimator.slam if self.estimator else None

    @property
    def correction(self) -> Correction:
        return self._corrected[0]

    def correction_at(self, odometry: Pose2D) -> Correction:
        """For a reading that the SLAM has not reached. The way there adds to the doubt."""
        (map_from_odom, covariance), then = self._corrected
        now = odometry.matrix()
        back, noise = (
            adjoint(invert(now) @ then),
            odometry_noise(self._given, difference(then, now)),
        )
        return Correction(map_from_odom, back @ covariance @ back.T + noise)

    def place(self, fix: Fix, odometry: Pose2D | None = None) -> None:
        """Start afresh: the robot is at `fix` when its odometry reads `odometry`, or else now."""
        yaw = max(self._given.start_yaw_sigma, math.sqrt(fix.covariance[2, 2]))
        position = max(self._given.start_position_sigma, fix.sigma)
        doubt = {"start_yaw_sigma": yaw, "start_position_sigma": position}
        if odometry is not None:
            self._odom_from_base = odometry.matrix()
        if self.estimator and self._watch:
            believed = self.correction.map_from_odom @ self._odom_from_base
            self._watch.overrule(Pose2D.from_matrix(invert(believed) @ fix.pose.matrix()))
            self._on_place(self._watch.place)
        self.estimator, self._settings = None, self._given.model_copy(update=doubt)
        covariance = np.diag([0, 0, yaw, position, position, 0]) ** 2
        self._believe(fix.pose.matrix(self._site.floor_z), covariance)

    def mount(self, base_from_colour: Array, colour_from_depth: Array) -> Slam:
        map_from_base = self.correction.map_from_odom @ self._odom_from_base
        slam = Slam(
            self._site.tags,
            map_from_base,
            base_from_colour,
            self._settings,
            colour_from_depth,
            model=self._site.surface,
        )
        slam.add_odometry(self._odom_from_base)  # The odometry's origin.
        self.estimator = Estimator(slam, self._on_view, self._watch, self._on_place)
        return slam

    def drive(self, odometry: Sequence[Pose2D], stamp: float = math.nan) -> None:
        """Follow the poses that the odometry passed through, up to the time `stamp`."""
        for pose in odometry:
            self._odom_from_base = pose.matrix()
            if self.estimator:
                self.estimator.add(Reading(stamp, self._odom_from_base))

    def correct(self) -> None:
        """Bring `correction` up to date with what the SLAM has been given."""
        if self.slam:
            self._believe(*self.slam.estimate())

    def _believe(self, map_from_base: Array, covariance: Array) -> None:
        # One assignment, so that no thread pairs a correction with another's odometry.
        correction = Correction(map_from_base @ invert(self._odom_from_base), covariance)
        self._corrected: tuple[Correction, Array] = correction, self._odom_from_base
