"""The SLAM of a camera that moves in six degrees of freedom, with no lidar and no tags."""

import numpy as np

from hemap_common.arrays import Array
from hemap_common.geometry.surface import Surface
from hemap_estimation.settings.slam import SlamSettings
from hemap_estimation.slam.ekf import pose_covariance
from hemap_estimation.slam.hierarchy import Slam
from hemap_site.tags.layout import TagLayout

_START = pose_covariance(0.05, 0.05)
_LOST_SIGMA = 0.25
"""Metres of uncertainty from which a frame could fit the wrong rib."""
_FREE = {"level_floor": False, "mount_position_sigma": 1e-4, "mount_rotation_sigma": 1e-4}


class FreeCameraSlam(Slam):
    """The camera is the SLAM's robot: its odometry and its estimate are of the optical frame."""

    def __init__(
        self, model: Surface, map_from_camera: Array, settings: SlamSettings, slips: bool = True
    ) -> None:
        """`map_from_camera` (4, 4) is the first pose, good to about 5 cm and 0.05 rad.

        If the odometry `slips`, a frame that fits badly is matched again from a wider guess. Among
        evenly spaced stringers that can find the wrong one, so leave it off where motion is known.
        """
        no_tags, own = TagLayout("36h11", 1.0, ()), settings.model_copy(update=_FREE)
        super().__init__(
            no_tags, map_from_camera, np.eye(4), own, model=model, start_covariance=_START
        )
        self._slip = self._slip if slips else None

    @property
    def too_uncertain(self) -> bool:
        """Whether the position is so uncertain that no later frame can be trusted to mend it."""
        return bool(np.linalg.eigvalsh(self.estimate()[1][3:, 3:])[-1] > _LOST_SIGMA**2)
