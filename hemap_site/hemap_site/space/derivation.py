"""From a model to its space."""

from dataclasses import replace

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from hemap_common.arrays import Array
from hemap_common.errors import InputError
from hemap_common.geometry.surface import Surface
from hemap_site.floor.floor import Floor
from hemap_site.layout.cloud import ReferenceCloud
from hemap_site.layout.grid import blank_grid
from hemap_site.layout.sampling import UPWARD_SPACING, sample_both_sides
from hemap_site.layout.surveyed import SurveyedSpace
from hemap_site.layout.voxels import Voxels, has_room
from hemap_site.space.facing import faced_labels
from hemap_site.space.labels import OUTSIDE, STRUCTURE
from hemap_site.space.openings import Opening, find_openings
from hemap_site.space.segmentation import segment
from hemap_site.space.space import Block, Compartment, Space
from hemap_site.spec import MAX_REGIONS

_BLOCK_WIDTH = 0.32
"""Metres. A narrower closed part is a wall or a fitting, and could be no compartment."""


class NoInsideError(InputError):
    """The model shuts no space in."""


def derive_space(
    surface: Surface, floor_z: float, floor: Floor | None, survey: SurveyedSpace | None
) -> Space:
    """Find the inside of a model, and its compartments, openings and patches.

    Args:
        surface: The model.
        floor_z: The height in metres at which the lattice of patches begins.
        floor: The robot's floor, if there is one. All that the robot inspects is inside.
        survey: The space that a survey saw empty, if the model comes from one.

    Raises:
        InputError: The model has no inside, or too many compartments.
    """
    voxels = Voxels.around(surface)
    air = np.empty((0, 3))
    if floor is not None:
        places = floor.grid.centres(*np.nonzero(floor.grid.region >= 0))
        air = np.insert(places, 2, floor_z + 1.5 * voxels.resolution, axis=1)
    labels, distance = segment(surface, voxels, air)
    if survey is not None:
        inside = np.nonzero(labels >= 0)
        labels[inside] = np.where(survey.is_free(voxels.centres(*inside)), labels[inside], OUTSIDE)
    labels, compartments = _compartments(surface, voxels, labels, distance)
    # The edge of what a survey saw is no hatch.
    openings = [o for o in find_openings(surface, voxels, labels) if not (survey and o.is_hatch)]
    patches = _patches(surface, voxels, labels, floor_z, floor)
    blocks = () if survey else _blocks(voxels, labels, distance)
    return Space(voxels, labels, compartments, _numbered(openings), patches, blocks)


def _compartments(
    surface: Surface, voxels: Voxels, labels: Array, distance: Array
) -> tuple[Array, tuple[Compartment, ...]]:
    """The labels, numbered from 0 along x, then y, then z, and a compartment for each."""
    members = list(ndimage.value_indices(labels.clip(OUTSIDE), ignore_value=OUTSIDE).values())
    if not members:
        raise NoInsideError(
            "the model has no inside: no part of it has a bottom and walls around some room. "
            "Check --units and --up."
        )
    if len(members) > MAX_REGIONS:
        raise InputError(
            f"the model has {len(members)} compartments, over the limit of {MAX_REGIONS}. Export "
            "a part of it."
        )
    found = [_compartment(surface, voxels.centres(*own), distance[own], voxels) for own in members]
    middles = np.array([compartment.bounds.mean(axis=0) for compartment in found])
    tolerance = min(np.ptp(compartment.bounds, axis=0).min() for compartment in found) / 2
    order = np.lexsort([_ranks(along, tolerance) for along in middles.T[::-1]])
    labels = labels.clip(None, OUTSIDE).astype(np.int16)
    for number, index in enumerate(order):
        labels[members[index]] = number
    return labels, tuple(replace(found[i], name=f"C{n}") for n, i in enumerate(order, 1))


def _compartment(surface: Surface, points: Array, distance: Array, voxels: Voxels) -> Compartment:
    ridge = points[distance >= distance.max() - voxels.resolution / 2]
    centre = ridge[np.linalg.norm(ridge - points.mean(axis=0), axis=1).argmin()]
    radius = float(np.linalg.norm(surface.closest(centre[None])[0] - centre))
    # The voxels that hold the faces reach half a voxel into the free space, on average.
    bounds = np.array([points.min(axis=0), points.max(axis=0)])
    bounds += np.array([[-1], [1]]) * voxels.resolution / 2
    return Compartment("", centre, radius, len(points) * voxels.resolution**3, bounds)


def _blocks(voxels: Voxels, labels: Array, distance: Array) -> tuple[Block, ...]:
    """The wide solids at the heights of the inside. Those over and under it are its deck."""
    layers = (labels >= 0).any(axis=(0, 1))
    solids = ndimage.label((labels == STRUCTURE) & (distance > 0))[0]
    roomy = np.unique(solids[has_room(solids > 0, voxels)])
    plan = np.isin(solids[..., layers], roomy[roomy > 0]).any(axis=2)
    side = round(_BLOCK_WIDTH / voxels.resolution)
    parts = ndimage.label(ndimage.binary_opening(plan, np.ones((side, side))))[0]
    blocks = []
    for i, j in ndimage.value_indices(parts, ignore_value=0).values():
        x, y, _ = voxels.centres(i, j, 0 * i).mean(axis=0).tolist()
        # Half of each voxel that holds one of its sides is solid too.
        count = len(i) + np.ptp(i) + np.ptp(j) + 3
        blocks.append(Block(x, y, float(count * voxels.resolution**2)))
    return tuple(blocks)


def _ranks(values: Array, tolerance: float) -> Array:
    """The rank (N,) of each of `values`. Those within `tolerance` of the next share one."""
    order = np.argsort(values)
    ranks = np.cumsum(np.diff(values[order], prepend=values.min()) > tolerance)
    return ranks[np.argsort(order)]


def _numbered(openings: list[Opening]) -> tuple[Opening, ...]:
    """Hatches as H1, H2 and so on, and then the others as O1, O2, each by its compartments."""
    openings = sorted(openings, key=lambda o: (o.source, o.target, *o.centre.round(1)))
    hatches = sum(opening.is_hatch for opening in openings)
    return tuple(
        replace(opening, name=f"H{number}" if opening.is_hatch else f"O{number - hatches}")
        for number, opening in enumerate(openings, 1)
    )


def _patches(
    surface: Surface, voxels: Voxels, labels: Array, floor_z: float, floor: Floor | None
) -> ReferenceCloud:
    """The floor's patches, and then those of the rest of the inside."""
    corner = np.array([*blank_grid(surface).origin, floor_z])
    points, normals, areas = sample_both_sides(surface, corner)
    first = np.empty(0, int)
    if floor is not None:
        # The two sides of a sheet have the same points.
        sides = KDTree(points + UPWARD_SPACING / 4 * normals, balanced_tree=False)
        first = sides.query(floor.patches.points + UPWARD_SPACING / 4 * floor.patches.normals)[1]
    region = faced_labels(surface, voxels, labels, points, normals)
    inner = np.flatnonzero(region >= 0)
    if len(stray := first[region[first] < 0]):
        region[stray] = region[inner[KDTree(points[inner]).query(points[stray])[1]]]
    kept = np.append(first, np.setdiff1d(inner, first))
    everywhere = np.ones(len(kept), bool)
    return ReferenceCloud(points[kept], normals[kept], areas[kept], region[kept], everywhere, True)
