"""What robot.launch.py gives the drivers, and how the SLAM pairs the images that they send."""

import math

import numpy as np
import pytest
from launch import LaunchContext
from stack import Stack, simulation

from hemap_bringup.ros import driver_launching
from hemap_common.errors import InputError
from hemap_common.ros.geometry import matrix, seconds
from hemap_interfaces.msg import InspectionNode

LEAD = 0.08


def context_with(**given):
    context = LaunchContext()
    for name, (values, _) in driver_launching.DRIVER_ARGUMENTS.items():
        context.launch_configurations[name] = values if isinstance(values, str) else values[0]
    context.launch_configurations.update(given)
    return context


@pytest.mark.parametrize(
    ("name", "text"),
    [("camera_exposure", "10"), ("camera_gain", "high"), ("camera_projector", "-1")],
)
def test_a_bad_camera_argument_is_named(name, text):
    context = context_with(base="none", **{name: text})
    with pytest.raises(InputError, match=f"{name}:={text}"):
        next(driver_launching.drivers(context, None, None))


def test_colour_that_is_stamped_apart_from_depth_is_placed_where_it_was_taken(
    ros, two_rooms_folder, tmp_path
):
    with simulation(site=two_rooms_folder, objects="none", colour_lead=LEAD), Stack() as stack:
        heard = stack.listen(InspectionNode, "hemap/inspection_nodes")
        result = stack.inspect(tmp_path / "run", steps=2)
        assert result.error_code == result.NONE, result.error_msg
        assert not result.findings and stack.mishaps() == (0, 0, 0)
    nodes = [node for node in heard if node.colour.data]
    assert len(nodes) > 0.8 * len(heard)
    leads = [seconds(n.depth.header.stamp) - seconds(n.colour.header.stamp) for n in nodes]
    assert leads == pytest.approx([LEAD] * len(nodes))
    turning = [node for node in nodes if node.turn_rate > 0.5]
    turns = [math.acos((matrix(n.depth_from_colour)[:3, :3].trace() - 1) / 2) for n in turning]
    assert len(turning) >= 3
    assert np.median(np.divide(turns, [n.turn_rate for n in turning])) == pytest.approx(LEAD, 0.3)
