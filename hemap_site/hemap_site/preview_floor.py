"""The robot's floor, with its regions, passages, tags and start."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import SubFigure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle
from scipy import ndimage

from hemap_common.arrays import Array
from hemap_site.fonts import legible
from hemap_site.layout.grid import Grid
from hemap_site.preview_space import HALO, STRUCTURE, show_plan
from hemap_site.site import Site
from hemap_site.space.plan_view import structure_in

_LEDGE, _UNSEEN, _UNREACHED, _KEEP_OUT = "#c9a66b", "#9a9fa8", "#e3e5e8", "#e9a3a3"
_TWO_WAY, _ONE_WAY, _TAG, _START, _PART = "#1f4e99", "#d62728", "#b35c00", "#0b7a34", "#7b3fb3"


def draw_floor(figure: SubFigure, site: Site, view: Grid) -> None:
    """Draw the floor of `site`, whose `plan_view` is `view`."""
    axes, count = figure.subplots(), len(site.graph.names)
    show_plan(axes, site.grid, _plan(site, view))
    axes.set_title(
        f"The robot's floor: {count} region{'s' * (count > 1)}, {site.floor_area:.1f} m² reachable"
    )
    _draw_graph(axes, site)
    _draw_marks(axes, site)
    figure.legend(handles=_legend(site), loc="outside lower center", ncols=5, frameon=False)


def _plan(site: Site, view: Grid) -> Array:
    grid, patches = site.grid, site.patches
    image = np.ones((*grid.free.shape, 3))
    on_floor = (patches.normals[:, 2] > 0.9) & (patches.points[:, 2] < site.floor_z + 0.05)
    image[grid.cells(patches.points[on_floor])] = to_rgb(_UNREACHED)
    palette = np.array([colormaps["Set3"](index)[:3] for index in (0, 11, 2, 4, 5, 6, 7, 9, 10)])
    reachable = grid.region >= 0
    near = ndimage.distance_transform_edt(~reachable) * grid.resolution <= site.robot_radius * 1.5
    tint = palette[grid.region_at(grid.centres(*np.indices(reachable.shape))) % len(palette)]
    image[near & grid.free] = (tint[near & grid.free] + 1) / 2
    image[reachable] = tint[reachable]
    image[grid.cells(patches.points[on_floor & ~patches.inspectable])] = to_rgb(_UNSEEN)
    if grid.keep_out is not None:
        image[grid.keep_out] = to_rgb(_KEEP_OUT)
    image[grid.occupied] = to_rgb(_LEDGE)
    ledges = site.space.patches.points[site.space.patches.upward]
    ledges = ledges[ledges[:, 2] > site.floor_z + site.step_height]
    image[grid.cells(ledges[~grid.free[grid.cells(ledges)]])] = to_rgb(_LEDGE)
    image[structure_in(view, grid)] = to_rgb(STRUCTURE)
    return image


def _draw_graph(axes: Axes, site: Site) -> None:
    grid = site.grid
    for index, (rows, columns) in ndimage.value_indices(grid.region, ignore_value=-1).items():
        cells = grid.centres(rows, columns)
        off_centre = np.linalg.norm(cells - cells.mean(axis=0), axis=1)
        x, y = cells[np.argmax(grid.wall_distance[rows, columns].clip(0, 0.3) - 0.3 * off_centre)]
        name, fonts = legible(site.graph.names[index], f"region {index + 1}")
        font = {"family": fonts, "size": 14, "weight": "bold" if len(fonts) == 1 else "normal"}
        axes.text(x, y, name, font, ha="center", va="center", parse_math=False)
    edges = set(site.graph.edges)
    for passage in site.graph.passages:
        two_way = (passage.target, passage.source) in edges
        if not two_way or passage.source < passage.target:
            x, y, yaw = passage.via
            dx, dy = 0.22 * np.cos(yaw), 0.22 * np.sin(yaw)
            style, colour = ("<|-|>", _TWO_WAY) if two_way else ("-|>", _ONE_WAY)
            arrow = {"arrowstyle": style, "color": colour, "lw": 2, "shrinkA": 0, "shrinkB": 0}
            axes.annotate("", (x + dx, y + dy), (x - dx, y - dy), arrowprops=arrow)


def _draw_marks(axes: Axes, site: Site) -> None:
    for tag in site.tags.tags:
        right, _, out, centre = tag.map_from_tag[:2].T
        ends = centre + 0.02 * out + np.outer([-0.5, 0.5], right) * site.tags.size
        axes.plot(*ends.T, color=_TAG, lw=3, solid_capstyle="butt")
        x, y = centre + 0.11 * out
        axes.text(
            x, y, str(tag.id), color=_TAG, size=8, ha="center", va="center", path_effects=HALO
        )
    for part in site.known_parts:
        x, y, _ = np.subtract(part.position, np.divide(part.size, 2))
        axes.add_patch(Rectangle((x, y), *part.size[:2], fill=False, color=_PART, lw=1.5))
    x, y, yaw = site.start
    axes.plot(x, y, "o", color=_START, ms=10)
    ahead = (x + 0.3 * np.cos(yaw), y + 0.3 * np.sin(yaw))
    axes.annotate("", ahead, (x, y), arrowprops={"arrowstyle": "-|>", "color": _START, "lw": 2})


def _legend(site: Site) -> list[Line2D | Patch]:
    handles: list[Line2D | Patch] = [
        Line2D([], [], color=_START, marker="o", ls="", label="start"),
        Line2D([], [], color=_TWO_WAY, lw=2, label="passage"),
        Line2D([], [], color=_ONE_WAY, lw=2, label="one way"),
        Line2D([], [], color=_TAG, lw=3, label="tag to fix" if site.tags_placed else "tag"),
        Patch(color=STRUCTURE, label="structure"),
        Patch(color=_LEDGE, label="ledge or slope"),
        Patch(color=_UNREACHED, label="seen from afar"),
        Patch(color=_UNSEEN, label="cannot be seen"),
    ]
    if site.grid.keep_out is not None:
        handles.append(Patch(color=_KEEP_OUT, label="keep out"))
    if site.known_parts:
        handles.append(Patch(color=_PART, fill=False, label="known part"))
    return handles
