"""The layer of a site that only a wheeled robot needs."""

from dataclasses import dataclass

from hemap_common.errors import InputError
from hemap_site.floor.graph import RegionGraph
from hemap_site.layout.cloud import ReferenceCloud
from hemap_site.layout.grid import Grid


class NoFloorError(InputError):
    """The space has no level floor with room for the robot."""


@dataclass(frozen=True, eq=False)
class Floor:
    """Where the robot can drive, and what it inspects from there. In metres."""

    grid: Grid
    graph: RegionGraph
    patches: ReferenceCloud
    """Of the surface up to `inspect_height`, each with its region of the floor."""
    robot_radius: float
    robot_height: float
    """The robot drives under anything higher."""
    inspect_height: float
    cut_off_area: float
    """Square metres more that the robot's centre would reach if it crossed low ribs and sills."""

    @property
    def area(self) -> float:
        """The square metres that the robot's centre can reach."""
        return float((self.grid.region >= 0).sum() * self.grid.resolution**2)
