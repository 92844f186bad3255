"""The planner node for a drone or an arm, whose own controller would serve its goals."""

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped

from hemap_common.ros.geometry import matrix, pose_message
from hemap_common.ros.node import LATCHED
from hemap_interfaces.action import NextRegion, PickWaypoint, WayHome
from hemap_interfaces.msg import Entropy, Place, Progress
from hemap_interfaces.srv import StartPlan
from hemap_planner.mission import CameraPose
from hemap_site.builtin import stiffened_tank
from hemap_site.store import save_site


def test_goals_carry_the_height_and_tilt_and_a_loss_is_told(probe, start_node, tmp_path):
    tank = stiffened_tank()
    parameters = {"site": save_site(tank, tmp_path / "tank"), "carrier.kind": "free"}
    patches, (first, second, _) = tank.space.patches, tank.space.compartments
    poses = probe.node.create_publisher(PoseWithCovarianceStamped, "hemap/pose", LATCHED)
    entropies = probe.node.create_publisher(Entropy, "hemap/entropy", LATCHED)
    places = probe.node.create_publisher(Place, "hemap/place", LATCHED)
    pose = PoseWithCovarianceStamped()
    pose.pose.pose = pose_message(CameraPose(*first.centre, 0.0, 0.5).matrix())
    poses.publish(pose)
    left = 0.1 * (patches.region == 1)
    entropies.publish(Entropy(mission="drone", site=tank.fingerprint, patches=left.tolist()))
    with start_node("hemap_planner.ros.planner_node", **parameters):
        assert probe.transition("hemap_planner", "configure")
        assert probe.transition("hemap_planner", "activate")
        progress = probe.listen(Progress, "hemap/progress")
        probe.call(StartPlan, "hemap/start_plan", mission="drone")
        assert probe.act(NextRegion, "hemap/next_region").region == second.name
        goals = probe.act(PickWaypoint, "hemap/pick_waypoint", region=second.name).goals
        path = np.array([first.centre, *(matrix(goal.pose)[:3, 3] for goal in goals)])
        assert tank.surface.visible(path[:-1], path[1:]).all()
        assert tank.space.compartment_at(path[-1]) == 1
        assert matrix(goals[-1].pose)[2, 0] < -0.15

        places.publish(Place(lost=True))
        while probe.act(WayHome, "hemap/way_home").goals:
            places.wait_for_all_acked()
        assert progress.last(lambda message: message.finished).finished == "lost"
    for publisher in (poses, entropies, places):
        probe.node.destroy_publisher(publisher)
