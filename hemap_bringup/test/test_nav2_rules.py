"""The shipped trees against the shipped parameters, with one setting at a time made wrong."""

from pathlib import Path

import pytest
import yaml

from hemap_bringup.ros.health.nav2_rules import base_frames, setting_faults, tree_nodes

ROOT = Path(__file__).parents[2]
TREES = ROOT / "hemap_behavior_tree/trees"
SHIPPED = yaml.safe_load((ROOT / "hemap_bringup/params/nav2_params.yaml").read_text())


def read(path):
    return tree_nodes(path, lambda package: ROOT / package)


def parameters(**changes):
    def parameter(node, name):
        value = SHIPPED
        for key in [*node.split("/"), "ros__parameters", *name.split(".")]:
            value = value.get(key)
        return changes.get(name, value)

    return parameter


@pytest.mark.parametrize("tree", sorted(path.name for path in TREES.glob("*.xml")))
def test_what_is_shipped_has_no_fault(tree):
    assert not list(setting_faults(parameters(), read(TREES / tree)))
    frames = base_frames(parameters(robot_base_frame="a", base_frame_id="a"), read(TREES / tree))
    assert list(frames.values()) == ["a"] * 5


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("default_server_timeout", 20, "20 ms"),
        ("plugin_lib_names", ["nav2_spin_action_bt_node"], "hemap_bt_nodes"),
        ("goal_checker_plugins", ["general_goal_checker"], "'goal_checker'"),
        ("goal_checker.xy_goal_tolerance", 0.25, "0.25 m"),
        ("planner_plugins", ["Smac"], "'GridBased'"),
        ("controller_plugins", ["MPPI"], "'FollowPath'"),
    ],
)
def test_a_wrong_setting_is_named_alone(name, value, words):
    (fault,) = setting_faults(parameters(**{name: value}), read(TREES / "inspect.xml"))
    assert name in fault and words in fault


def test_a_users_tree_is_judged_by_its_own_names(tmp_path):
    (tmp_path / "main.xml").write_text('<root><include path="part.xml"/></root>')
    (tmp_path / "part.xml").write_text(
        '<root><include path="main.xml"/><include path="elsewhere.xml"/><RemovePassedGoals/>'
        '<FollowPath controller_id="MPPI" goal_checker_id="{chosen}"/></root>'
    )
    tree = read(tmp_path / "main.xml")
    assert not list(setting_faults(parameters(controller_plugins=["MPPI"]), tree))
    assert "'MPPI'" in "".join(setting_faults(parameters(), tree))
    frames = base_frames(lambda node, name: None, tree)
    assert frames == {"RemovePassedGoals's port robot_base_frame": "base_link"}
