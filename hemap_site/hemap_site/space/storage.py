"""A space as the plain values and arrays of a site's folder."""

from typing import Any

import numpy as np

from hemap_common.arrays import Array
from hemap_site.layout.cloud import ReferenceCloud
from hemap_site.layout.voxels import Voxels
from hemap_site.space.labels import OUTSIDE
from hemap_site.space.openings import Opening
from hemap_site.space.space import Block, Compartment, Space


def space_summary(space: Space) -> dict[str, Any]:
    """The keys that `summary.json` has for `space`. A hatch is `from` null."""
    areas = space.patches.per_region(space.patches.coverage_areas, len(space.names))
    compartments = [
        {"name": own.name}
        | _rounded(centre=own.centre, radius=own.radius, volume=own.volume, bounds=own.bounds)
        | _rounded(upward_area=area)
        for own, area in zip(space.compartments, areas, strict=True)
    ]
    openings = [
        {"name": own.name, "hatch": own.is_hatch}
        | {"from": None if own.is_hatch else space.names[own.source], "to": space.names[own.target]}
        | _rounded(centre=own.centre, normal=own.normal, axis=own.axis)
        | _rounded(size=own.size, radius=own.radius)
        for own in space.openings
    ]
    return {"compartments": compartments, "openings": openings}


def space_arrays(space: Space) -> dict[str, Any]:
    """The arrays that `site.npz` has for `space`."""
    return {
        "space_origin": space.voxels.origin,
        "space_resolution": space.voxels.resolution,
        "space_labels": space.labels,
        "space_blocks": np.reshape(space.blocks, (-1, 3)),
        **space.patches.arrays("space_patch_"),
    }


def stored_space(summary: dict[str, Any], arrays: dict[str, Array]) -> Space:
    """The space from its `space_summary` and its `space_arrays`."""
    compartments = tuple(
        Compartment(
            str(own["name"]),
            np.array(own["centre"], float),
            float(own["radius"]),
            float(own["volume"]),
            np.array(own["bounds"], float),
        )
        for own in summary["compartments"]
    )
    names = [compartment.name for compartment in compartments]
    openings = tuple(
        Opening(
            str(own["name"]),
            np.array(own["centre"], float),
            np.array(own["normal"], float),
            np.array(own["axis"], float),
            (float(own["size"][0]), float(own["size"][1])),
            float(own["radius"]),
            OUTSIDE if own["hatch"] else names.index(own["from"]),
            names.index(own["to"]),
        )
        for own in summary["openings"]
    )
    labels = arrays["space_labels"]
    return Space(
        Voxels(arrays["space_origin"], float(arrays["space_resolution"]), labels.shape),
        labels,
        compartments,
        openings,
        ReferenceCloud.from_arrays(arrays, "space_patch_", whole=True),
        tuple(Block(*row) for row in arrays["space_blocks"].tolist()),
    )


def _rounded(**values: Any) -> dict[str, Any]:
    return {key: (np.round(value, 6) + 0.0).tolist() for key, value in values.items()}
