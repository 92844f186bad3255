"""Shares the regions among carriers that work at once, with no word between them."""

import numpy as np
from scipy.sparse.csgraph import dijkstra

from hemap_common.arrays import Array
from hemap_common.errors import InputError
from hemap_planner.carriers.carrier import Carrier


def own_regions(carrier: Carrier) -> Array:
    """Which regions (n,) are this carrier's: all, unless `carrier.team` is set.

    Every member works out the same shares, by list scheduling: whoever is free first takes the
    nearest region that is left.

    Raises:
        InputError: The carrier's opening is not one of the team's.
    """
    settings, work = carrier.settings.carrier, carrier.sweep_times()
    team, own = settings.team_names, settings.opening_names
    # A pole has all that it can reach from its opening.
    if not team or settings.kind == "pole":
        return np.ones(len(work), bool)
    if len(own) != 1 or own[0] not in team:
        raise InputError(
            f"A member of the team {', '.join(team)} goes in at one of those openings. "
            "Name it in carrier.openings."
        )
    here = [carrier.region_behind(carrier.site.space.opening(name)) for name in team]
    travel, busy = dijkstra(carrier.crossing_times().T), np.zeros(len(team))
    owners = np.full(len(work), -1)
    while np.isfinite(busy).any():
        member = int(busy.argmin())
        ways = np.where(owners < 0, travel[here[member]], np.inf)
        busy[member] += ways.min() + work[ways.argmin()]
        if np.isfinite(ways.min()):
            here[member] = int(ways.argmin())
            owners[here[member]] = member
    return owners == team.index(own[0])
