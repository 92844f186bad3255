"""The areas that a person has to check: all surface that can hold an object and is not cleared."""

import zlib
from base64 import b64decode, b64encode
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hemap_common.arrays import Array
from hemap_common.errors import InputError
from hemap_common.geometry.clustering import cluster, groups, voxels
from hemap_estimation.results import Finding
from hemap_estimation.run.cells import Area
from hemap_estimation.run.review.entries import HandCheck
from hemap_estimation.run.store.ids import Ids, area_label
from hemap_estimation.run.store.plan import Plan
from hemap_site.exclusions.boxes import near_boxes

_LINK = 0.09
"""Metres between two patches of one area, at most."""
_SMALLEST, _MOST = 0.01, 60
"""The square metres from which an area is listed by itself, and how many are."""
_AROUND_FINDING = 0.06
"""Metres in plan within which a suspect patch is under a finding."""
_SHOWN_WHOLE = 0.15
"""Square metres. Under a larger finding, even a false one, the photos may not show all."""


class UpwardSurface(NamedTuple):
    """The N patches that can hold an object. A robot's visit and any other list them alike."""

    points: Array
    """(N, 3)."""
    areas: Array
    region: Array
    states: Array
    """(N,) each one's `Area`."""

    @classmethod
    def of(cls, plan: Plan, states: Array) -> "UpwardSurface":
        """Those of the cloud, whose patches have `states`, and then those that it leaves out."""
        cloud, upward, beyond = plan.cloud, plan.cloud.upward, plan.beyond
        return cls(
            np.vstack([cloud.points[upward], beyond[:, :3]]),
            np.append(cloud.areas[upward], beyond[:, 3]),
            np.append(cloud.region[upward], plan.region_at(beyond[:, :3])),
            np.append(states[upward], np.full(len(beyond), Area.UNREACHABLE)),
        )

    def under(self, findings: Sequence[Finding]) -> Array:
        """Which patches (N,) a small finding lies on. Its mark settles them, not a hand check."""
        under = np.zeros(len(self.points), bool)
        suspect = np.flatnonzero(self.states == Area.SUSPECT)
        for finding in findings:
            own = suspect[near_boxes(self.points[suspect, :2], [finding], _AROUND_FINDING)]
            under[own] |= self.areas[own].sum() <= _SHOWN_WHOLE
        return under

    def covered_by(self, check: HandCheck) -> Array:
        """Which patches (N,) `check` covers. An outline covers all heights within it.

        Raises:
            InputError: The check's list of patches is damaged.
        """
        count = len(self.points)
        covered = np.zeros(count, bool)
        if check.patches:
            try:
                bits = zlib.decompressobj().decompress(b64decode(check.patches), count)
            except (ValueError, zlib.error) as error:
                raise InputError(f"The hand check of {check.place} is damaged.") from error
            covered |= np.unpackbits(np.frombuffer(bits, np.uint8), count=count).view(bool)
        if check.outline:
            corners = np.reshape(check.outline, (-1, 2, 2))
            near = _within(self.points, corners[:, 0].min(axis=0), corners[:, 1].max(axis=0))
            points = self.points[near]
            covered[near] |= np.any([_within(points, low, high) for low, high in corners], axis=0)
        return covered


@dataclass(frozen=True, eq=False)
class CheckArea:
    """Connected surface of one region, or all of that region's spots that are too small to list."""

    number: int
    patches: Array
    """(K,) indices into the run's `UpwardSurface`."""
    area: float
    """Square metres."""
    region: str
    causes: tuple[Area, ...]
    """Why it is not cleared, the commonest first."""
    bounds: Array
    """(2, 3) the lowest and the highest corner of its patches' centres."""
    position: Array
    """(3,) the patch nearest to its middle."""
    spots: int
    """In how many pieces it is."""

    @property
    def label(self) -> str:
        """Its letters, which outlast a resume and later visits."""
        return area_label(self.number)

    @property
    def place(self) -> str:
        (x0, y0, z0), (x1, y1, z1) = self.bounds
        spots = f" in {self.spots} spots" * (self.spots > 1)
        return (
            f"area {self.label}: {self.area:.2f} m²{spots} in region {self.region}, x {x0:.2f} to "
            f"{x1:.2f} m, y {y0:.2f} to {y1:.2f} m, z {z0:.2f} to {z1:.2f} m"
        )


def find_areas(
    surface: UpwardSurface, names: Sequence[str], findings: Sequence[Finding], ids: Ids
) -> list[CheckArea]:
    """Every patch that is neither cleared nor `under` a finding is in just one.

    `names` are the regions'. The largest area comes first, and the small spots last.
    """
    points, areas, region, states = surface
    left = np.flatnonzero((states != Area.CLEARED) & ~surface.under(findings))
    regions = (left[own] for own in groups(region[left]))
    pieces = [own[piece] for own in regions for piece in groups(_connected(points[own]))]
    pieces.sort(key=lambda own: -areas[own].sum())
    alone = sum(areas[own].sum() >= _SMALLEST for own in pieces[:_MOST])
    spots, parts = pieces[alone:], [[own] for own in pieces[:alone]]
    by_region = groups(np.array([region[own[0]] for own in spots], int))
    parts += [[spots[index] for index in group] for group in by_region]
    patches = [np.concatenate(part) for part in parts]
    return [
        _described(surface, number, own, names[region[own[0]]], len(part))
        for number, own, part in zip(ids.area_numbers(patches), patches, parts, strict=True)
    ]


def pack_patches(patches: Array) -> str:
    """Indices (K,) as a `HandCheck` holds them: a bit for each patch, deflated, in base 64."""
    bits = np.zeros(patches.max() + 1, bool)
    bits[patches] = True
    return b64encode(zlib.compress(np.packbits(bits).tobytes())).decode()


def _within(points: Array, low: Array, high: Array) -> Array:
    return np.all((points[:, :2] >= low) & (points[:, :2] <= high), axis=1)


def _connected(points: Array) -> Array:
    """A label (K,) for each of points (K, 3). They are thinned first, for a large site's sake."""
    first, voxel = voxels(points, _LINK / 2)
    return cluster(points[first], _LINK)[voxel]


def _described(
    surface: UpwardSurface, number: int, patches: Array, region: str, spots: int
) -> CheckArea:
    points, areas = surface.points[patches], surface.areas[patches]
    shares = np.bincount(surface.states[patches], areas)
    return CheckArea(
        number,
        patches,
        float(areas.sum()),
        region,
        tuple(Area(state) for state in np.argsort(-shares) if shares[state] > 0),
        np.array([points.min(axis=0), points.max(axis=0)]),
        points[np.linalg.norm(points - points.mean(axis=0), axis=1).argmin()],
        spots,
    )
