"""The Groot palette against the plugins' source."""

import re
from pathlib import Path
from xml.etree import ElementTree

from ament_index_python.packages import get_package_prefix, get_package_share_directory


def test_the_palette_has_every_node_and_port():
    headers = Path(get_package_prefix("hemap_behavior_tree"), "include/hemap_behavior_tree")
    files = "actions.hpp", "queries.hpp", "via_poses.hpp"
    source = "".join((headers / name).read_text() for name in files)
    declared = {
        body.split()[0]: set(re.findall(r'BT::(Input|Output)Port<.*?>\("(\w+)"', body))
        for body in source.split("\nclass ")[1:]
    }
    palette = Path(get_package_share_directory("hemap_behavior_tree"), "hemap_tree_nodes.xml")
    common = {"server_name", "server_timeout", "service_name", "error_code"}
    listed = {
        node.get("ID"): {
            (port.tag.removesuffix("_port").title(), port.get("name"))
            for port in node
            if port.get("name") not in common
        }
        for node in ElementTree.parse(palette).find("TreeNodesModel")
    }
    assert listed == declared
