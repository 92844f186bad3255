"""The paper's SLAM hierarchy, from odometry, tags and views of the model to inspection nodes."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from hemap_common.arrays import Array
from hemap_common.geometry.poses import Pose2D, adjoint, difference, invert, perturb
from hemap_common.geometry.surface import Surface
from hemap_common.sensors.camera import Camera
from hemap_estimation.observations import Frame, Scan, TagSighting, View
from hemap_estimation.settings.slam import SlamSettings
from hemap_estimation.slam.ekf import MOUNT, ROBOT, Ekf, pose_covariance
from hemap_estimation.slam.model_fusion import FREE_SLIP, WHEEL_SLIP, ModelFusion
from hemap_estimation.slam.odometry_noise import odometry_noise
from hemap_estimation.slam.pose_graph import PoseGraph
from hemap_estimation.slam.readings import frame_points
from hemap_estimation.slam.structure_bias import StructureBias
from hemap_estimation.slam.sweep import Sweep
from hemap_estimation.slam.tag_fusion import TagFusion, TagResidual
from hemap_estimation.slam.timing import Motion, Timing
from hemap_site.tags.layout import Tag, TagLayout

_STANDING = pose_covariance(1e-4, 1e-4)
_ON_FLOOR = np.diag([0.03, 0.03, 10, 100, 100, 0.02]) ** 2
"""Radians and metres by which the robot may be off a level floor. Along the floor it is free."""
_DELAY_DRIFT = 0.004
"""Seconds by which the camera's delay may wander from one pose node to the next."""
_REPEAT_MOTION = 0.02
"""Metres plus radians between sightings of a tag. A standing camera only repeats its error."""
_SCAN_MOTION = 0.1
"""Metres plus radians between the scans that are fused."""
_SCAN_TRUSTED = 4.0
"""Metres plus radians after a fused scan, within which a frame cannot show a wheel slip."""


class Slam:
    """Estimates the robot's pose. It is not thread-safe, and it reads no clock.

    A local EKF, reset at each pose node, condenses the measurements into one factor of the pose
    graph. A second EKF, restarted from the graph's posterior, gives the pose in between.
    """

    _local: Ekf
    _tracker: Ekf

    def __init__(
        self,
        tags: TagLayout,
        map_from_base: Array,
        base_from_camera: Array,
        settings: SlamSettings,
        camera_from_depth: Array | None = None,
        *,
        model: Surface | None = None,
        start_covariance: Array | None = None,
    ) -> None:
        """Start the filters and the graph.

        Args:
            tags: The listed tags.
            map_from_base: The start pose (4, 4).
            base_from_camera: The nominal pose (4, 4) of the optical frame that sees tags.
            settings: The noise models and the graph's size.
            camera_from_depth: The depth's optical frame (4, 4), if it is not the same frame.
            model: The surface that scans and depth frames are matched with. Without it they are
                ignored.
            start_covariance: Of the start pose (6, 6), if the robot is not on a level floor.
        """
        self._model = model if settings.on_model else None
        self._matches_depth = True
        self._slip: Array | None = WHEEL_SLIP if settings.level_floor else FREE_SLIP
        self.unmatched = 0
        """How many depth frames in a row have not fitted the model."""
        self._structure, self._matched = StructureBias(settings.structure_sigma), False
        self._tags, self._settings = TagFusion(tags, settings), settings
        self._camera_from_depth = np.eye(4) if camera_from_depth is None else camera_from_depth
        self._mount = pose_covariance(settings.mount_rotation_sigma, settings.mount_position_sigma)
        self._floor_z = float(map_from_base[2, 3])
        self._odom_from_base: Array | None = None
        self._motion = 0.0
        self.sweep, self._last_scan, self._scanned_moving = Sweep(), -math.inf, False
        self._last_sighting: dict[int, float] = {}
        self._waiting: dict[int, Frame] = {}
        self._views: list[View] = []
        sigmas = settings.delay_sigma, settings.readout_sigma
        timing = np.array([settings.camera_delay, settings.camera_readout])
        start = self._on_level_floor() if start_covariance is None else start_covariance
        self._graph = PoseGraph((map_from_base, start), (base_from_camera, self._mount))
        self._restart_filters(Timing(timing, np.diag(sigmas) ** 2))

    def place(self, pose: Pose2D) -> None:
        """Begin again from `pose`. What was learnt about the camera is kept."""
        self.finish()
        start = pose.matrix(self._floor_z), self._on_level_floor()
        self._graph, self._tags.outliers = PoseGraph(start, self.mounting()), {}
        self._restart_filters(self.timing())

    def use_walls(self, walls: Surface | None) -> None:
        """From now on match scans, and no frames, with what a lidar has mapped."""
        self._add_node()
        self._model, self._matches_depth = walls, False
        self._restart_filters(self.timing())

    def add_odometry(self, odom_from_base: Array, noise: Array | None = None) -> None:
        """Advance to this odometry pose (4, 4). The first call only sets the origin.

        `noise` (6, 6) is the step's covariance, if it is not that of wheels.
        """
        previous, self._odom_from_base = self._odom_from_base, odom_from_base
        if previous is None:
            return
        twist = difference(previous, odom_from_base)
        turn, distance = np.linalg.norm(twist.reshape(2, 3), axis=1)
        noise = odometry_noise(self._settings, twist) if noise is None else noise
        for ekf in (self._local, self._tracker):
            ekf.predict(invert(previous) @ odom_from_base, noise)
        self._motion += distance + turn
        self._travelled += distance
        if self._travelled >= self._settings.node_distance:
            self._add_node()

    def add_tags(
        self, sightings: Sequence[TagSighting], camera: Camera, velocity: Array | None = None
    ) -> None:
        """Fuse the tags of one image, stamped at the latest odometry pose.

        With the base's `velocity`, a twist (6,) for each second, the image may be older than that.
        """
        motion = None
        if velocity is not None:
            motion = Motion(velocity, odometry_noise(self._settings, velocity))
        for sighting in sightings:
            moved = self._motion - self._last_sighting.get(sighting.id, -np.inf)
            usable = sighting.id >= 0 and np.isfinite(sighting.corners).all()
            fresh, filters = usable and moved >= _REPEAT_MOTION, (self._local, self._tracker)
            if fresh and self._tags.fuse(*filters, self._seeds, sighting, camera, motion):
                self._last_sighting[sighting.id] = self._motion

    def add_scan(self, scan: Scan, velocity: Array | None = None) -> None:
        """Fuse a scan that is stamped at the latest odometry pose. `velocity` is as for tags."""
        self.sweep.begin(np.zeros(6) if velocity is None else velocity, self._tracker.sweep)
        # One on the move is blurred, so the first at rest counts however near it is.
        stopped = self._scanned_moving and self.sweep.stopped
        if self._fusion and (stopped or self._motion - self._last_scan >= _SCAN_MOTION):
            points, mount = self.sweep.points(scan), scan.base_from_lidar
            filters = self._local, self._tracker
            if found := self._fusion.fuse(*filters, points, ROBOT, mount, WHEEL_SLIP):
                self._matched = True
                # The blur of a scan on the move would pass for bent plate.
                if self.sweep.stopped:
                    self._structure.add(found.structure_variance)
                self._last_scan, self._scanned_moving = self._motion, not self.sweep.at_rest

    def add_look(self, frame: Frame) -> None:
        """Make an inspection node that holds `frame`."""
        self._fuse_depth(frame)
        self._add_node()
        self._waiting[self._graph.nodes[-1]] = frame
        if not self._settings.test_on_prune:
            self._release(self._graph.nodes[-1])

    def add_passing_frame(self, frame: Frame, velocity: Array | None = None) -> None:
        """Give a frame taken on the move the current pose. It gets no node.

        With a `velocity`, as for tags, its colour image is placed where the camera's delay puts it.
        """
        self._fuse_depth(frame)
        turn_rate = speed = 0.0
        if velocity is not None:
            turn_rate, speed = np.linalg.norm(velocity.reshape(2, 3), axis=1).tolist()
            mount = self.depth_mounting()
            back = perturb(np.eye(4), -self.timing().mean[0] * velocity)
            frame = frame.photographed_from(invert(mount) @ back @ mount)
        self._views.append(
            replace(self._view(frame, self._tracker), turn_rate=turn_rate, speed=speed)
        )

    def finish(self) -> None:
        """Release the looks that are still inside the horizon."""
        for node in list(self._waiting):
            self._release(node)

    def pop_views(self) -> list[View]:
        """The frames whose poses have become final since the last call."""
        views, self._views = self._views, []
        return views

    def estimate(self) -> tuple[Array, Array]:
        """`map_from_base` (4, 4) at the latest odometry pose, and its covariance (6, 6).

        Once a view has been matched, that includes the structure's own displacement from the
        model. A `View`'s does not, because its frame shows the same displaced structure.
        """
        bias = self._structure.covariance() if self._matched else 0.0
        return self._tracker.poses[ROBOT].copy(), self._tracker.covariance[:6, :6] + bias

    def mounting(self) -> tuple[Array, Array]:
        """`base_from_camera` (4, 4) as it is now believed to be, and its covariance (6, 6)."""
        return self._tracker.poses[MOUNT].copy(), self._tracker.covariance[6:12, 6:12].copy()

    def depth_mounting(self) -> Array:
        """The estimated pose (4, 4) of the depth's optical frame in the base frame."""
        return self._tracker.poses[MOUNT] @ self._camera_from_depth

    def timing(self) -> Timing:
        """The camera's delay and readout time, as they are now believed to be."""
        return self._local.timing

    def mapped_tags(self) -> list[Tag]:
        """Every tag that has been seen, listed or not, where it is now believed to be."""
        return self._tags.mapped(self._tracker)

    def tag_residuals(self) -> dict[int, TagResidual]:
        """The reprojection error and offset of every tag that has been seen, by id."""
        return self._tags.residuals(self._tracker)

    def _fuse_depth(self, frame: Frame) -> None:
        if self._fusion and self._matches_depth:
            # A large object can fill a frame, and pass for the floor. It cannot fill a scan.
            scanned = self._motion - self._last_scan < _SCAN_TRUSTED
            slip = None if scanned else self._slip
            points, offset = frame_points(frame), self._camera_from_depth
            self.unmatched += 1
            if self._fusion.fuse(self._local, self._tracker, points, MOUNT, offset, slip):
                self._matched, self.unmatched = True, 0

    def _add_node(self) -> None:
        graph, robot = self._graph, self._tracker.poses[ROBOT]
        map_from_local = robot @ invert(self._local.poses[ROBOT])
        for id, pose in self._local.poses.items():
            if isinstance(id, int) and id not in graph.tags:
                graph.add_tag(id, map_from_local @ pose, self._tags.priors.get(id))
        a, b = self._local.likelihood(self._seeds)
        structure = self._fusion.prior if self._fusion else None
        graph.add_node(robot, self._local.poses, a, b, self._on_floor(robot), structure)
        while len(graph.nodes) > self._settings.horizon:
            self._release(graph.nodes[0])
            graph.prune_node()
        for id in graph.tags[: -self._settings.max_tags]:
            # Doubled, because the correlations that are dropped here would be counted afresh.
            posterior = graph.posterior(graph.nodes[-1], [id])
            self._tags.priors[id] = posterior.poses[id], 2 * posterior.covariance[12:, 12:]
            graph.prune_tag(id)
        # Not in the graph: the timing is soon known so well that its correlations do not matter.
        times, covariance = self._local.timing
        covariance[0, 0] += min(_DELAY_DRIFT, self._settings.delay_sigma) ** 2
        self._restart_filters(Timing(times, covariance))

    def _on_level_floor(self) -> Array:
        """The covariance of a pose at which the robot was put down."""
        s = self._settings
        tilt, position = min(s.tilt_sigma, math.sqrt(_ON_FLOOR[0, 0])), s.start_position_sigma
        return np.diag([tilt, tilt, s.start_yaw_sigma, position, position, s.bump_sigma]) ** 2

    def _on_floor(self, map_from_base: Array) -> tuple[Array, Array] | None:
        """Bent plate tilts the robot quickly, but the floor as a whole is level."""
        if not self._settings.level_floor:
            return None
        return Pose2D.from_matrix(map_from_base).matrix(self._floor_z), _ON_FLOOR

    def _restart_filters(self, timing: Timing) -> None:
        self._tracker = self._graph.posterior(self._graph.nodes[-1], self._graph.tags)
        mount = self._tracker.poses[MOUNT]
        covariance = np.zeros((12, 12))
        covariance[:6, :6], covariance[6:, 6:] = _STANDING, self._mount
        self._local = Ekf({ROBOT: np.eye(4), MOUNT: mount}, covariance)
        self._local.timing = self._tracker.timing = timing
        self._local.sweep = self._tracker.sweep = self.sweep.timing
        self._seeds: dict[Hashable, tuple[Array, Array]] = {MOUNT: (mount, self._mount)}
        self._travelled = 0.0
        sigma = self._settings.structure_sigma
        self._fusion = self._model and ModelFusion(self._model, sigma, self._tracker, self._seeds)

    def _release(self, node: int) -> None:
        if node in self._waiting:
            self._views.append(self._view(self._waiting.pop(node), self._graph.posterior(node, [])))

    def _view(self, frame: Frame, posterior: Ekf) -> View:
        pose, covariance = posterior.camera_pose()
        shift = adjoint(invert(self._camera_from_depth))
        return View(frame, pose @ self._camera_from_depth, shift @ covariance @ shift.T)
