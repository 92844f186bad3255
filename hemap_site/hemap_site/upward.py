"""Accounts for every square metre inside the model on which an object could be left."""

from typing import NamedTuple

from hemap_site.floor.floor import Floor
from hemap_site.space.space import Space


class UpwardArea(NamedTuple):
    """Square metres of upward-facing surface inside a model. The first three add up to `total`."""

    inspectable: float
    out_of_reach: float
    """No higher than is inspected, but in view of no pose that the robot can reach."""
    above_height: float
    taken_as_solid: float
    """The plan of large closed parts on the floor. Were one hollow, its floor would be missed."""

    @property
    def total(self) -> float:
        return self.inspectable + self.out_of_reach + self.above_height

    def without_robot(self) -> "UpwardArea":
        """The sums for a camera that the robot's reach and height do not bind."""
        return UpwardArea(self.total, 0.0, 0.0, self.taken_as_solid)

    def text(self) -> str:
        return (
            f"{self.total:.2f} m2 inside the model: {self.inspectable:.2f} inspectable, "
            f"{self.out_of_reach:.2f} out of reach, {self.above_height:.2f} above the height "
            "inspected"
        )


def sum_upward(space: Space, floor: Floor | None, floor_z: float) -> UpwardArea:
    """Divide the upward patches of the `space` by what the robot can do about them.

    Without a `floor` there is no robot, and all of them are inspectable.
    """
    whole, areas = space.patches, space.patches.coverage_areas
    sums = [areas.sum(), 0.0, 0.0]
    if floor is not None:
        inspectable = areas[: len(floor.patches)][floor.patches.inspectable].sum()
        high = areas[whole.points[:, 2] > floor_z + floor.inspect_height].sum()
        sums = [inspectable, max(areas.sum() - inspectable - high, 0), high]
    solid = sum(block.area for block in space.blocks)
    return UpwardArea(*(round(float(area), 4) for area in (*sums, solid)))
