"""The part of a site that a run keeps, so that its report needs no site folder."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy import ndimage

from hemap_common.arrays import Array
from hemap_common.geometry.poses import Pose2D
from hemap_estimation.run.store.folder import read_arrays, reading, write_arrays
from hemap_site.floor.graph import Passage, RegionGraph
from hemap_site.layout.cloud import ReferenceCloud
from hemap_site.layout.grid import Grid
from hemap_site.resolution import faces_up
from hemap_site.site import Site
from hemap_site.upward import UpwardArea

_FLOOR_BAND = 0.05
"""Metres above the floor up to which an upward face is floor, and not a ledge."""
_LAYERS = ("occupied", "free", "region")
_COLUMNS = ("points", "normals", "areas", "region", "inspectable")


@dataclass(frozen=True, eq=False)
class Plan:
    """A site without its mesh."""

    grid: Grid
    graph: RegionGraph
    cloud: ReferenceCloud
    floor_z: float
    start: Pose2D
    unknown: Array
    """(H, W) the cells of the grid that a survey never saw."""
    tags: dict[int, Array]
    """The listed tags' positions (3,) by id."""
    known_parts: Array
    """(K, 3) the centres of the parts that the detector was told not to raise."""
    upward_area: UpwardArea | None = None
    """None in a run from before these sums were kept."""

    @classmethod
    def of(cls, site: Site, cloud: ReferenceCloud) -> "Plan":
        return cls(
            site.grid,
            site.graph,
            cloud,
            site.floor_z,
            site.start,
            np.zeros_like(site.grid.free) if site.unknown is None else site.unknown,
            {tag.id: tag.map_from_tag[:3, 3] for tag in site.tags.tags},
            np.reshape([part.position for part in site.known_parts], (-1, 3)),
            site.upward_area,
        )

    @cached_property
    def floor_patches(self) -> Array:
        """Which patches (N,) are of the floor, or of a low bar on it."""
        return faces_up(self.cloud.normals) & (self.cloud.points[:, 2] < self.floor_z + _FLOOR_BAND)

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
            **{f"cloud.{name}": getattr(self.cloud, name) for name in _COLUMNS},
            "names": self.graph.names,
            "passages": np.reshape(passages, (-1, 5)),
            "floor_z": self.floor_z,
            "start": self.start,
            "unknown": self.unknown,
            "tags": np.reshape([(id, *place) for id, place in self.tags.items()], (-1, 4)),
            "known_parts": self.known_parts,
        }
        if self.upward_area:
            arrays["upward_area"] = self.upward_area
        write_arrays(path, {name: np.asarray(value) for name, value in arrays.items()})

    @classmethod
    def load(cls, path: Path) -> "Plan":
        with reading(path):
            stored = read_arrays(path)
            x, y = stored["origin"].tolist()
            layers = (stored[name] for name in _LAYERS)
            passages = tuple(
                Passage(int(source), int(target), Pose2D(*via))
                for source, target, *via in stored["passages"].tolist()
            )
            return cls(
                Grid((x, y), float(stored["resolution"]), *layers),
                RegionGraph(tuple(stored["names"].tolist()), passages),
                ReferenceCloud(*(stored[f"cloud.{name}"] for name in _COLUMNS)),
                float(stored["floor_z"]),
                Pose2D(*stored["start"].tolist()),
                stored["unknown"],
                {int(row[0]): row[1:] for row in stored["tags"]},
                stored["known_parts"],
                UpwardArea(*stored["upward_area"].tolist()) if "upward_area" in stored else None,
            )
