"""`hemap.plan`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from hemap._site import as_site
from hemap_bringup.jobs import planning
from hemap_bringup.jobs.config import load_settings
from hemap_bringup.jobs.planning import CARRIERS, InspectionPlan
from hemap_bringup.jobs.settings import RobotSettings
from hemap_site.site import Site

_FORECAST = {"reference.sampling": "patches", "colour.enabled": False}
"""The forecast is by depth, on the site's own patches."""


def plan(
    site: Site | Path | str,
    carrier: str | None = None,
    *,
    openings: Sequence[str] = (),
    config: Path | str | None = None,
    settings: Mapping[str, Any] | None = None,
    verbose: bool = False,
) -> InspectionPlan:
    """Forecast what each carrier can clear, from which openings and in how long. Writes nothing.

    Args:
        site: A site, or its folder.
        carrier: "robot", "free" or "pole". By default, each in turn.
        openings: The names of those to go in by. By default the hatches, and a robot's start.
        config: A YAML file of settings.
        settings: Values by dotted name, such as `{"carrier.length": 3}`, which override the file's.
        verbose: Show a progress bar.

    Raises:
        InputError: An argument cannot be used, or none of the carriers can work in the site.
    """
    site, file = as_site(site), Path(config) if config else None
    flags = {**(settings or {}), **_FORECAST}
    if openings:
        flags["carrier.openings"] = ",".join(site.space.opening(name).name for name in openings)
    carrier = carrier or flags.get("carrier.kind")
    chosen = {
        kind: load_settings(RobotSettings, "default", file, flags | {"carrier.kind": kind})
        for kind in ([carrier] if carrier else CARRIERS)
    }
    return planning.plan(site, chosen, verbose)
