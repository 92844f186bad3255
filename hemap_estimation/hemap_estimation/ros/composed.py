"""The SLAM and the detector in one process. Component containers load only C++."""

from hemap_common.ros.process import run_nodes
from hemap_estimation.ros.detector_node import DetectorNode
from hemap_estimation.ros.slam_node import SlamNode


def main() -> int:
    return run_nodes(SlamNode, DetectorNode)
