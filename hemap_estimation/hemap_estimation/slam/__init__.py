"""Hierarchical SLAM on SE(3): a local EKF between the nodes of a sparse pose graph."""

from hemap_estimation.settings.slam import SlamSettings
from hemap_estimation.slam.hierarchy import Slam
from hemap_estimation.slam.tag_fusion import TagResidual

__all__ = ["Slam", "SlamSettings", "TagResidual"]
