import numpy as np
from std_msgs.msg import Header

from hemap_estimation.results import Belief, Finding
from hemap_estimation.ros.messages.belief_messages import (
    belief_cloud_message,
    findings_message,
    markers_message,
)


def test_rviz_shows_viewpoints_and_surface_with_no_depth(two_rooms):
    cloud, size = two_rooms.patches, np.full(3, 0.04)
    findings = [Finding(np.array([1, 1, 0.02]), size, 0.9, viewpoints=count) for count in (0, 4)]
    nothing = np.zeros(len(cloud))
    blind = cloud.inspectable & (cloud.points[:, 0] < 1)
    belief = Belief(findings, nothing, nothing + np.inf, nothing > 0, 0.03, 0.08, 0.0, blind)

    markers = markers_message(findings_message(Header(), two_rooms, belief), belief).markers
    assert [(each.id, each.text) for each in markers if each.text] == [(2, "seen from 4 places")]

    message = belief_cloud_message(Header(), cloud, belief)
    column = [field.name for field in message.fields].index("rgb")
    colours = np.frombuffer(message.data, "<u4").reshape(len(cloud), -1)[:, column]
    np.testing.assert_array_equal(colours == colours[blind][0], blind)
