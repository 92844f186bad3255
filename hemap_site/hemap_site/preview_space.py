"""The space from above and from the side, with its surface coloured by height."""

import numpy as np
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, to_rgb

from hemap_common.arrays import Array
from hemap_site.fonts import legible
from hemap_site.layout.grid import Grid
from hemap_site.layout.sampling import OTHER_SPACING
from hemap_site.site import Site
from hemap_site.space.openings import Opening

STRUCTURE = "#30343b"
HALO = [patheffects.withStroke(linewidth=2, foreground="white")]
_STEEP, _OPENING, _HATCH = "#c9ccd2", "#1f4e99", "#d62728"
_MOST_NAMES = 60
"""With more openings than this, their names would hide the picture."""


def colour_bar(site: Site) -> ScalarMappable:
    """From the height of upward surface to its colour."""
    low, high = site.floor_z, site.space.patches.points[:, 2].max()
    return ScalarMappable(Normalize(low - (high - low) / 10, high), "YlGnBu")


def show_plan(axes: Axes, grid: Grid, image: Array) -> None:
    """Draw `image` (H, W, 3), which has a pixel for each cell of `grid`."""
    (x, y), (height, width) = grid.origin, np.multiply(grid.free.shape, grid.resolution)
    axes.imshow(image, origin="lower", extent=(x, x + width, y, y + height))
    axes.autoscale(False)
    axes.ticklabel_format(useOffset=False)
    axes.set(xlabel="x (m)", ylabel="y (m)")


def draw_from_above(axes: Axes, site: Site, view: Grid) -> None:
    """The highest surface over each cell of `view`, the walls, and the names."""
    space, top = site.space, np.full(view.free.shape, np.nan)
    points = space.patches.points[space.patches.upward]
    np.fmax.at(top, view.cells(points), points[:, 2])
    image = np.where(np.isnan(top)[..., None], 1, colour_bar(site).to_rgba(top)[..., :3])
    image[view.occupied] = to_rgb(STRUCTURE)
    show_plan(axes, view, image)
    hatches, count = len(space.hatches), len(space.names)
    axes.set_title(
        f"{count} compartment{'s' * (count > 1)}, {len(space.openings) - hatches} openings between "
        f"them (blue), {hatches} to the outside (red)\n"
        f"{site.upward_area.total:.1f} m² can hold an object"
    )
    _draw_parts(axes, site, [0, 1])


def draw_elevation(axes: Axes, site: Site, axis: int) -> None:
    """The inside as seen with x (0) or y (1) to the right: ledges over a shadow of the rest."""
    patches, plane = site.space.patches, [axis, 2]
    low, high = site.surface.bounds[:, plane] + np.array([[-0.1], [0.1]])
    pixel = max(OTHER_SPACING / 4, _longer_side(site) / 500)
    image = np.ones((*np.ceil((high - low) / pixel).astype(int)[::-1] + 1, 3))
    edge_on = np.abs(patches.normals[:, 1 - axis]) < 0.5
    heights = colour_bar(site).to_rgba(patches.points[patches.upward, 2])[:, :3]
    for shown, colour in ((edge_on, to_rgb(_STEEP)), (patches.upward, 0.8 * heights)):
        # Each patch is a stroke as long as it is wide, so that a plate is an unbroken line.
        along = (
            patches.normals[shown][:, plane[::-1]] * [1, -1] * np.sqrt(patches.areas[shown, None])
        )
        for share in np.linspace(-0.5, 0.5, 5):
            places = patches.points[shown][:, plane] + share * along
            columns, rows = ((places - low) / pixel).astype(int).T
            image[rows, columns] = colour
    right, top = low + pixel * np.array(image.shape[1::-1])
    axes.imshow(image, origin="lower", extent=(low[0], right, low[1], top))
    axes.autoscale(False)
    axes.ticklabel_format(useOffset=False)
    axes.set(xlabel=f"{'xy'[axis]} (m)", ylabel="z (m)")
    _draw_parts(axes, site, plane, named=bool((high - low)[0] >= _longer_side(site)))


def _longer_side(site: Site) -> float:
    return float(np.ptp(site.surface.bounds[:, :2], axis=0).max())


def _draw_parts(axes: Axes, site: Site, plane: list[int], named: bool = True) -> None:
    """Outline the openings, and name them and the compartments, on two of the map's axes."""
    space = site.space
    labels = [(own.centre, own.name, "black") for own in space.compartments]
    for opening in space.openings:
        colour, outline = _HATCH if opening.is_hatch else _OPENING, _outline(opening)[:, plane]
        axes.plot(*outline.T, color=colour, lw=1.5)
        if len(space.openings) <= _MOST_NAMES:
            highest = _outline(opening)[outline[:, 1].argmax()]
            labels.append((highest, opening.name, colour))
    # Names that would fall on one another are listed together.
    spots: dict[tuple[tuple[float, ...], str], list[tuple[Array, str]]] = {}
    for place, name, colour in labels if named else []:
        key = tuple(np.round(40 * (place - site.surface.bounds[0])[plane] / _longer_side(site)))
        spots.setdefault((key, colour), []).append((place[plane], name))
    for (_, colour), own in spots.items():
        text, fonts = legible(", ".join(name for _, name in own), "?")
        style = {"family": fonts, "color": colour, "size": 12 if colour == "black" else 8}
        x, y = own[0][0]
        axes.text(x, y, text, style, ha="center", va="bottom", path_effects=HALO, parse_math=False)


def _outline(opening: Opening) -> Array:
    """Points (N, 3) round an opening, drawn as a rounded rectangle: a superellipse."""
    angles = np.linspace(0, 2 * np.pi, 49)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    flat = np.sign(circle) * np.abs(circle) ** 0.6 * opening.size / 2
    return opening.centre + flat @ [opening.axis, np.cross(opening.normal, opening.axis)]
