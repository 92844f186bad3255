"""A floor as the plain values and arrays of a site's folder."""

from typing import Any

from hemap_common.arrays import Array
from hemap_common.geometry.poses import Pose2D
from hemap_site.floor.floor import Floor
from hemap_site.floor.graph import Passage, RegionGraph
from hemap_site.layout.cloud import ReferenceCloud
from hemap_site.layout.grid import Grid
from hemap_site.spec import INSPECTION_HEIGHT

_PLAIN = ("robot_radius", "robot_height", "inspect_height", "cut_off_area")


def floor_summary(floor: Floor | None) -> dict[str, Any]:
    """The keys that `summary.json` has for `floor`. Without one, they are empty or null."""
    if floor is None:
        empty: dict[str, Any] = {"regions": [], "edges": [], "passages": [], "floor_area": 0.0}
        return empty | dict.fromkeys(_PLAIN)
    names = floor.graph.names
    return {
        "regions": names,
        "edges": [[names[source], names[target]] for source, target in floor.graph.edges],
        "passages": [
            {"from": names[p.source], "to": names[p.target], "via": p.via}
            for p in floor.graph.passages
        ],
        "floor_area": round(floor.area, 3),
        **{key: getattr(floor, key) for key in _PLAIN},
    }


def floor_arrays(floor: Floor) -> dict[str, Any]:
    """The arrays that `site.npz` has for `floor`. One that it lacks is None."""
    layers = {f"grid_{key}": getattr(floor.grid, key) for key in Grid.__dataclass_fields__}
    return layers | floor.patches.arrays("patch_")


def stored_floor(summary: dict[str, Any], arrays: dict[str, Array]) -> Floor | None:
    """The floor from its `floor_summary` and its `floor_arrays`."""
    if not (names := tuple(summary["regions"])):
        return None
    passages = (
        Passage(names.index(p["from"]), names.index(p["to"]), Pose2D(*map(float, p["via"])))
        for p in summary["passages"]
    )
    x, y = arrays["grid_origin"].tolist()
    occupied, free, region = (arrays[f"grid_{key}"] for key in ("occupied", "free", "region"))
    resolution, keep_out = float(arrays["grid_resolution"]), arrays.get("grid_keep_out")
    values = {"inspect_height": INSPECTION_HEIGHT} | summary
    return Floor(
        Grid((x, y), resolution, occupied, free, region, keep_out),
        RegionGraph(names, tuple(passages)),
        ReferenceCloud.from_arrays(arrays, "patch_"),
        **{key: float(values[key]) for key in _PLAIN},
    )
