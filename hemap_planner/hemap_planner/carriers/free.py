"""A camera in the hand or on a drone."""

from scipy.spatial import KDTree

from hemap_common.arrays import Array
from hemap_common.errors import InputError
from hemap_common.geometry.clustering import components
from hemap_planner.carriers.free_space import LEAST_ROOM, least_along, neighbour_pairs
from hemap_planner.carriers.held import HeldCamera


class FreeCamera(HeldCamera):
    """It reaches any pose that a sphere of `carrier.radius` can get to.

    It goes in at the first opening, and at another only for what that does not lead to. In a model
    with no opening, it begins in the middle of the first compartment.
    """

    def _connect(self, nodes: Array, openings: dict[str, Array]) -> tuple[Array, Array, Array]:
        if len(nodes) == 0:
            raise InputError(
                f"A body of {self._radius:g} m radius fits nowhere in the site '{self.site.name}'. "
                "Check its units, or set a smaller carrier.radius."
            )
        pairs = neighbour_pairs(nodes)
        starts, ends = nodes[pairs.T]
        room = least_along(self._room_from_structure, starts, ends, self._radius)
        pairs = pairs[room >= LEAST_ROOM]
        labels, tree, reached = components(len(nodes), pairs), KDTree(nodes), set()
        first = self.site.space.compartments[0]
        for name, place in (openings or {first.name: first.centre}).items():
            node = tree.query(place)[1]
            if labels[node] not in reached:
                reached.add(labels[node])
                self._enter(name, nodes[node])
        return nodes, self._room_from_structure(nodes), pairs
