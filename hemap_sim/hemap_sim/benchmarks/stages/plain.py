"""Slow, obvious versions of fast stages: the benchmark's baseline and the tests' oracle."""

import numpy as np

from hemap_common.arrays import Array
from hemap_planner.carriers.carrier import Carrier
from hemap_planner.viewpoints.viewshed import Viewshed
from hemap_planner.viewpoints.visibility import VisibilityScorer


def score_each_in_turn(
    carrier: Carrier, scorer: VisibilityScorer, poses: Array, entropy: Array
) -> Array:
    """Nats (K,): for each pose, cast a ray to every target in its view, and keep nothing."""
    table, gains = scorer.gain_table(entropy), []
    for pose in map(carrier.pose, poses):
        place = carrier.place(pose)
        all_round = Viewshed(*scorer.targets.resolvable(place), len(carrier.directions))
        in_view = all_round.seen(carrier.nearest_direction(pose))
        clear = scorer.targets.unobstructed(carrier.eyes(place), all_round.targets[in_view])
        gains.append(all_round.values(table)[in_view][clear].sum())
    return np.array(gains)
