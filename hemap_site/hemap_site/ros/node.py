"""The parameters of a node that works on a site."""

from dataclasses import replace
from pathlib import Path

from hemap_common.errors import InputError
from hemap_common.settings import StageSettings, setting
from hemap_site.builtin import builtin_tank
from hemap_site.site import Site
from hemap_site.store import load_site

_FARTHEST = 50_000
"""Metres from the origin, up to which single precision rounds by 2 mm at most."""


class NodeSettings(StageSettings):
    """The parameters that every node has."""

    site: str = setting("", "Folder written by `hemap site`; empty for the built-in tank")
    asset: str = setting("", "The tank's name. Each has its own known parts and baseline")
    map_frame: str = setting("map", "The site's frame")
    bond: bool = setting(True, "Keep a bond with Nav2's lifecycle manager")
    autostart: bool = setting(False, "Configure and activate without a lifecycle manager")

    def load_site(self) -> Site:
        """Raises InputError if it cannot be read, or lies too far from its origin for ROS."""
        if self.site:
            site = load_site(Path(self.site).expanduser(), self.asset)
        else:
            site = replace(builtin_tank(), asset=self.asset)
        if (far := abs(site.surface.bounds).max()) > _FARTHEST:
            raise InputError(
                f"{self.site} lies {far / 1000:.0f} km from its origin. Point clouds in ROS hold "
                "single precision, which would misplace the obstacles. For the robot, export the "
                "model with an origin near the space, and build the site again."
            )
        return site
