"""Everything that is known about a space before the robot enters it."""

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
from hemap_site.floor.graph import RegionGraph
from hemap_site.layout.cloud import ReferenceCloud
from hemap_site.layout.grid import Grid
from hemap_site.layout.surveyed import SurveyedSpace
from hemap_site.layout.volumes import Volumes
from hemap_site.spec import INSPECTION_HEIGHT, KnownPart
from hemap_site.tags.layout import TagLayout
from hemap_site.upward import UpwardArea, sum_upward

KNOWN_PART_MARGIN = 0.03
"""Metres around a known part's box: the next run sees it from other sides, with other errors."""
_TAG_MARGIN, _TAG_DEPTH = 0.03, 0.045
"""Metres beside a tag and before it: the error of its placement, and of the frame's pose."""
_TAG_READINGS, _FLUSH = 20, 0.012


@dataclass(frozen=True, eq=False)
class Site:
    """A confined space in the map frame: metres, Z up."""

    name: str
    surface: Surface
    floor_z: float
    robot_radius: float
    step_height: float
    """The robot drives over anything lower."""
    grid: Grid
    graph: RegionGraph
    patches: ReferenceCloud
    tags: TagLayout
    start: Pose2D
    robot_height: float = 0.24
    """The robot drives under anything higher."""
    known_parts: tuple[KnownPart, ...] = ()
    survey: SurveyedSpace | None = None
    """For a surveyed or scanned site: the space that was seen empty."""
    tags_placed: bool = False
    """Whether the builder chose the tags' places, so that someone has yet to fix them there."""
    cut_off_area: float = 0.0
    """Square metres more that the robot's centre would reach if it crossed low ribs and sills."""
    warnings: tuple[str, ...] = ()
    stored_upward_area: UpwardArea | None = None
    """None for a site from before these sums were kept. Read `upward_area`."""
    inspect_height: float = INSPECTION_HEIGHT
    """Metres above the floor up to which it has patches."""
    baseline: Baseline | None = None
    """How the space looked, and was built, when it was clean."""
    known_shapes: Mapping[KnownPart, Array] = field(default_factory=dict)
    """Points (K, 3) measured on a known part. Only readings near them are excused, not its box."""

    def without_tags(self) -> "Site":
        return replace(self, tags=replace(self.tags, tags=()), tags_placed=False)

    @cached_property
    def upward_area(self) -> UpwardArea:
        """All the surface inside the model on which an object could be left."""
        return self.stored_upward_area or sum_upward(
            self.surface,
            Volumes(self.surface, self.grid),
            self.grid,
            self.patches,
            self.floor_z,
            self.robot_height,
            self.survey,
            self.inspect_height,
        )

    @property
    def floor_area(self) -> float:
        """The square metres that the robot's centre can reach."""
        return float((self.grid.region >= 0).sum() * self.grid.resolution**2)

    @cached_property
    def unknown(self) -> Array | None:
        """For a surveyed site, the cells (H, W) that hold no structure and were not seen empty."""
        if self.survey is None:
            return None
        centres = self.grid.centres(*np.indices(self.grid.free.shape))
        low, high = self.floor_z + self.step_height, self.floor_z + self.robot_height
        return ~self.grid.occupied & ~self.survey.is_free_between(centres, low, high)

    @cached_property
    def fingerprint(self) -> str:
        """A digest of all that a saved belief depends on. Known parts and baselines leave it."""
        digest = hashlib.sha256(repr((self.graph.names, self.graph.edges)).encode())
        poses = np.array([tag.map_from_tag + tag.id for tag in self.tags.tags])
        for lengths in (self.surface.vertices, self.patches.points, poses, self.tags.size):
            digest.update(np.rint(np.multiply(lengths, 1e5)).astype("<i8").tobytes())
        for labels in (self.surface.faces, self.grid.region, self.patches.inspectable):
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

    def on_tags(self, points: Array, slack: Array) -> Array:
        """Which of one frame's points (N, 3) may be on a listed tag, which can stand off the model.

        Noise may have moved each by `slack` (N,) metres. So that an object at the foot of a tag
        still shows, a point close to the floor must also be flush with that tag's upper half.
        """
        side = 0.625 * self.tags.size + _TAG_MARGIN  # With its white border.
        found = np.zeros(len(points), bool)
        if len(points) == 0 or not self.tags.tags:
            return found
        poses = np.array([tag.map_from_tag for tag in self.tags.tags])
        nearby = KDTree(points).query_ball_point(poses[:, :3, 3], 2 * side)
        for pose, near in zip(poses, nearby, strict=True):
            if near:
                local = (points[near] - pose[:3, 3]) @ pose[:3, :3]
                inside = (np.abs(local) - (side, side, _TAG_DEPTH)).max(axis=1) <= slack[near]
                upper = local[inside & (local[:, 1] > 0), 2]
                # An upper half that raised no readings is about where the model's wall is.
                face = np.median(upper) + slack[near] if len(upper) >= _TAG_READINGS else _FLUSH
                flush = local[:, 2] < face + _FLUSH
                found[near] |= inside & (flush | (points[near, 2] > self.floor_z + _TAG_MARGIN))
        return found
