"""`hemap.build_site`."""

from pathlib import Path
from typing import Any

from hemap_site import build
from hemap_site.builtin import builtin_model
from hemap_site.site import Site
from hemap_site.spec import TagsSpec, read_spec
from hemap_site.store import load_site

_BUILTIN = Path("builtin")


def build_site(
    source: Path | str,
    *,
    units: str | None = None,
    up: str | None = None,
    start: tuple[float, float, float] | None = None,
    step_height: float | None = None,
    floor_height: float | None = None,
    inspect_height: float | None = None,
    no_tags: bool = False,
) -> Site:
    """Derive a space's floor, regions, tags and patches from its model. Nothing is written.

    Args:
        source: A mesh, STEP file or point cloud, a site spec that names one, or "builtin" for the
            demo's tank.
        units: The mesh file's unit: "m", "cm", "mm", "in" or "ft".
        up: The mesh file's up axis: "x", "y" or "z".
        start: The robot's first pose: x and y in metres, and yaw in radians.
        step_height: The highest rib or sill that the robot drives over, in metres.
        floor_height: The floor's z in metres, for a model with no floor or several.
        inspect_height: Metres above the floor up to which surface is inspected.
        no_tags: List no tags, so that the robot localises on the model alone.

    Each keyword that is given replaces the spec's key. Read the site's `warnings`.

    Raises:
        InputError: The model cannot be read, or the robot has no floor in it.
    """
    overrides: dict[str, Any] = {
        "units": units,
        "up": up,
        "start": start,
        "step_height": step_height,
        "floor_height": floor_height,
        "inspect_height": inspect_height,
        "tags": TagsSpec(poses=[]) if no_tags else None,
    }
    if Path(source) == _BUILTIN and not _BUILTIN.is_file():
        spec, surface = builtin_model()
        return build.build_site(spec.overridden(**overrides), surface)
    return build.build_site(read_spec(source, **overrides))


def as_site(site: Site | Path | str) -> Site:
    """The site itself, or the one in that folder."""
    return site if isinstance(site, Site) else load_site(site)
