"""The SLAM node's slow half: it decodes messages into readings, and feeds the estimator."""

import math
import time
from collections.abc import Callable

import numpy as np
from apriltag_msgs.msg import AprilTagDetectionArray
from sensor_msgs.msg import LaserScan

from hemap_common.errors import InputError
from hemap_common.geometry.poses import Pose2D, invert
from hemap_common.ros.failures import Failure
from hemap_common.ros.geometry import seconds, transform_message
from hemap_common.ros.node import ManagedNode
from hemap_common.sensors.camera import Camera
from hemap_estimation.estimator import Estimator
from hemap_estimation.observations import Reading, TagSighting
from hemap_estimation.recordings.bags.messages import decode_lens, decode_tags
from hemap_estimation.recordings.bags.scans import decode_scan
from hemap_estimation.ros.messages.inspection_nodes import frame_from
from hemap_estimation.ros.slam.camera_feed import COLOUR_INFO, DEPTH, DEPTH_INFO, CameraFeed
from hemap_estimation.ros.slam.detector_link import DetectorLink
from hemap_estimation.ros.slam.frame_chooser import ChosenFrame
from hemap_estimation.ros.slam.localiser import Localiser
from hemap_estimation.ros.slam.measurement_queue import Step
from hemap_estimation.ros.slam.place_publisher import PlacePublisher
from hemap_estimation.settings.slam import SlamSettings
from hemap_estimation.tags.start_pose import MAX_START_SIGMA, Fix, locate_robot
from hemap_interfaces.msg import InspectionNode, TagFit
from hemap_site.site import Site


class SlamWorker:
    """`begin`, `place` and `busy_for` are for the executor's thread, the rest for the worker's.

    `start` is the node's parameter of that name. `refuse_silent` raises for any topics given.
    """

    def __init__(
        self,
        node: ManagedNode,
        site: Site,
        settings: SlamSettings,
        start: str,
        camera: CameraFeed,
        detector: DetectorLink,
        places: PlacePublisher,
        refuse_silent: Callable[[list[str]], None],
    ) -> None:
        self._node, self._site, self._settings, self._start_by = node, site, settings, start
        self._camera, self._detector, self._refuse_silent = camera, detector, refuse_silent
        self._places = places
        self._start, self._base_frame = Fix(site.start, np.zeros((3, 3))), ""
        self.localiser: Localiser | None = None
        """None until the first odometry."""
        self.placed = start == "site" or (start == "tag" and not site.tags.tags)
        """Whether the start pose is known."""
        self.looked = -math.inf
        """The stamp of the last look or glance that was sent."""
        self._busy_since = math.inf

    def begin(self, base_frame: str, odometry: Pose2D) -> Localiser:
        """Take the first odometry."""
        self._base_frame = base_frame
        self.localiser = Localiser(
            self._site,
            self._settings,
            self._start,
            odometry,
            lambda v: self._detector.send([v]),
            self._places.publish,
        )
        return self.localiser

    def place(self, fix: Fix, odometry: Pose2D | None) -> None:
        """The robot is at `fix` when its odometry reads `odometry`; None before there is any."""
        self.placed = True
        if self.localiser is None:
            self._start = fix
        else:
            self._node.post(self._restart, self.localiser, fix, odometry)

    def step(self, step: Step) -> None:
        assert self.localiser
        self._busy_since = time.monotonic()
        try:
            self.localiser.drive(step.odometry, step.stamp)
            if step.fuse:
                step.fuse()
            self.localiser.correct()
        finally:
            self._busy_since = math.inf

    def busy_for(self) -> float:
        """Seconds that the present step has taken."""
        return max(time.monotonic() - self._busy_since, 0.0)

    def estimator(self) -> Estimator:
        """Raises `Failure` while something that the SLAM needs is unknown."""
        self._refuse_silent(self._camera.uncalibrated())
        if self.localiser is None:
            raise Failure("ODOMETRY_SILENT", "No odometry has come yet.")
        if self.localiser.estimator is None:
            self.localiser.mount(*self._camera.mounting(self._base_frame))
        assert self.localiser.estimator
        return self.localiser.estimator

    def add_tags(self, message: AprilTagDetectionArray) -> None:
        try:
            estimator = self.estimator()
        except Failure:
            return  # Drivers come up in any order. A mission asks again, and then it is an error.
        camera = decode_lens(self._camera.info(COLOUR_INFO), rectified=True).camera
        sightings = decode_tags(message, self._site.tags.family)
        if self.placed:
            estimator.add(Reading(seconds(message.header.stamp), None, (sightings, camera)))
        elif self._start_by == "tag":
            self._start_from(sightings, camera)

    def add_scan(self, message: LaserScan) -> None:
        try:
            estimator = self.estimator()
        except Failure:
            return
        mounting = self._camera.static(self._base_frame, message.header.frame_id)
        if self.placed and mounting is not None and (scan := decode_scan(message, mounting)):
            estimator.add(Reading(seconds(message.header.stamp), None, scan=scan))

    def add_frame(self, chosen: ChosenFrame) -> None:
        estimator = self.estimator()
        try:
            frame = frame_from(self._message(chosen))
        except InputError as error:
            raise InputError(f"'{self._node.resolve_topic_name(DEPTH)}': {error}") from error
        estimator.add(Reading(frame.stamp, None, frame=frame, standing=chosen.look))
        if chosen.look or chosen.glance:
            self.looked = frame.stamp

    def finish(self) -> list[TagFit]:
        """Send the looks that are still inside the horizon. Returns how well each tag fits."""
        self.looked = -math.inf
        if not (self.localiser and (estimator := self.localiser.estimator)):
            return []
        estimator.finish()
        self.localiser.correct()
        return [
            TagFit(id=id, residual=pixels, sightings=count, shift=math.nan if at is None else at)
            for id, (pixels, count, at) in estimator.slam.tag_residuals().items()
        ]

    def _message(self, chosen: ChosenFrame) -> InspectionNode:
        message = InspectionNode(
            look=chosen.look,
            glance=chosen.glance,
            depth=chosen.depth.image(),
            depth_info=self._camera.info(DEPTH_INFO),
        )
        message.header = self._node.header(message.depth.header.stamp)
        if chosen.colour:
            message.colour = chosen.colour.image()
            message.colour_info = self._camera.info(COLOUR_INFO)
            base_from_colour, colour_from_depth = self._camera.mounting(self._base_frame)
            depth_from_base = invert(base_from_colour @ colour_from_depth)
            placed = depth_from_base @ chosen.motion @ base_from_colour
            message.depth_from_colour = transform_message(placed)
        return message

    def _start_from(self, sightings: list[TagSighting], camera: Camera) -> None:
        mounting, site = self._camera.mounting(self._base_frame)[0], self._site
        fix = locate_robot(sightings, site.tags, camera, mounting, site.floor_z)
        if fix and fix.sigma <= MAX_START_SIGMA and self.localiser and not self.placed:
            self.localiser.place(fix)
            self.placed = True
            x, y, yaw = fix.pose
            self._node.get_logger().info(
                f"The tags put the robot at ({x:.2f}, {y:.2f}, {yaw:.2f})."
            )

    def _restart(self, localiser: Localiser, fix: Fix, odometry: Pose2D | None) -> None:
        self.finish()
        localiser.place(fix, odometry)
