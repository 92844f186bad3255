"""The SLAM node's side of its exchange with the detector."""

from collections.abc import Callable, Iterable
from typing import cast

from hemap_common.ros.clients import wait_until
from hemap_common.ros.failures import Failure
from hemap_common.ros.node import ManagedNode
from hemap_estimation.observations import View
from hemap_estimation.ros.messages.inspection_nodes import MessageFrame, uncertain_pose_message
from hemap_interfaces.msg import DetectorStatus, InspectionNode

_BACKLOG = 2
"""The untested frames at which no more are taken on the move."""
_TIMEOUT = 120.0
"""Seconds. A first update on a small computer also compiles the detector's kernels."""


class DetectorLink:
    """Sends inspection nodes, and knows how many the detector has yet to test."""

    def __init__(self, node: ManagedNode) -> None:
        self._node = node
        self._sent = 0
        self._status = DetectorStatus()
        self._publisher = node.create_publisher(InspectionNode, "hemap/inspection_nodes", 20)
        node.create_subscription(DetectorStatus, "hemap/detector_status", self._on_status, 10)

    def reset(self) -> None:
        """Stop waiting for nodes that were sent before now."""
        self._status = DetectorStatus(sequence=self._sent)

    def keeping_up(self) -> bool:
        """False when a frame taken on the move would only delay the next look."""
        return self._sent - self._status.sequence < _BACKLOG

    def send(self, views: Iterable[View]) -> None:
        for view in views:
            message = cast(MessageFrame, view.frame).message
            self._sent += 1
            message.sequence, message.turn_rate = self._sent, view.turn_rate
            message.speed = view.speed
            message.pose = uncertain_pose_message(view.map_from_camera, view.covariance)
            self._publisher.publish(message)

    @property
    def status(self) -> DetectorStatus:
        return self._status

    def wait(self, interrupt: Callable[[], None]) -> DetectorStatus:
        """Block until every node sent so far has been tested."""
        sent = self._sent
        if not wait_until(lambda: self._status.sequence >= sent, _TIMEOUT, interrupt):
            failure = Failure("NODE_LOST", f"The detector has tested no frame for {_TIMEOUT:g} s.")
            self._node.report_fault(failure)
            raise failure
        return self._status

    def _on_status(self, status: DetectorStatus) -> None:
        self._status = status
