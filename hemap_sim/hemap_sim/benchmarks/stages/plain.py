"""Slow, obvious versions of fast stages: the benchmark's baseline and the tests' oracle."""

import numpy as np

from hemap_common.arrays import Array
from hemap_planner.viewpoints.visibility import VisibilityScorer


def score_each_in_turn(scorer: VisibilityScorer, poses: Array, entropy: Array) -> Array:
    """Nats (K,): for each pose, cast a ray to every target in its view, and keep nothing."""
    table = scorer.gain_table(poses, entropy)
    gains = []
    for x, y, yaw in poses:
        targets, levels, (in_view,) = scorer.resolvable(x, y, np.array([yaw]))
        targets, levels = targets[in_view], levels[in_view]
        gains.append(table[levels, targets][scorer.unobstructed(x, y, targets)].sum())
    return np.array(gains)
