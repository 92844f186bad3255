"""What a clean space has and its model lacks, by the vote of many frames.

A thing that is just too faint for a finding on one visit is a finding on the next. A baseline must
know it, so no frame's noise is allowed for here: noise loses the vote.
"""

import numpy as np

from hemap_common.arrays import Array, State
from hemap_estimation.detector.clustering import voxels
from hemap_estimation.detector.comparison import FAR, Comparison
from hemap_estimation.detector.sightings import VOXEL
from hemap_estimation.detector.stand_off import StandOffTest

_RANGE = 1.3
"""Metres. Farther off, a frame's errors are too much like the next one's."""
_HIDDEN = 0.05
"""Metres before a place from which a reading is of something else, and has no vote."""
_LEAD, _AGAINST = 3, 2
"""The lead in votes that makes a fixture, and the votes of a frame that sees past it."""


class FixtureVote:
    def __init__(self, test: StandOffTest) -> None:
        self._test = test
        self._table = np.empty((0, 4))
        """A place in the model, and its lead."""

    def update(self, frame: Comparison) -> None:
        table = np.vstack([self._table, np.insert(self._candidates(frame), 3, 0, axis=1)])
        table = table[voxels(table[:, :3], VOXEL)[0]]
        rows, columns, depth, inside = frame.project(table[:, :3])
        measured, height, cosine = (image[rows, columns] for image in frame.residuals)
        inside &= (depth < _RANGE) & (measured > np.maximum(depth - _HIDDEN, 0))
        # For it, if the reading is nearer to it than to the structure behind it.
        table[:, 3] += inside * np.where((measured - depth) * cosine < height, 1, -_AGAINST)
        self._table = table[table[:, 3] > 0]

    def state(self) -> State:
        return {"fixture_votes": self._table.copy()}

    def restore(self, state: State) -> None:
        self._table = state.get("fixture_votes", np.empty((0, 4)))

    def _candidates(self, frame: Comparison) -> Array:
        """Readings (N, 3) that are clear of the structure."""
        tolerances, (depth, height, _) = self._test.tolerances, frame.residuals
        plain = (depth > 0) & (depth < _RANGE) & ~frame.mixed & (frame.smear == FAR)
        points = frame.points(*np.nonzero(plain & (height > tolerances.wall)))
        points = points[voxels(points, VOXEL)[0]]
        distance = self._test.structure.nearest(points).distance
        return points[(distance > [tolerances.wall, tolerances.fitting]).all(axis=1)]


def elected(state: State) -> Array:
    """The fixtures (K, 3) in a detector's state; none if it took no vote."""
    table = state.get("fixture_votes", np.empty((0, 4)))
    return table[table[:, 3] >= _LEAD, :3]
