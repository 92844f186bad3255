"""Tests on real ROS. `make test-nodes` and `make test-system` run them; plain pytest cannot."""

import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

sys.path.insert(0, str(Path(__file__).parent))

collect_ignore = []
if not (find_spec("rclpy") and getattr(find_spec("hemap_interfaces"), "origin", None)):
    collect_ignore = ["nodes", "system", "gazebo"]
elif not find_spec("launch_ros"):
    collect_ignore = ["system", "gazebo"]


@pytest.fixture(scope="module")
def ros():
    """Not for longer: Fast DDS would go on writing to the ports of nodes that were killed."""
    import rclpy
    from rclpy.signals import SignalHandlerOptions

    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    yield
    rclpy.shutdown()
