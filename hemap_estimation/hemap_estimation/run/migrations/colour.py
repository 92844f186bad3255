"""The colour detector's state as release 70f2a13 stored it, so that a run resumes."""

from collections.abc import Sequence

import numpy as np

from hemap_common.arrays import State
from hemap_estimation.detector.maps.occupancy import VOXEL, WELL_SEEN
from hemap_estimation.results import Finding
from hemap_site.resolution import SMALLEST


def upgraded_colour(state: State, blank: State, findings: Sequence[Finding]) -> State:
    """A stored detector `state` with its `findings` by colour as voxels that no frame erases.

    Its photographic plan stays. What its rules cleared is searched again, since the network did
    not see it. `blank` is the state of a detector that has seen nothing.
    """
    if "hardware" in state or "hardware" not in blank:
        return state
    points = [np.empty((0, 3))]
    for finding in (own for own in findings if own.by_colour):
        axes = (np.linspace(-side / 2, side / 2, int(side / SMALLEST) + 2) for side in finding.size)
        points.append(finding.position + np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 3))
    cells = np.zeros(sum(map(len, points)), VOXEL)
    cells["point"], cells["earlier"], cells["viewpoints"] = np.vstack(points), WELL_SEEN, 2
    return blank | state | {"hardware": cells}
