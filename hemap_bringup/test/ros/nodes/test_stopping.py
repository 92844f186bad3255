import threading

from hemap_common.ros.node import ManagedNode


def test_a_node_stops_only_once_its_handlers_have_returned(ros):
    node, computed, returned = ManagedNode("stopping"), threading.Event(), []
    node.spawn(lambda: returned.append(computed.wait()))
    threading.Timer(0.2, computed.set).start()
    node.stop()
    assert returned == [True]
    node.destroy_node()
