"""The carriers by name."""

from hemap_planner.carriers.carrier import Carrier
from hemap_planner.carriers.free import FreeCamera
from hemap_planner.carriers.pole import PoleCamera
from hemap_planner.carriers.robot import WheeledRobot
from hemap_planner.settings import PlannerSettings
from hemap_site.layout.cloud import ReferenceCloud
from hemap_site.reference import reference_cloud
from hemap_site.site import Site


def make_carrier(site: Site, settings: PlannerSettings) -> Carrier:
    """The carrier that `carrier.kind` names, in a site.

    Raises:
        InputError: It cannot get into the site, or a named opening does not exist.
    """
    kind = settings.carrier.kind
    if kind == "robot":
        return WheeledRobot(site, settings)
    return (PoleCamera if kind == "pole" else FreeCamera)(site, settings)


def carrier_cloud(site: Site, settings: PlannerSettings) -> ReferenceCloud:
    """The patches that a mission of the carrier which `carrier.kind` names holds its belief on."""
    return reference_cloud(site, settings.reference, robot=settings.carrier.kind == "robot")
