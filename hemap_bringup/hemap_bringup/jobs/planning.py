"""What each carrier can clear in a site, worked out before anyone goes in."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hemap_bringup.jobs.progress import progress
from hemap_bringup.jobs.settings import RobotSettings
from hemap_common.arrays import Array
from hemap_common.errors import InputError
from hemap_common.geometry.clustering import cluster, groups
from hemap_estimation.detector import make_detector
from hemap_planner.carriers.kinds import carrier_cloud, make_carrier
from hemap_planner.mission import CameraPose
from hemap_planner.planner.forecast import forecast
from hemap_site.resolution import faces_up
from hemap_site.site import Site

CARRIERS = ("robot", "free", "pole")
_GAP_LINK, _GAPS_SHOWN = 0.06, 5
"""Metres within which patches that none clears are one gap, and how many gaps the text names."""


class PlannedLook(NamedTuple):
    """A place for the lens, and a direction."""

    opening: str | None
    compartment: str
    position: tuple[float, float, float]
    """Metres, in the map frame."""
    heading: float
    """Radians from the x axis toward the y axis."""
    tilt: float
    """Radians below level."""
    time: float
    """Seconds after the start."""


class Gap(NamedTuple):
    """Surface in one piece that no carrier clears."""

    compartment: str
    position: tuple[float, float, float]
    """A point of it near its middle."""
    area: float


@dataclass(frozen=True, eq=False)
class CarrierPlan:
    """One carrier's forecast. Areas are square metres of surface that can hold an object."""

    cleared: float
    share: float
    """Of all such surface in the site."""
    by_compartment: dict[str, float]
    """The same share, of each compartment."""
    seconds: float
    openings: list[str]
    looks: list[PlannedLook]


@dataclass(frozen=True, eq=False)
class InspectionPlan:
    """The answer of `hemap plan`."""

    site: str
    total: float
    """Square metres that can hold an object."""
    size: float
    """Metres: the side of the cube that cleared surface is free of."""
    carriers: dict[str, CarrierPlan]
    unusable: dict[str, str]
    """Why each of the other carriers that were asked for cannot work there."""
    gaps: list[Gap]
    """What none of `carriers` clears, largest first."""

    def document(self) -> dict[str, Any]:
        """All of it, as JSON's types."""
        carriers = {
            kind: vars(own) | {"looks": [look._asdict() for look in own.looks]}
            for kind, own in self.carriers.items()
        }
        return vars(self) | {"carriers": carriers, "gaps": [gap._asdict() for gap in self.gaps]}

    def text(self) -> str:
        """A summary. For one carrier that is held, its places and directions follow."""
        lines = [
            f"{self.site}: {self.total:.2f} m2 can hold an object. "
            f"Cleared means of objects from {self.size * 100:g} cm."
        ]
        for kind, own in self.carriers.items():
            way_in = f" from {', '.join(own.openings)}" if own.openings else ""
            lines += [
                f"{kind}: clears {own.share:.1%} ({own.cleared:.2f} m2){way_in} in about "
                f"{math.ceil(own.seconds / 60)} min, with {len(own.looks)} looks.",
                "  " + ", ".join(f"{name} {s:.0%}" for name, s in own.by_compartment.items()),
            ]
        lines += [f"{kind}: cannot be used. {why}" for kind, why in self.unusable.items()]
        left = sum(gap.area for gap in self.gaps)
        lines.append(f"Out of reach of all of these: {left / self.total:.1%} ({left:.2f} m2).")
        lines += [
            f"  {gap.area:.3f} m2 in {gap.compartment}, at {_point(gap.position)}"
            for gap in self.gaps[:_GAPS_SHOWN]
        ]
        if list(self.carriers) in (["free"], ["pole"]) and not self.unusable:
            lines += _itinerary(*(own.looks for own in self.carriers.values()))
        return "\n".join(lines)


def plan(site: Site, settings: Mapping[str, RobotSettings], verbose: bool) -> InspectionPlan:
    """Forecast a mission for each kind of carrier in `settings`.

    Raises:
        InputError: None of them can be used.
    """
    patches, carriers, unusable = site.space.patches, {}, {}
    areas = patches.areas * faces_up(patches.normals)
    left = areas > 0
    with progress("Planning", len(settings), "carrier", shown=verbose) as bar:
        for kind, own in settings.items():
            try:
                carriers[kind], cleared = _plan_one(site, own, areas)
                left &= ~cleared
            except InputError as error:
                unusable[kind] = str(error)
            bar.update()
    if not carriers:
        raise InputError(" ".join(dict.fromkeys(unusable.values())))
    total, size = float(areas.sum()), own.detector.cleared_size
    return InspectionPlan(site.name, total, size, carriers, unusable, _gaps(site, left))


def _plan_one(site: Site, settings: RobotSettings, areas: Array) -> tuple[CarrierPlan, Array]:
    """A carrier's plan, and which of the space's patches (N,) it clears."""
    carrier, cloud, space = make_carrier(site, settings), carrier_cloud(site, settings), site.space
    prior = make_detector(site, cloud, settings).entropy()
    result = forecast(carrier, cloud, prior, settings.detector.cleared_size)
    # A robot's patches are the first of the space's.
    chance = np.pad(result.chance, (0, len(areas) - len(cloud)))
    done, whole = (space.patches.per_region(a, len(space.names)) for a in (areas * chance, areas))
    looks = []
    for look in result.looks:
        x, y, z = (lens := carrier.map_from_camera(look.pose)[:3, 3]).tolist()
        tilt = look.pose.pitch if isinstance(look.pose, CameraPose) else settings.camera.pitch
        compartment = space.names[int(space.region_at(lens))]
        looks.append(
            PlannedLook(look.opening, compartment, (x, y, z), look.pose.yaw, tilt, look.time)
        )
    shares = {name: float(d / w) for name, d, w in zip(space.names, done, whole, strict=True) if w}
    openings = list(dict.fromkeys(look.opening for look in looks if look.opening))
    totals = float(done.sum()), float(done.sum() / whole.sum())
    return CarrierPlan(*totals, shares, float(result.seconds), openings, looks), chance > 0


def _gaps(site: Site, left: Array) -> list[Gap]:
    patches, gaps = site.space.patches, []
    for region, name in enumerate(site.space.names):
        own = np.flatnonzero(left & (patches.region == region))
        for members in groups(cluster(patches.points[own], _GAP_LINK)):
            points = patches.points[own[members]]
            x, y, z = points[np.linalg.norm(points - points.mean(axis=0), axis=1).argmin()].tolist()
            gaps.append(Gap(name, (x, y, z), float(patches.areas[own[members]].sum())))
    return sorted(gaps, key=lambda gap: -gap.area)


def _itinerary(looks: Sequence[PlannedLook]) -> list[str]:
    lines = ["", "Places of the lens, each with its directions: degrees from x toward y / down."]
    before, number = None, 0
    for look in looks:
        if before is None or look.opening != before.opening:
            lines.append(f"Through {look.opening}:" if look.opening else "Inside:")
        direction = f"{round(math.degrees(look.heading)) % 360}/{math.degrees(look.tilt):.0f}"
        if before and look.position == before.position:
            lines[-1] += f", {direction}"
        else:
            number += 1
            lines.append(f"{number:4d}. {look.compartment} {_point(look.position)}: {direction}")
        before = look
    return lines


def _point(position: Sequence[float]) -> str:
    return "({:.2f}, {:.2f}, {:.2f}) m".format(*position)
