"""A roadmap: the places that a carrier can occupy, and the moves between them."""

from dataclasses import dataclass

import numpy as np

from hemap_common.arrays import Array
from hemap_site.floor.graph import RegionGraph
from hemap_site.site import Site

_MOVES = np.array([(-1, -1), (-1, 0), (-1, 1), (0, -1), (0, 1), (1, -1), (1, 0), (1, 1)])
_FLOOR_INFLATION = 0.16


@dataclass(frozen=True, eq=False)
class Roadmap:
    """C nodes in D dimensions, which are 2 on a floor and 3 in space, and E directed edges."""

    points: Array
    """(C, D) metres."""
    regions: Array
    """(C,) indices of `graph.names`."""
    room: Array
    """(C,) metres between the carrier and the structure."""
    edges: Array
    """(E, 2) the node that each leaves and the one that it enters, sorted by the first."""
    graph: RegionGraph
    doors: Array
    """(passages, D) the middle of each of the graph's passages."""
    inflation: float
    """Metres of room beyond which a move costs only its length, as in a Nav2 costmap."""
    transfers: Array | None = None
    """(E,) for an edge that goes round outside the space, its cost in metres; 0 for the others."""


def floor_roadmap(site: Site) -> Roadmap:
    """The cells of the site's floor that the robot's centre can occupy, each with 8 neighbours.

    Raises:
        InputError: The site has no floor for a robot.
    """
    grid = site.grid
    rows, columns = np.nonzero(grid.region >= 0)
    index = np.full(np.add(grid.region.shape, 2), -1, np.int32)
    index[rows + 1, columns + 1] = np.arange(len(rows))
    neighbours = index[rows[:, None] + 1 + _MOVES[:, 0], columns[:, None] + 1 + _MOVES[:, 1]]
    sources, moves = np.nonzero(neighbours >= 0)
    return Roadmap(
        grid.centres(rows, columns),
        grid.region[rows, columns],
        grid.wall_distance[rows, columns] - site.robot_radius,
        np.column_stack([sources.astype(np.int32), neighbours[sources, moves]]),
        site.graph,
        np.reshape([passage.via[:2] for passage in site.graph.passages], (-1, 2)),
        _FLOOR_INFLATION,
    )
