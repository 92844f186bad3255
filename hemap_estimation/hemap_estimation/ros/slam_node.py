"""The SLAM node: the robot's sensors in; map -> odom, the pose and inspection nodes out.

The executor's thread only sorts messages by time and republishes the last correction. The SLAM
itself runs on the worker, so however long it takes, map -> odom keeps pace with the odometry.

    depth images -> FrameChooser -> MeasurementQueue -> SlamWorker -> DetectorLink
    scans, tags, odometry --------^                         '-> PosePublisher
"""

import math
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np
from apriltag_msgs.msg import AprilTagDetectionArray
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.clock import Clock, ClockType
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import LaserScan

from hemap_common.ros.clients import wait_until
from hemap_common.ros.failures import Failure
from hemap_common.ros.geometry import planar_pose, seconds
from hemap_common.ros.node import ManagedNode
from hemap_common.ros.process import run_nodes
from hemap_common.ros.servers import serve, serve_action
from hemap_common.ros.silence import SilenceWatch
from hemap_common.settings import StageSettings, setting
from hemap_estimation.estimator import FrameGate
from hemap_estimation.place.likelihood_field import compile_search
from hemap_estimation.ros.slam.camera_feed import DEPTH, CameraFeed, Packed
from hemap_estimation.ros.slam.detector_link import DetectorLink
from hemap_estimation.ros.slam.frame_chooser import FrameChooser
from hemap_estimation.ros.slam.localiser import Correction
from hemap_estimation.ros.slam.measurement_queue import MeasurementQueue
from hemap_estimation.ros.slam.odometry_mender import OdometryMender
from hemap_estimation.ros.slam.odometry_track import OdometryTrack, motion
from hemap_estimation.ros.slam.place_publisher import PlacePublisher
from hemap_estimation.ros.slam.pose_file import PoseFile
from hemap_estimation.ros.slam.pose_publisher import PosePublisher
from hemap_estimation.ros.slam.worker import SlamWorker
from hemap_estimation.settings import FrameSettings
from hemap_estimation.settings.slam import SlamSettings
from hemap_estimation.tags.start_pose import Fix
from hemap_interfaces.action import TakeLook
from hemap_interfaces.srv import SetRecording
from hemap_site.ros.node import NodeSettings

_ODOMETRY, _TAGS = "odom", "detections"
_LATEST = QoSProfile(depth=2, reliability=ReliabilityPolicy.BEST_EFFORT)
_EVERY_STEP = QoSProfile(depth=20, reliability=ReliabilityPolicy.BEST_EFFORT)
_STALL = 3.0
"""Seconds in one step of the SLAM after which its pose is withheld, so that the robot stops."""
_TAG_PERIOD = 0.09
"""Seconds. A 30 Hz detector would only repeat itself, and let the worker fall behind."""
_SCAN_PERIOD = 0.15
_WATCH_PERIOD = 0.5
"""Seconds between the checks for a silent sensor."""
_LOOK_PATIENCE = 3
"""Sensor timeouts for which a look waits for its image, so that mere silence is reported first."""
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
    odom_frame: str = setting("odom", "Nav2's name for the odometry's frame")
    pose_file: str = setting("", "Keeps the pose for this node's next start; empty for nowhere")


class _Stages(StageSettings):
    slam: SlamSettings = SlamSettings()
    frames: FrameSettings = FrameSettings()


class SlamNode(ManagedNode):
    """It starts from the site's start pose, a listed tag, or wherever `initialpose` puts it."""

    def __init__(self, **options: Any) -> None:
        super().__init__("hemap_slam", **options)
        self._own_parameters = self.declare_settings(SlamNodeSettings)
        self._stage_parameters = self.declare_settings(_Stages)
        self._wired = False
        self._watched, self._woke = time.monotonic(), -math.inf

    def configure(self) -> None:
        self._own, self._stages = self._own_parameters.read(), self._stage_parameters.read()
        self._site = self._own.load_site()
        if self._stages.slam.on_model or self._stages.slam.watch_place:
            # Loading these would hold up map -> odom later.
            self._site.surface.closest(np.zeros((1, 3)))
            compile_search()
        if self._wired:
            self._assemble()

    def connect(self) -> None:
        self._poses, self._detector = PosePublisher(self, self._own.odom_frame), DetectorLink(self)
        self._camera = CameraFeed(self, self._own.reliable_images, self._on_depth)
        self._mender, self._places = OdometryMender(), PlacePublisher(self)
        self._pose_file = PoseFile(Path(self._own.pose_file)) if self._own.pose_file else None
        self._assemble()
        self._wired = True
        self.create_subscription(Odometry, _ODOMETRY, self._on_odometry, _EVERY_STEP)
        self.create_subscription(AprilTagDetectionArray, _TAGS, self._on_tags, _LATEST)
        self.create_subscription(LaserScan, "scan", self._on_scan, _LATEST)
        self.create_subscription(PoseWithCovarianceStamped, "initialpose", self._on_placed, 1)
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self.create_timer(_WATCH_PERIOD, self._watch_sensors, clock=steady)
        serve_action(self, TakeLook, "hemap/take_look", self._take_look)
        serve(self, SetRecording, "hemap/set_recording", self._set_recording)

    def _assemble(self) -> None:
        """The parts that begin afresh with each configuration. The topics outlive them."""
        self._track, self._gate = OdometryTrack(), FrameGate(self._stages.frames)
        self._queue = MeasurementQueue(self._track)
        self._frames = FrameChooser(self._gate, self._camera, self._detector)
        self._slam = SlamWorker(
            self,
            self._site,
            self._stages.slam,
            self._own.start,
            self._camera,
            self._detector,
            self._places,
            self._refuse_silent,
        )
        self._tags_time = self._scan_time = -math.inf

    def activate(self) -> None:
        topics = [_ODOMETRY, DEPTH, _TAGS] if self._site.tags.tags else [_ODOMETRY, DEPTH]
        self._silence = SilenceWatch(self, topics, self._own.sensor_timeout)

    def deactivate(self) -> None:
        self._frames.stop()

    def diagnose(self) -> dict[str, str]:
        figures = self._silence.describe()
        if localiser := self._slam.localiser:
            *_, yaw, x, y, _ = np.sqrt(np.abs(localiser.correction.covariance.diagonal()))
            figures["position sigma (m)"] = f"{max(x, y):.3f}"
            figures["heading sigma (rad)"] = f"{yaw:.3f}"
        return figures

    # On the executor's thread.

    def _on_odometry(self, message: Odometry) -> None:
        given, twist = planar_pose(message.pose.pose), message.twist.twist
        if not self.active or not all(map(math.isfinite, given)):
            return
        self._silence.hear(_ODOMETRY)
        pose = self._mender.mend(given, twist.linear.x, twist.angular.z)
        if localiser := self._slam.localiser:
            self._gate.moved(*motion(self._track.at(math.inf), pose))
        else:
            if self._pose_file and (fix := self._pose_file.load(given)):
                self._slam.place(fix, None)
            localiser = self._slam.begin(message.child_frame_id, pose)
        self._track.add(seconds(message.header.stamp), pose)
        self._publish(message, localiser.correction_at(pose))
        for frame in self._frames.pop_frames(self._track):
            self._queue.add(frame.depth.stamp, partial(self._slam.add_frame, frame))
        for step in self._queue.pop_steps():
            self.post(self._slam.step, step)

    def _publish(self, odometry: Odometry, mended: Correction) -> None:
        correction = mended._replace(
            map_from_odom=mended.map_from_odom @ self._mender.mended_from_odom
        )
        place = self._places.place
        if self._slam.busy_for() < _STALL and not place.adrift:
            self._poses.publish(odometry, correction, self._own.transform_tolerance)
        if self._pose_file and self._slam.placed and not place.lost:
            self._pose_file.save(correction, planar_pose(odometry.pose.pose))

    def _on_tags(self, message: AprilTagDetectionArray) -> None:
        if self.active:
            if self._site.tags.tags:
                self._silence.hear(_TAGS)
            stamp = seconds(message.header.stamp)
            if message.detections and abs(stamp - self._tags_time) >= _TAG_PERIOD:
                self._tags_time = stamp
                self._queue.add(stamp, partial(self._slam.add_tags, message))

    def _on_scan(self, message: LaserScan) -> None:
        stamp = seconds(message.header.stamp)
        wanted = self._stages.slam.on_model or self._stages.slam.watch_place
        if self.active and wanted and abs(stamp - self._scan_time) >= _SCAN_PERIOD:
            self._scan_time = stamp
            self._queue.add(stamp, partial(self._slam.add_scan, message))

    def _on_depth(self, image: Packed) -> None:
        if self.active:
            self._silence.hear(DEPTH)
            self._frames.offer(image)

    def _on_placed(self, message: PoseWithCovarianceStamped) -> None:
        pose, frame = planar_pose(message.pose.pose), message.header.frame_id
        variances = np.abs(message.pose.covariance[[0, 7, 35]])  # Of x, y and yaw.
        if frame != self._own.map_frame or not np.isfinite([pose, variances]).all():
            self.get_logger().warning(
                f"Give the initial pose in the frame '{self._own.map_frame}'."
            )
            return
        odometry = None
        if self._slam.localiser:
            self._queue.clear()
            odometry = self._track.advance(self._track.newest)[-1]
        self._slam.place(Fix(pose, np.diag(variances)), odometry)

    def _watch_sensors(self) -> None:
        before, self._watched = self._watched, time.monotonic()
        if self._watched - before > 4 * _WATCH_PERIOD:
            self._woke = self._watched
        # A stall of this process is no silence of a sensor, so that is counted from its end.
        if not self._frames.recording or self._watched - self._woke < self._own.sensor_timeout:
            return
        try:
            self._refuse_silent(self._silence.silent())
        except Failure as failure:
            self.report_fault(failure)

    def _refuse_silent(self, topics: list[str]) -> None:
        if topics:
            names = ", ".join(f"'{self.resolve_topic_name(topic)}'" for topic in topics)
            raise Failure(
                "ODOMETRY_SILENT" if _ODOMETRY in topics else "CAMERA_SILENT",
                f"Nothing has come on {names} for {self._own.sensor_timeout:g} s. "
                "Check the driver, and the topic's name.",
            )

    # Each on a thread of its own.

    def _set_recording(self, request: SetRecording.Request, response: Any) -> None:
        self._frames.stop()
        response.tags = self.submit(self._slam.finish).result()
        if not request.recording:
            self._detector.wait(lambda: None)
            return
        self.clear_fault()
        wait_until(self._ready, self._own.sensor_timeout)
        self._refuse_silent(self._silence.silent())
        self.submit(self._slam.estimator).result()
        if not self._slam.placed:
            advice = _HOW_TO_START[self._own.start]
            raise Failure("NO_POSE", f"The robot's start pose is not known. {advice}")
        self._detector.reset()
        self._frames.start()

    def _ready(self) -> bool:
        sensing = not self._silence.silent() and not self.submit(self._slam.estimator).exception()
        return sensing and self._slam.placed

    def _take_look(self, goal: Any, result: TakeLook.Result) -> None:
        def interrupt() -> None:
            if goal.is_cancel_requested:
                raise Failure("CANCELED", "The look was cancelled.")
            if not self._frames.recording:
                raise Failure("NO_MISSION", "No mission is running. Send a goal to hemap/inspect.")
            if self.fault:
                raise self.fault

        interrupt()
        goal.publish_feedback(TakeLook.Feedback(state=TakeLook.Feedback.WAITING_FOR_FRAME))
        self._wait_for_look(goal.request, interrupt)
        goal.publish_feedback(TakeLook.Feedback(state=TakeLook.Feedback.DETECTING))
        status = self._detector.status if goal.request.go_on else self._detector.wait(interrupt)
        result.coverage, result.findings = status.coverage, status.findings

    def _wait_for_look(self, request: TakeLook.Goal, interrupt: Callable[[], None]) -> None:
        slam, track, frames = self._slam, self._track, self._frames
        settled = track.newest + (0 if request.glance else self._own.settle_time)
        deadline = settled + _LOOK_PATIENCE * self._own.sensor_timeout

        def done() -> bool:
            return not frames.look_is_due if request.go_on else slam.looked >= settled

        frames.request_look(settled, request.glance)
        if request.glance and request.go_on:
            return  # The frame comes about as soon as Nav2 has the robot moving again.
        try:
            wait_until(lambda: done() or track.newest > deadline, math.inf, interrupt)
            taken = done() or self.submit(done).result()
        finally:
            self._frames.cancel_look()
        if not taken:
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
