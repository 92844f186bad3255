"""The floor that is left to the robot while objects are placed on it."""

import numpy as np
from scipy import ndimage

from hemap_common.arrays import Array
from hemap_sim.scene.debris import Debris
from hemap_site.site import Site

_DRIVING_MARGIN = 0.05
_START_GAP = 0.2
"""Metres from an object's outline to the robot at its start."""


class FreeFloor:
    """The cells on which the robot's centre can drive, less those that objects have taken."""

    def __init__(self, site: Site) -> None:
        self._site, self._room = site, site.robot_radius + _DRIVING_MARGIN
        self._drivable = (site.grid.region >= 0) & (site.grid.wall_distance > self._room)

    def spares_start(self, debris: Debris) -> bool:
        """Whether the object is clear of the robot at its start pose."""
        site, start = self._site, np.array(self._site.start[:2])
        under = debris.surface.cast(np.append(start, site.floor_z - 0.1), np.array([0, 0, 1.0]))
        gap = np.hypot(*(debris.outline - start).T).min()
        return bool(under.face < 0 and gap >= site.robot_radius + _START_GAP)

    def take(self, debris: Debris) -> bool:
        """Remove the object's floor, unless that blocks the robot's way. Returns whether it did."""
        room = distance_to([debris], self._site)
        drivable = self._drivable & (room > self._room)
        # Seen from nearby, the floor must not fall into more pieces: a detour does not count.
        nearby = room < 0.6
        if _pieces(drivable & nearby, room > 0.5) > _pieces(self._drivable & nearby, room > 0.5):
            return False
        self._drivable = drivable
        return True


def distance_to(objects: list[Debris], site: Site) -> Array:
    """Metres (H, W) from each cell of the site's grid to the nearest footprint of `objects`."""
    covered = np.zeros_like(site.grid.free)
    for debris in objects:
        own = np.zeros_like(covered)
        own[site.grid.cells(debris.outline)] = True
        covered |= ndimage.binary_fill_holes(own) if debris.support else own
    return ndimage.distance_transform_edt(~covered) * site.grid.resolution


def _pieces(floor: Array, rim: Array) -> int:
    """How many connected parts of `floor` reach `rim`."""
    labels = ndimage.label(floor, np.ones((3, 3)))[0]
    return len(np.unique(labels[floor & rim]))
