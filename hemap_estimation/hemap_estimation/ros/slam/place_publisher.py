"""The SLAM node's word on whether the robot is lost."""

from hemap_common.ros.node import LATCHED, ManagedNode
from hemap_estimation.results import Place
from hemap_estimation.ros.messages.place_messages import place_message
from hemap_interfaces import msg


class PlacePublisher:
    def __init__(self, node: ManagedNode) -> None:
        self._node, self.place = node, Place()
        self._publisher = node.create_publisher(msg.Place, "hemap/place", LATCHED)

    def publish(self, place: Place) -> None:
        before, self.place = self.place, place
        if place.lost and not before.lost:
            self._node.get_logger().warning("The robot is lost. It gives no evidence until found.")
        elif before.lost and not place.lost:
            self._node.get_logger().info("The robot knows where it is again.")
        self._publisher.publish(place_message(self._node.header(), place))
