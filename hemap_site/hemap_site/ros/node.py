"""The parameters of a node that works on a site."""

from pathlib import Path

from hemap_common.settings import StageSettings, setting
from hemap_site.builtin import builtin_tank
from hemap_site.site import Site
from hemap_site.store import load_site


class NodeSettings(StageSettings):
    """The parameters that every node has."""

    site: str = setting("", "Folder written by `hemap site`; empty for the built-in tank")
    map_frame: str = setting("map", "The site's frame")
    bond: bool = setting(True, "Keep a bond with Nav2's lifecycle manager")
    autostart: bool = setting(False, "Configure and activate without a lifecycle manager")

    def load_site(self) -> Site:
        return load_site(Path(self.site).expanduser()) if self.site else builtin_tank()
