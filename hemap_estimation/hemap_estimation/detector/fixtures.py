"""What a clean space has and its model lacks, for a baseline."""

import numpy as np

from hemap_common.arrays import Array, State
from hemap_estimation.detector.maps.occupancy import LEAST_POINTS, VOXEL, viewpoints


def faint_fixtures(state: State) -> Array:
    """The points (K, 3) in a detector's `state` where several viewpoints showed something."""
    maps = (state.get(name, np.zeros(0, VOXEL)) for name in ("surfaces", "hardware"))
    return np.vstack([cells["point"][viewpoints(cells) >= LEAST_POINTS] for cells in maps])
