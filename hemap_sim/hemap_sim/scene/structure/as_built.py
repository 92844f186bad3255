"""How a real space differs from its model: tags off their places, and structure too."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from hemap_common.geometry.poses import perturb
from hemap_common.geometry.surface import Surface
from hemap_sim.settings import WorldSettings
from hemap_site.site import Site
from hemap_site.tags.layout import Tag

_TAG_ERROR = np.repeat([0.02, 0.01], 3)
_SHIFT = 0.01
_PIECE_RADIUS = 0.15
_STEEL_SIZES = ("bend", "weld", "tag_plates", "puddles", "gloss")
_STEREO_SIZES = ("repeating_noise", "holes", "baseline", "fattening", "disparity_error")
_ROBOT_SIZES = ("depth_noise", "slip", "colour_lag", "readout")


def draw_sizes(world: WorldSettings, rng: np.random.Generator) -> WorldSettings:
    """The settings of one trial: each size times its own factor within 1 ± `spread`.

    The mounting is left as it is: each of its axes gets a factor of its own.
    """
    names = (*_STEEL_SIZES, *_STEREO_SIZES, *_ROBOT_SIZES)
    factors = rng.uniform(1 - world.spread, 1 + world.spread, len(names)).tolist()
    sizes = {name: getattr(world, name) * f for name, f in zip(names, factors, strict=True)}
    return world.model_copy(update=sizes)


def is_ideal(world: WorldSettings) -> bool:
    """Whether steel and camera have none of the field trial's faults."""
    return not (world.tilt or any(getattr(world, name) for name in _STEEL_SIZES + _STEREO_SIZES))


def mount_tags(site: Site, missing: float, rng: np.random.Generator) -> list[Tag]:
    """The site's tags where they really are, less the share that is `missing`."""
    tags = [
        Tag(tag.id, perturb(tag.map_from_tag, rng.normal(0, _TAG_ERROR))) for tag in site.tags.tags
    ]
    return [
        tags[index] for index in np.sort(rng.permutation(len(tags))[round(missing * len(tags)) :])
    ]


def move_pieces(site: Site, count: int, rng: np.random.Generator) -> Surface:
    """The structure with `count` pieces moved 1 cm, each straight into or out of the free space.

    A model is often one shell, so a piece is the whole of every upright plate near a point.
    """
    surface, patches = site.surface, site.patches
    steep = np.flatnonzero(patches.inspectable & (np.abs(patches.normals[:, 2]) < 0.3))
    if count == 0 or len(steep) == 0:
        return surface
    plates = _plates(surface)
    shifts = np.zeros_like(surface.vertices)
    for chosen in rng.choice(steep, count):
        around = patches.points[chosen] + rng.uniform(-_PIECE_RADIUS, _PIECE_RADIUS, (300, 3))
        faces = surface.closest(np.vstack([patches.points[chosen], around]))[1]
        faces = faces[np.abs(surface.normals[faces, 2]) < 0.7]
        direction = patches.normals[chosen] * [1, 1, 0] * rng.choice([-1, 1])
        moved = surface.faces[np.isin(plates, plates[faces])]
        shifts[moved] = _SHIFT * direction / np.linalg.norm(direction)
    return Surface(surface.vertices + shifts, surface.faces)


def _plates(surface: Surface) -> np.ndarray:
    """A label (F,) shared by the faces that touch and lie in one plane."""
    directions = np.unique(np.round(np.abs(surface.normals), 2), axis=0, return_inverse=True)[1]
    corners = surface.faces * (directions.max() + 1) + directions.reshape(-1, 1)
    joints = np.unique(corners, return_inverse=True)[1].ravel()
    incidence = coo_array((np.ones(len(joints)), (np.arange(len(joints)) // 3, joints))).tocsr()
    return connected_components(incidence @ incidence.T, directed=False)[1]
