"""Neighbouring objects that were gathered into one suspect, told apart again."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from hemap_common.arrays import Array
from hemap_estimation.detector.clustering import cluster, components
from hemap_estimation.detector.sightings import Sighting
from hemap_estimation.detector.suspects import Suspect

_TOUCHING = 0.04
"""Metres between patches that are neighbours."""
_CLOSE = 0.8
"""Metres of range within which noise does not bridge the gap between two objects."""
_LEAST_SHARE = 0.25
"""A smaller share of a sighting may be only the noise around an object."""
_LEAST_BODY = 0.1
"""Of the points. A smaller body may be a corner of the other, seen past an edge."""
_SADDLE, _BODY = 0.015, 0.035
"""Metres above a suspect's lowest reading: what is too low to join two bodies, and a body."""


def by_bare_floor(suspect: Suspect, patches: Array, bare: Array) -> list[Suspect]:
    """Its parts on each stretch of `patches` (M, 2) between those (M,) that were seen `bare`."""
    if bare.all():
        return []
    # A gap that was not seen bare parts nothing, if any frame showed something in it. From close
    # by, a thin tool that falls between two patches is seen to be in one piece too.
    empty = KDTree(patches[bare])
    ground = [patches[~bare]]
    for sighting in suspect.sightings:
        plan = sighting.points[:, :2]
        ground.append(plan[(sighting.range < _CLOSE) | (empty.query(plan)[0] > _TOUCHING)])
    tree = KDTree(np.vstack(ground))
    stretches = components(tree.n, tree.query_pairs(_TOUCHING, output_type="ndarray"))
    # What has no patch under it cannot lie there by itself. A point off all ground gets index n.
    stretches[~np.isin(stretches, stretches[: len(ground[0])])] = -1
    stretches = np.append(stretches, -1)
    return _parts(
        suspect, lambda p: stretches[tree.query(p[:, :2], distance_upper_bound=_TOUCHING / 2)[1]]
    )


def by_bodies(suspect: Suspect, distance: float) -> list[Suspect]:
    """Its tall parts that are `distance` metres apart, and joined only by something flat."""
    # Where nothing at all was seen between them, the middle of one object may be hidden.
    if cluster(suspect.points * [1, 1, 0], distance).max() > 0:
        return []
    heights = suspect.points[:, 2] - np.quantile(suspect.points[:, 2], 0.02)
    raised = suspect.points[heights > _SADDLE]
    # In plan: one body above another is one object, whose middle is hidden.
    labels = cluster(raised * [1, 1, 0], distance)
    tall = np.isin(labels, labels[heights[heights > _SADDLE] > _BODY])
    tall &= np.bincount(labels)[labels] > _LEAST_BODY * len(raised)
    if len(np.unique(labels[tall])) < 2:
        return []
    tree = KDTree(raised[tall])
    return _parts(suspect, lambda points: labels[tall][tree.query(points)[1]])


def _parts(suspect: Suspect, label: Callable[[Array], Array]) -> list[Suspect]:
    """Each sighting's points and evidence, shared out by `label`, which is -1 for no part."""
    parts: dict[int, list[Sighting]] = defaultdict(list)
    for sighting in suspect.sightings:
        labels = label(sighting.points)
        for part in np.unique(labels[labels >= 0]).tolist():
            if (share := float(np.mean(own := labels == part))) > _LEAST_SHARE:
                points, nats = sighting.points[own], share * sighting.evidence
                parts[part].append(replace(sighting, points=points, evidence=nats))
    return [Suspect(sightings) for sightings in parts.values()]
