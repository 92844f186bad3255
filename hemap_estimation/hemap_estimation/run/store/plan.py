"""The part of a site that a run keeps, so that its report needs no site folder."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy import ndimage

from hemap_common.arrays import Array
from hemap_common.geometry.poses import Pose2D
from hemap_estimation.run.migrations.plan import upgraded_plan
from hemap_estimation.run.store.folder import read_arrays, reading, write_arrays
from hemap_site.floor.graph import Passage, RegionGraph
from hemap_site.layout.cloud import ReferenceCloud
from hemap_site.layout.grid import Grid
from hemap_site.site import Site
from hemap_site.space.plan_view import plan_view, structure_in
from hemap_site.upward import UpwardArea

_FLOOR_BAND = 0.05
"""Metres above the floor up to which an upward face is floor, and not a ledge."""
_LAYERS = ("occupied", "free", "region")


@dataclass(frozen=True, eq=False)
class Plan:
    """A site without its mesh. For a whole cloud, the regions are the compartments."""

    grid: Grid
    """The robot's floor; for a whole cloud, the space's `plan_view`."""
    graph: RegionGraph
    cloud: ReferenceCloud
    floor_z: float
    start: Pose2D | None
    """None for a whole cloud, which needs no robot."""
    unknown: Array
    """(H, W) the cells of the grid that a survey never saw."""
    tags: dict[int, Array]
    """The listed tags' positions (3,) by id."""
    known_parts: Array
    """(K, 3) the centres of the parts that the detector was told not to raise."""
    structure: Array
    """(H, W) the cells to draw as structure. A ledge or a slope that stops a robot is none."""
    beyond: Array
    """(M, 4) the centre and the area of each upward patch that the robot's cloud leaves out."""
    upward_area: UpwardArea | None = None
    """None in a run from before these sums were kept."""

    @classmethod
    def of(cls, site: Site, cloud: ReferenceCloud) -> "Plan":
        view, whole = plan_view(site.surface, site.space), site.space.patches
        grid = view if cloud.whole else site.grid
        beyond = whole.upward & (np.arange(len(whole)) >= len(site.patches)) & (not cloud.whole)
        return cls(
            grid,
            site.space.graph if cloud.whole else site.graph,
            cloud,
            site.floor_z,
            None if cloud.whole else site.start,
            np.zeros_like(grid.free) if site.unknown is None else site.unknown,
            {tag.id: tag.map_from_tag[:3, 3] for tag in site.tags.tags},
            np.reshape([part.position for part in site.known_parts], (-1, 3)),
            structure_in(view, grid),
            np.column_stack([whole.points[beyond], whole.areas[beyond]]),
            site.upward_area.without_robot() if cloud.whole else site.upward_area,
        )

    def region_at(self, points: Array) -> Array:
        """The index of the region of each of `points` (..., 3)."""
        return (self.cloud if self.cloud.whole else self.grid).region_at(points)

    @cached_property
    def floor_patches(self) -> Array:
        """Which patches (N,) are of the floor, or of a low bar on it. With no robot, all upward."""
        if self.cloud.whole:
            return self.cloud.upward
        return self.cloud.upward & (self.cloud.points[:, 2] < self.floor_z + _FLOOR_BAND)

    @cached_property
    def tested_floor(self) -> Array:
        """The free cells (H, W) with such a patch at hand. The published cloud has no floor."""
        has_patch = np.zeros_like(self.grid.free)
        has_patch[self.grid.cells(self.cloud.points[self.floor_patches])] = True
        return self.grid.free & ndimage.binary_dilation(has_patch, iterations=2)

    def save(self, path: Path) -> None:
        passages = [(p.source, p.target, *p.via) for p in self.graph.passages]
        arrays = {
            **{name: getattr(self.grid, name) for name in ("origin", "resolution", *_LAYERS)},
            **self.cloud.arrays("cloud."),
            "names": self.graph.names,
            "passages": np.reshape(passages, (-1, 5)),
            "floor_z": self.floor_z,
            "whole": self.cloud.whole,
            "structure": self.structure,
            "beyond": self.beyond,
            "unknown": self.unknown,
            "tags": np.reshape([(id, *place) for id, place in self.tags.items()], (-1, 4)),
            "known_parts": self.known_parts,
        }
        if self.start:
            arrays["start"] = self.start
        if self.upward_area:
            arrays["upward_area"] = self.upward_area
        write_arrays(path, {name: np.asarray(value) for name, value in arrays.items()})

    @classmethod
    def load(cls, path: Path) -> "Plan":
        with reading(path):
            stored = upgraded_plan(read_arrays(path))
            x, y = stored["origin"].tolist()
            layers = (stored[name] for name in _LAYERS)
            passages = tuple(
                Passage(int(source), int(target), Pose2D(*via))
                for source, target, *via in stored["passages"].tolist()
            )
            return cls(
                Grid((x, y), float(stored["resolution"]), *layers),
                RegionGraph(tuple(stored["names"].tolist()), passages),
                ReferenceCloud.from_arrays(stored, "cloud.", bool(stored["whole"])),
                float(stored["floor_z"]),
                Pose2D(*stored["start"].tolist()) if "start" in stored else None,
                stored["unknown"],
                {int(row[0]): row[1:] for row in stored["tags"]},
                stored["known_parts"],
                stored["structure"],
                stored["beyond"],
                UpwardArea(*stored["upward_area"].tolist()) if "upward_area" in stored else None,
            )
