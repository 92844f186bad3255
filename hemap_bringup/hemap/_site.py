"""`hemap.build_site`."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from hemap_common.errors import InputError
from hemap_common.geometry.surface import Surface
from hemap_site import build
from hemap_site.builtin import builtin_model, stiffened_model
from hemap_site.exclusions.assets import asset_key
from hemap_site.site import Site
from hemap_site.spec import SiteSpec, TagsSpec, read_spec
from hemap_site.store import load_site

_BUILTIN: dict[str, Callable[[], tuple[SiteSpec, Surface]]] = {
    "builtin": builtin_model,
    "builtin-stiffened": stiffened_model,
}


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
    """Derive a space's compartments, openings and any floor from its model. Nothing is written.

    Args:
        source: A mesh, STEP file or point cloud, a site spec that names one, "builtin" for the
            demo's tank, or "builtin-stiffened" for one that no wheeled robot can cross.
        units: The mesh file's unit: "m", "cm", "mm", "in" or "ft".
        up: The mesh file's up axis: "x", "y" or "z".
        start: The robot's first pose: x and y in metres, and yaw in radians.
        step_height: The highest rib or sill that the robot drives over, in metres.
        floor_height: The floor's z in metres, for a model with no floor or several.
        inspect_height: Metres above the floor up to which surface is inspected.
        no_tags: List no tags, so that the robot localises on the model alone.

    Each keyword that is given replaces the spec's key. Read the site's `warnings`.

    Raises:
        InputError: The model cannot be read, has no inside, or does not fit the spec.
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
    if (model := _BUILTIN.get(str(source))) and not Path(source).is_file():
        spec, surface = model()
        return build.build_site(spec.overridden(**overrides), surface)
    return build.build_site(read_spec(source, **overrides))


def as_site(site: Site | Path | str, asset: str | None = None) -> Site:
    """The site itself, or the one in that folder, for the tank `asset` if that is given.

    Raises:
        InputError: `site` was loaded with the known parts or the baseline of another tank.
    """
    if not isinstance(site, Site):
        return load_site(site, asset or "")
    if not asset or asset_key(asset) == asset_key(site.asset):
        return site
    if site.asset or site.known_parts or site.baseline:
        raise InputError(
            f"The site has the known parts and the baseline of another tank than '{asset}'. Give "
            "its folder, or load it with `load_site(folder, asset)`."
        )
    return replace(site, asset=asset.strip())
