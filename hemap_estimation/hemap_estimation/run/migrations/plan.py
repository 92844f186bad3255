"""The plan of a run from a release that knew only the robot's floor."""

import numpy as np

from hemap_common.arrays import State


def upgraded_plan(stored: State) -> State:
    """A plan's arrays, with those that its release did not store."""
    missing = {"whole": np.array(False), "beyond": np.empty((0, 4))}
    return missing | {"structure": stored["occupied"]} | stored
