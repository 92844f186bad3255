"""The SLAM node: odometry, tags and images in; map -> odom, the pose and inspection nodes out.

The executor's thread only sorts messages by time and republishes the last correction. The SLAM
itself runs on the worker, so however long it takes, map -> odom keeps pace with the odometry.
"""

import math
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any, Literal

import numpy as np
from apriltag_msgs.msg import AprilTagDetectionArray
from geometry_msgs.msg import PoseWithCovarianceStamped, TransformStamped
from nav_msgs.msg import Odometry
from rclpy.clock import Clock, ClockType
from rclpy.qos import QoSProfile, ReliabilityPolicy
from tf2_ros import TransformBroadcaster

from hemap_common.errors import InputError
from hemap_common.geometry.poses import Pose2D, invert
from hemap_common.ros.clients import wait_until
from hemap_common.ros.failures import Failure
from hemap_common.ros.geometry import planar_pose, seconds, time_message, transform_message
from hemap_common.ros.node import LATCHED, ManagedNode
from hemap_common.ros.process import run_nodes
from hemap_common.ros.servers import serve, serve_action
from hemap_common.sensors.camera import Camera
from hemap_common.settings import StageSettings, setting
from hemap_estimation.observations import TagSighting
from hemap_estimation.recordings.messages import decode_lens, decode_tags
from hemap_estimation.ros.camera_feed import COLOUR_INFO, DEPTH, DEPTH_INFO, CameraFeed, Packed
from hemap_estimation.ros.detector_link import DetectorLink
from hemap_estimation.ros.inspection_nodes import frame_from, uncertain_pose_message
from hemap_estimation.ros.localiser import Localiser
from hemap_estimation.ros.odometry_track import OdometryTrack, motion
from hemap_estimation.ros.silence import SilenceWatch
from hemap_estimation.settings import FrameSettings
from hemap_estimation.slam import Slam
from hemap_estimation.slam.settings import SlamSettings
from hemap_estimation.start_pose import MAX_START_SIGMA, Fix, locate_robot
from hemap_interfaces.action import TakeLook
from hemap_interfaces.msg import InspectionNode, TagFit
from hemap_interfaces.srv import SetRecording
from hemap_site.ros.node import NodeSettings

_ODOMETRY, _TAGS = "odom", "detections"
_LATEST = QoSProfile(depth=2, reliability=ReliabilityPolicy.BEST_EFFORT)
_LATENCY = 1.0
"""Seconds by which the SLAM trails the odometry, to leave room for images on their way."""
_COLOUR_WAIT = 0.4
_POSE_PERIOD = 0.19
_TAG_PERIOD = 0.09
"""Seconds. A 30 Hz detector would only repeat itself, and let the worker fall behind."""
_HOW_TO_START = {
    "tag": "Stand the robot 0.5 to 1 m from a listed tag, or use RViz's 2D Pose Estimate.",
    "rviz": "Give it with RViz's 2D Pose Estimate.",
}


class SlamNodeSettings(NodeSettings):
    start: Literal["site", "tag", "rviz"] = setting("site", "Where the start pose comes from")
    sensor_timeout: float = setting(5.0, "Silence of a sensor that ends a mission", "s", gt=0)
    settle_time: float = setting(1.0, "Standing time before a look's frame", "s", ge=0, le=60)
    transform_tolerance: float = setting(0.5, "How far map -> odom is post-dated", "s", ge=0)
    reliable_images: bool = setting(False, "Ask for lost images again; needs a reliable camera")


class _Stages(StageSettings):
    slam: SlamSettings = SlamSettings()
    frames: FrameSettings = FrameSettings()


class SlamNode(ManagedNode):
    """It starts from the site's start pose, a listed tag, or wherever `initialpose` puts it."""

    def __init__(self, **options: Any) -> None:
        super().__init__("hemap_slam", **options)
        self._own_parameters = self.declare_settings(SlamNodeSettings)
        self._stage_parameters = self.declare_settings(_Stages)
        self._recording = False
        self._look_after = math.inf
        self._looks = 0

    def configure(self) -> None:
        self._own, self._stages = self._own_parameters.read(), self._stage_parameters.read()
        self._site = self._own.load_site()
        self._start = Fix(self._site.start, np.zeros((3, 3)))
        self._placed = self._own.start == "site"
        self._localiser: Localiser | None = None
        self._track = OdometryTrack()
        self._waiting: deque[tuple[float, Callable[[], None]]] = deque(maxlen=100)
        self._chosen: deque[tuple[Packed, bool]] = deque()
        self._since_frame = [math.inf, 0.0]
        self._pose_time = self._tags_time = -math.inf
        self._base_frame = ""

    def connect(self) -> None:
        self._broadcaster = TransformBroadcaster(self)
        self._pose = self.create_publisher(PoseWithCovarianceStamped, "hemap/pose", LATCHED)
        self._detector = DetectorLink(self)
        self._camera = CameraFeed(self, self._own.reliable_images, self._on_depth)
        self.create_subscription(Odometry, _ODOMETRY, self._on_odometry, _LATEST)
        self.create_subscription(AprilTagDetectionArray, _TAGS, self._on_tags, _LATEST)
        self.create_subscription(PoseWithCovarianceStamped, "initialpose", self._on_placed, 1)
        self.create_timer(0.5, self._watch_sensors, clock=Clock(clock_type=ClockType.STEADY_TIME))
        serve_action(self, TakeLook, "hemap/take_look", self._take_look)
        serve(self, SetRecording, "hemap/set_recording", self._set_recording)

    def activate(self) -> None:
        self._silence = SilenceWatch(self, [_ODOMETRY, DEPTH, _TAGS], self._own.sensor_timeout)

    def deactivate(self) -> None:
        self._recording = False

    # On the executor's thread.

    def _on_odometry(self, message: Odometry) -> None:
        time, pose = seconds(message.header.stamp), planar_pose(message.pose.pose)
        if not self.active or not all(map(math.isfinite, pose)):
            return
        self._silence.hear(_ODOMETRY)
        if self._localiser is None:
            self._base_frame = message.child_frame_id
            self._localiser = Localiser(self._site, self._stages.slam, self._start, pose)
        else:
            distance, turn = motion(self._track.at(math.inf), pose)
            self._since_frame = [self._since_frame[0] + distance, self._since_frame[1] + turn]
        self._track.add(time, pose)
        self._publish_pose(self._localiser, message, time, pose)
        self._hand_over()

    def _publish_pose(
        self, localiser: Localiser, odometry: Odometry, time: float, pose: Pose2D
    ) -> None:
        map_from_odom, covariance = localiser.correction
        # Post-dated, as AMCL does, so that newer odometry can be looked up in the map at once.
        header = self.header(time_message(time + self._own.transform_tolerance))
        self._broadcaster.sendTransform(
            TransformStamped(
                header=header,
                child_frame_id=odometry.header.frame_id,
                transform=transform_message(map_from_odom),
            )
        )
        if abs(time - self._pose_time) >= _POSE_PERIOD:
            self._pose_time, header.stamp = time, odometry.header.stamp
            estimate = uncertain_pose_message(map_from_odom @ pose.matrix(), covariance)
            self._pose.publish(PoseWithCovarianceStamped(header=header, pose=estimate))

    def _on_tags(self, message: AprilTagDetectionArray) -> None:
        if self.active:
            self._silence.hear(_TAGS)
            time = seconds(message.header.stamp)
            if message.detections and abs(time - self._tags_time) >= _TAG_PERIOD:
                self._tags_time = time
                self._waiting.append((time, partial(self._fuse_tags, message)))

    def _on_depth(self, image: Packed) -> None:
        if not self.active:
            return
        self._silence.hear(DEPTH)
        look = image.stamp >= self._look_after
        passing = self._stages.frames.due(*self._since_frame) and self._detector.keeping_up()
        if self._recording and (look or passing):
            self._chosen.append((image, look))
            self._since_frame = [0.0, 0.0]
            if look:
                self._look_after = math.inf

    def _on_placed(self, message: PoseWithCovarianceStamped) -> None:
        pose, frame = planar_pose(message.pose.pose), message.header.frame_id
        variances = np.abs(message.pose.covariance[[0, 7, 35]])  # Of x, y and yaw.
        if frame != self._own.map_frame or not np.isfinite([pose, variances]).all():
            self.get_logger().warning(
                f"Give the initial pose in the frame '{self._own.map_frame}'."
            )
            return
        fix, self._placed = Fix(pose, np.diag(variances)), True
        if self._localiser is None:
            self._start = fix
        else:
            self._waiting.clear()
            self.post(
                self._place, self._localiser, fix, self._track.advance(self._track.newest)[-1]
            )

    def _hand_over(self) -> None:
        """Give the worker each measurement that the odometry has caught up with."""
        now = self._track.newest
        while self._chosen:
            image, look = self._chosen[0]
            colour = self._camera.colour_at(image.stamp)
            if colour is None and now < image.stamp + _COLOUR_WAIT:
                break
            self._chosen.popleft()
            self._waiting.append((image.stamp, partial(self._add_frame, image, colour, look)))
        # A stable sort keeps an image's tags ahead of its frame.
        measurements = sorted(self._waiting, key=lambda item: item[0])
        self._waiting.clear()
        for time, work in measurements:
            if time > now:
                self._waiting.append((time, work))
            elif time >= self._track.oldest:
                self.post(self._step, self._localiser, self._track.advance(time), work)
        if now - self._track.cursor > 1.5 * _LATENCY:
            self.post(self._step, self._localiser, self._track.advance(now - _LATENCY), None)

    def _watch_sensors(self) -> None:
        if self._recording and (failure := self._sensor_failure(self._silence.silent())):
            self.report_fault(failure)

    def _sensor_failure(self, silent: list[str]) -> Failure | None:
        if not silent:
            return None
        names = ", ".join(f"'{self.resolve_topic_name(topic)}'" for topic in silent)
        return Failure(
            "ODOMETRY_SILENT" if _ODOMETRY in silent else "CAMERA_SILENT",
            f"Nothing has come on {names} for {self._own.sensor_timeout:g} s. "
            "Check the driver, and the topic's name.",
        )

    # On the worker's thread.

    def _step(
        self, localiser: Localiser, odometry: list[Pose2D], work: Callable[[], None] | None
    ) -> None:
        localiser.drive(odometry)
        if work:
            work()
        localiser.correct()
        if localiser.slam:
            self._detector.send(localiser.slam.pop_views())

    def _slam(self) -> Slam:
        """Raises `Failure` while something that the SLAM needs is unknown."""
        failure = self._sensor_failure(self._camera.uncalibrated())
        if self._localiser is None or failure:
            raise failure or Failure("ODOMETRY_SILENT", "No odometry has come yet.")
        mounting = partial(self._camera.mounting, self._base_frame)
        return self._localiser.slam or self._localiser.mount(*mounting())

    def _fuse_tags(self, message: AprilTagDetectionArray) -> None:
        try:
            slam = self._slam()
        except Failure:
            return  # Drivers come up in any order. A mission asks again, and then it is an error.
        camera = decode_lens(self._camera.info(COLOUR_INFO), rectified=True).camera
        sightings = decode_tags(message, self._site.tags.family)
        if self._placed:
            slam.add_tags(sightings, camera)
        elif self._own.start == "tag":
            self._start_from(sightings, camera)

    def _start_from(self, sightings: list[TagSighting], camera: Camera) -> None:
        mounting, site = self._camera.mounting(self._base_frame)[0], self._site
        fix = locate_robot(sightings, site.tags, camera, mounting, site.floor_z)
        if fix and fix.sigma <= MAX_START_SIGMA and self._localiser and not self._placed:
            self._localiser.place(fix)
            self._placed = True
            x, y, yaw = fix.pose
            self.get_logger().info(f"The tags put the robot at ({x:.2f}, {y:.2f}, {yaw:.2f}).")

    def _add_frame(self, depth: Packed, colour: Packed | None, look: bool) -> None:
        slam = self._slam()
        node = InspectionNode(
            look=look, depth=depth.image(), depth_info=self._camera.info(DEPTH_INFO)
        )
        node.header = self.header(node.depth.header.stamp)
        if colour:
            node.colour, node.colour_info = colour.image(), self._camera.info(COLOUR_INFO)
            colour_from_depth = self._camera.mounting(self._base_frame)[1]
            node.depth_from_colour = transform_message(invert(colour_from_depth))
        try:
            frame = frame_from(node)
        except InputError as error:
            raise InputError(f"'{self.resolve_topic_name(DEPTH)}': {error}") from error
        (slam.add_look if look else slam.add_passing_frame)(frame)
        self._detector.send(slam.pop_views())
        self._looks += look

    def _release(self) -> list[TagFit]:
        slam = self._localiser and self._localiser.slam
        if not slam:
            return []
        slam.finish()
        self._detector.send(slam.pop_views())
        return [
            TagFit(id=id, residual=pixels, sightings=count, shift=math.nan if at is None else at)
            for id, (pixels, count, at) in slam.tag_residuals().items()
        ]

    def _place(self, localiser: Localiser, fix: Fix, odometry: Pose2D) -> None:
        self._release()
        localiser.place(fix, odometry)

    # Each on a thread of its own.

    def _set_recording(self, request: SetRecording.Request, response: Any) -> None:
        self._recording, self._look_after = False, math.inf
        response.tags = self.submit(self._release).result()
        if not request.recording:
            self._detector.wait(lambda: None)
            return
        self.clear_fault()
        wait_until(self._ready, self._own.sensor_timeout)
        if failure := self._sensor_failure(self._silence.silent()):
            raise failure
        self.submit(self._slam).result()
        if not self._placed:
            advice = _HOW_TO_START[self._own.start]
            raise Failure("NO_POSE", f"The robot's start pose is not known. {advice}")
        self._detector.reset()
        self._since_frame, self._recording = [math.inf, 0.0], True

    def _ready(self) -> bool:
        sensing = not self._silence.silent() and not self.submit(self._slam).exception()
        return sensing and self._placed

    def _take_look(self, goal: Any, result: TakeLook.Result) -> None:
        def interrupt() -> None:
            if goal.is_cancel_requested:
                raise Failure("CANCELED", "The look was cancelled.")
            if not self._recording:
                raise Failure("NO_MISSION", "No mission is running. Send a goal to hemap/inspect.")
            if self.fault:
                raise self.fault

        interrupt()
        goal.publish_feedback(TakeLook.Feedback(state=TakeLook.Feedback.WAITING_FOR_FRAME))
        looks, self._look_after = self._looks, self._track.newest + self._own.settle_time
        try:
            self._wait_for_frame(looks, interrupt)
        finally:
            self._look_after = math.inf
        goal.publish_feedback(TakeLook.Feedback(state=TakeLook.Feedback.DETECTING))
        status = self._detector.wait(interrupt)
        result.coverage, result.findings = status.coverage, status.findings

    def _wait_for_frame(self, looks: int, interrupt: Callable[[], None]) -> None:
        deadline = self._look_after + 3 * self._own.sensor_timeout
        wait_until(
            lambda: self._looks > looks or self._track.newest > deadline, math.inf, interrupt
        )
        if self.submit(lambda: self._looks).result() == looks:
            self.report_fault(
                Failure(
                    "CAMERA_SILENT",
                    f"The stamps on '{self.resolve_topic_name(DEPTH)}' are not those of the "
                    "odometry. Put both on one clock.",
                )
            )
            interrupt()


def main() -> int:
    return run_nodes(SlamNode)
