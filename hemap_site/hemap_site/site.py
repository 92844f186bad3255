"""Everything that is known about a space before it is inspected."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from hemap_common.arrays import Array
from hemap_common.geometry.poses import Pose2D
from hemap_common.geometry.surface import Surface
from hemap_site.exclusions.baseline import NEAR_FIXTURE, Baseline
from hemap_site.floor.floor import Floor, NoFloorError
from hemap_site.floor.graph import RegionGraph
from hemap_site.layout.cloud import ReferenceCloud
from hemap_site.layout.grid import Grid
from hemap_site.layout.surveyed import SurveyedSpace
from hemap_site.space.space import Space
from hemap_site.spec import KnownPart
from hemap_site.tags.layout import TagLayout
from hemap_site.upward import UpwardArea, sum_upward

KNOWN_PART_MARGIN = 0.03
"""Metres around a known part's box: the next run sees it from other sides, with other errors."""


@dataclass(frozen=True, eq=False)
class Site:
    """A confined space in the map frame: metres, Z up."""

    name: str
    surface: Surface
    space: Space
    floor: Floor | None
    """None where a wheeled robot has no level floor with room for it."""
    floor_z: float
    """The height from which others are told: the floor's, or else that of the lowest surface."""
    step_height: float
    """Anything lower is part of the floor, and the robot drives over it."""
    tags: TagLayout
    start: Pose2D
    """The robot's first pose. Without a floor, the middle of the first compartment."""
    known_parts: tuple[KnownPart, ...] = ()
    survey: SurveyedSpace | None = None
    """For a surveyed or scanned site: the space that was seen empty."""
    tags_placed: bool = False
    """Whether the builder chose the tags' places, so that someone has yet to fix them there."""
    warnings: tuple[str, ...] = ()
    robot_warnings: tuple[str, ...] = ()
    """Those of `warnings` that matter only to a wheeled robot."""
    baseline: Baseline | None = None
    """How the space looked, and was built, when it was clean."""
    known_shapes: Mapping[KnownPart, Array] = field(default_factory=dict)
    """Points (K, 3) measured on a known part. Only readings near them are excused, not its box."""
    asset: str = ""
    """The tank whose known parts and baseline it has; empty for the runs that name no tank."""

    def without_tags(self) -> "Site":
        return replace(self, tags=replace(self.tags, tags=()), tags_placed=False)

    def warnings_for(self, cloud: ReferenceCloud) -> list[str]:
        """Those that bear on a run whose belief is on `cloud`."""
        return [own for own in self.warnings if not (cloud.whole and own in self.robot_warnings)]

    def require_floor(self) -> Floor:
        """The floor, for all that only a robot does.

        Raises:
            NoFloorError: The site has none.
        """
        if self.floor is None:
            raise NoFloorError(
                f"Site '{self.name}' has no level floor with room for a robot. Inspect it by hand, "
                "by drone or from a pole: `--carrier free` or `--carrier pole`."
            )
        return self.floor

    @property
    def grid(self) -> Grid:
        """The floor's. This and the next four raise `NoFloorError` where there is none."""
        return self.require_floor().grid

    @property
    def graph(self) -> RegionGraph:
        return self.require_floor().graph

    @property
    def robot_radius(self) -> float:
        return self.require_floor().robot_radius

    @property
    def robot_height(self) -> float:
        return self.require_floor().robot_height

    @property
    def floor_area(self) -> float:
        return self.require_floor().area

    @property
    def patches(self) -> ReferenceCloud:
        """Those that the robot inspects; without a floor, those of the whole inside."""
        return (self.floor or self.space).patches

    @cached_property
    def upward_area(self) -> UpwardArea:
        """All the surface inside the model on which an object could be left."""
        return sum_upward(self.space, self.floor, self.floor_z)

    def region_at(self, points: Array) -> Array:
        """The floor's region at each of `points` (..., 3); without a floor, the compartment."""
        return (self.floor.grid if self.floor else self.space).region_at(points)

    @cached_property
    def unknown(self) -> Array | None:
        """For a surveyed site, the cells (H, W) that hold no structure and were not seen empty."""
        if self.survey is None or self.floor is None:
            return None
        centres = self.grid.centres(*np.indices(self.grid.free.shape))
        low, high = self.floor_z + self.step_height, self.floor_z + self.robot_height
        return ~self.grid.occupied & ~self.survey.is_free_between(centres, low, high)

    @cached_property
    def fingerprint(self) -> str:
        """A digest of all that a saved belief depends on. Known parts and baselines leave it."""
        graph = (self.floor or self.space).graph
        regions = self.floor.grid.region if self.floor else self.patches.region
        digest = hashlib.sha256(repr((graph.names, graph.edges)).encode())
        poses = np.array([tag.map_from_tag + tag.id for tag in self.tags.tags])
        for lengths in (self.surface.vertices, self.patches.points, poses, self.tags.size):
            digest.update(np.rint(np.multiply(lengths, 1e5)).astype("<i8").tobytes())
        for labels in (self.surface.faces, regions, self.patches.inspectable):
            digest.update(labels.astype("<i4").tobytes())
        return digest.hexdigest()[:16]

    @cached_property
    def _shape_trees(self) -> dict[KnownPart, KDTree]:
        return {part: KDTree(points) for part, points in self.known_shapes.items()}

    def exclusion_mask(self, points: Array) -> Array:
        """Which of points (N, 3) are no sign of debris, though the mesh does not explain them."""
        excused = np.zeros(len(points), bool)
        for part in self.known_parts:
            if (shape := self._shape_trees.get(part)) is not None:
                excused |= shape.query(points, distance_upper_bound=NEAR_FIXTURE)[0] < np.inf
            else:
                reach = np.divide(part.size, 2) + KNOWN_PART_MARGIN
                excused |= (np.abs(points - part.position) <= reach).all(axis=1)
        if self.survey is not None:
            excused |= ~self.survey.is_free(points)
        if self.baseline is not None:
            excused |= self.baseline.explains(points)
        return excused
