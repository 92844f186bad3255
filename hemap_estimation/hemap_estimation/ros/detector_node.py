"""The detector node: inspection nodes in; entropy, belief, findings and the run folder out."""

import array
import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from sensor_msgs.msg import PointCloud2
from visualization_msgs.msg import MarkerArray

from hemap_common.arrays import Array, State
from hemap_common.errors import InputError
from hemap_common.ros.failures import Failure
from hemap_common.ros.geometry import cloud_message, planar_pose, seconds
from hemap_common.ros.node import LATCHED, ManagedNode
from hemap_common.ros.process import run_nodes
from hemap_common.ros.servers import serve
from hemap_common.settings import StageSettings, setting
from hemap_estimation.detector import make_detector
from hemap_estimation.observations import Frame, View
from hemap_estimation.place.ledger import Ledger
from hemap_estimation.results import Belief, Place
from hemap_estimation.ros.messages import belief_messages
from hemap_estimation.ros.messages.inspection_nodes import view_from
from hemap_estimation.ros.messages.place_messages import place_from
from hemap_estimation.run import RunWriter
from hemap_estimation.run.site_links import save_baseline
from hemap_estimation.settings import EstimationSettings
from hemap_interfaces import msg
from hemap_interfaces.msg import DetectorStatus, Entropy, FindingArray, InspectionNode, Progress
from hemap_interfaces.srv import AcceptBaseline, CloseRun, OpenRun
from hemap_site import store
from hemap_site.exclusions.assets import asset_folder
from hemap_site.exclusions.baseline import describe, pop_baseline
from hemap_site.reference import reference_cloud
from hemap_site.ros.node import NodeSettings

_OBSTACLE_PERIOD, _ENTROPY_PERIOD = 0.5, 1.0
"""Seconds. The planner may choose before a look is tested, from the frames on the way to it."""


class _PlannerState:
    """Stored with the belief, since the planner's host may have no access to the run folder."""

    def __init__(self) -> None:
        self.data = b""

    def state(self) -> State:
        return {"packed": np.frombuffer(self.data, np.uint8)}

    def restore(self, state: State) -> None:
        self.data = state["packed"].tobytes()


class _CarrierSettings(StageSettings):
    kind: Literal["robot", "free", "pole"] = setting(
        "robot", "As the planner's: any but a robot inspects the whole space"
    )


class DetectorNodeSettings(NodeSettings):
    carrier: _CarrierSettings = _CarrierSettings()


class DetectorNode(ManagedNode):
    """Everything that touches the run is done on the worker, in the order of its arrival."""

    def __init__(self, **options: Any) -> None:
        super().__init__("hemap_detector", **options)
        self._own = self.declare_settings(DetectorNodeSettings)
        self._declared = self.declare_settings(EstimationSettings)
        self._run: RunWriter | None = None
        self._ledger: Ledger | None = None
        self._place = Place(confirmed=math.inf)
        """Until a SLAM says otherwise: the poses may come from another."""
        self._mission = ""
        self._planner = _PlannerState()
        self._findings, self._entropy_time = 0, -math.inf
        self._obstacles: Array = np.empty((0, 3))

    def configure(self) -> None:
        self._site, self._settings = self._own.read().load_site(), self._declared.read()
        robot = self._own.read().carrier.kind == "robot"
        self._cloud = reference_cloud(self._site, self._settings.reference, robot=robot)
        self._rehearse()

    def _rehearse(self) -> None:
        """Test a made-up frame on a spare detector.

        The first update imports and compiles, which stalls every node in this process.
        """
        site, mounting = self._site, self._settings.camera
        camera, pose = (
            mounting.model(),
            site.start.matrix(site.floor_z) @ mounting.base_from_camera(),
        )
        depth = site.surface.render(camera, pose).distance.astype(np.float32)
        depth[-60:-20, 190:230] *= 0.8  # An object, so that the code for findings runs too.
        detector = make_detector(site, self._cloud, self._settings)
        detector.update(View(Frame(0.0, depth, camera), pose, 1e-4 * np.eye(6)))
        detector.belief()

    def connect(self) -> None:
        self._status = self.create_publisher(DetectorStatus, "hemap/detector_status", 10)
        self._entropy = self.create_publisher(Entropy, "hemap/entropy", LATCHED)
        self._found = self.create_publisher(FindingArray, "hemap/findings", LATCHED)
        self._markers = self.create_publisher(MarkerArray, "hemap/finding_markers", LATCHED)
        self._belief = self.create_publisher(PointCloud2, "hemap/belief", LATCHED)
        self._obstacle_cloud = self.create_publisher(PointCloud2, "hemap/obstacles", LATCHED)
        self._follow(InspectionNode, "hemap/inspection_nodes", self._test)
        self._follow(Progress, "hemap/progress", self._note_progress)
        self._follow(PoseWithCovarianceStamped, "hemap/pose", self._note_pose)
        self.create_subscription(msg.Place, "hemap/place", self._on_place, LATCHED)
        # Sent again and again, because a costmap forgets its obstacles when it is cleared.
        self.create_timer(_OBSTACLE_PERIOD, self._publish_obstacles)
        serve(
            self, OpenRun, "hemap/open_run", lambda *call: self.submit(self._open, *call).result()
        )
        serve(
            self,
            CloseRun,
            "hemap/close_run",
            lambda request, _: self.submit(self._close, request).result(),
        )

        serve(
            self,
            AcceptBaseline,
            "hemap/accept_baseline",
            lambda *call: self.submit(self._accept_baseline, *call).result(),
        )

    def deactivate(self) -> None:
        self.post(self._abandon, "The detector was stopped.")

    def _follow(self, kind: type, topic: str, work: Callable[[RunWriter, Any], None]) -> None:
        def if_open(message: Any) -> None:
            if self._run is not None:
                work(self._run, message)

        def queue(message: Any) -> None:
            if self.active:
                self.post(if_open, message)

        self.create_subscription(kind, topic, queue, 20)

    def _open(self, request: OpenRun.Request, response: OpenRun.Response) -> None:
        if not request.folder:
            raise InputError("The run has no folder. Name one.")
        # Only a mission node that died leaves a run open.
        self._abandon("Another mission began.")
        self.clear_fault()
        run = RunWriter(
            Path(request.folder).expanduser().resolve(),
            self._site,
            self._cloud,
            make_detector(self._site, self._cloud, self._settings),
            self._settings,
            json.loads(request.source or "{}"),
            request.resume,
            request.force,
        )
        self._run, self._mission, self._planner = run, request.mission, _PlannerState()
        run.attach("planner", self._planner)
        self._ledger = Ledger(run, run.warn, self._place)
        run.attach("ledger", self._ledger)
        self._note_obstacles(run)
        self._publish_belief(run)
        response.folder = str(run.folder)
        response.planner_state = array.array("B", self._planner.data)

    def _close(self, request: CloseRun.Request) -> None:
        run, self._run = self._run, None
        if run is None:
            raise Failure("NO_MISSION", "The detector has no run open.")
        with run:
            self._close_ledger()
            for warning in request.warnings:
                run.warn(warning)
            if request.tags:
                run.set_tags(
                    {
                        tag.id: (
                            tag.residual,
                            tag.sightings,
                            None if math.isnan(tag.shift) else tag.shift,
                        )
                        for tag in request.tags
                    }
                )
            self._publish_belief(run)
            (run.finish if request.complete else run.close)(request.reason)

    def _accept_baseline(
        self, request: AcceptBaseline.Request, response: AcceptBaseline.Response
    ) -> None:
        if request.undo == bool(request.run):
            raise InputError("Name a run, or ask to undo, but not both.")
        if not (folder := self._own.read().site):
            raise InputError("The built-in site has no folder to keep a baseline in.")
        site, source = Path(folder).expanduser(), Path(request.run).expanduser()
        if request.undo:
            with store.editing(site):
                pop_baseline(asset_folder(site, self._site.asset))
        else:
            save_baseline(source, site, self._site.asset)
        self._site = self._own.read().load_site()
        response.description = describe(self._site.baseline)

    def _abandon(self, reason: str) -> None:
        run, self._run = self._run, None
        if run is not None:
            self._close_ledger()
            run.close(reason)

    def _close_ledger(self) -> None:
        ledger, self._ledger = self._ledger, None
        if ledger:
            ledger.close()

    def _on_place(self, message: msg.Place) -> None:
        self.post(self._note_place, place_from(message))

    def _note_place(self, place: Place) -> None:
        before, self._place = self._place, place
        if self._run and self._ledger:
            self._ledger.note(place)
            if place.revoked != before.revoked:
                self._note_obstacles(self._run)
                self._publish_belief(self._run)

    def _test(self, run: RunWriter, node: InspectionNode) -> None:
        try:
            assert self._ledger
            self._ledger.update(view_from(node))
            self._note_obstacles(run)
            if node.look or node.glance:
                self._publish_belief(run)
            elif abs(seconds(self.header().stamp) - self._entropy_time) >= _ENTROPY_PERIOD:
                self._publish_entropy(run, run.belief())
        except Exception as error:
            # Before the status, so that no look is taken for a success.
            self.report_fault(error)
        self._status.publish(
            DetectorStatus(sequence=node.sequence, coverage=run.coverage(), findings=self._findings)
        )

    def _note_progress(self, run: RunWriter, progress: Progress) -> None:
        if progress.mission != self._mission:
            return
        index = self._site.graph.names.index
        run.set_blocked({(index(edge.source), index(edge.target)) for edge in progress.blocked})
        if progress.state:
            self._planner.data = bytes(progress.state)
            run.end_step(index(progress.region), progress.time)

    def _note_pose(self, run: RunWriter, message: PoseWithCovarianceStamped) -> None:
        run.add_pose(planar_pose(message.pose.pose))

    def _note_obstacles(self, run: RunWriter) -> None:
        points = run.obstacles()
        self._obstacles = np.column_stack([points, np.full(len(points), self._site.floor_z)])
        self._publish_obstacles()

    def _publish_obstacles(self) -> None:
        if self.active:
            self._obstacle_cloud.publish(cloud_message(self.header(), self._obstacles))

    def _publish_entropy(self, run: RunWriter, belief: Belief) -> None:
        header, cloud, entropy = self.header(), self._cloud, run.entropy()
        self._entropy_time = seconds(header.stamp)
        names = self._site.space.names if cloud.whole else self._site.graph.names
        regions = cloud.per_region(entropy * cloud.inspectable, len(names))
        self._entropy.publish(
            Entropy(
                header=header,
                mission=self._mission,
                site=self._site.fingerprint,
                patches=_floats(entropy),
                cleared=array.array("B", belief.cleared.tobytes()),
                flat=_floats(belief.flat_entropy),
                flat_size=belief.flat.size if belief.flat else 0.0,
                regions=regions.tolist(),
                coverage=belief.coverage,
            )
        )

    def _publish_belief(self, run: RunWriter) -> None:
        header, cloud, belief = self.header(), self._cloud, run.belief()
        self._publish_entropy(run, belief)
        findings = belief_messages.findings_message(header, self._site, belief)
        self._findings = len(findings.findings)
        self._found.publish(findings)
        self._markers.publish(belief_messages.markers_message(findings, belief))
        self._belief.publish(belief_messages.belief_cloud_message(header, cloud, belief))


def _floats(values: Array | None) -> "array.array[float]":
    return array.array("f", b"" if values is None else values.astype(np.float32).tobytes())


def main() -> int:
    return run_nodes(DetectorNode)
