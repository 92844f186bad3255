"""A PDF of a site's tags at true size, led by a plan of where each goes."""

import io
import math
from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path as Outline

from hemap_common.arrays import Array
from hemap_common.errors import InputError
from hemap_site.site import Site
from hemap_site.tags.layout import Tag
from hemap_site.tags.patterns import tag_pattern

_PAPERS = {"a4": (210, 297), "letter": (215.9, 279.4), "a3": (297, 420), "a2": (420, 594)}
_ROWS_A_PAGE = 40
_Page = tuple[float, float]  # Width and height. Everything on a page is in millimetres.


def tag_sheet(site: Site, paper: str = "a4") -> bytes:
    """The plan, a table of the positions, and one page a tag."""
    tags = sorted(site.tags.tags, key=lambda tag: tag.id)
    if not tags:
        raise InputError(f"The site '{site.name}' lists no tags. Add `tags` to its spec.")
    cells = len(tag_pattern(site.tags.family, tags[0].id))
    plate = 1000 * site.tags.size * cells / (cells - 2)
    page = _PAPERS[paper]
    if plate > page[0]:
        larger = [name for name, (width, _) in _PAPERS.items() if width >= plate]
        raise InputError(
            f"With its white margin a tag is {plate:.0f} mm wide, which {paper} paper is not. "
            + (f"Use --paper {larger[0]}." if larger else "Use smaller tags.")
        )
    document = io.BytesIO()
    with PdfPages(document, metadata={"CreationDate": None}) as pdf:
        for figure in _pages(site, tags, page, plate):
            pdf.savefig(figure)
    return document.getvalue()


def _pages(site: Site, tags: Sequence[Tag], page: _Page, plate: float) -> Iterator[Figure]:
    yield _plan(site, page)
    for first in range(0, len(tags), _ROWS_A_PAGE):
        yield _table(site, tags[first : first + _ROWS_A_PAGE], page)
    for tag in tags:
        yield _tag(site, tag, page, plate)


def _blank(page: _Page, title: str) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(page[0] / 25.4, page[1] / 25.4))
    sheet = figure.add_axes((0, 0, 1, 1), xlim=(0, page[0]), ylim=(0, page[1]))
    sheet.set_axis_off()
    sheet.text(page[0] / 2, page[1] - 16, title, ha="center", size=14, parse_math=False)
    return figure, sheet


def _plan(site: Site, page: _Page) -> Figure:
    figure, sheet = _blank(page, f"Tags of {site.name}")
    advice = (
        "Print at 100%, not 'fit to page', on matt paper. Fix each tag flat, with its top edge up\n"
        "and its centre at the listed position. A red line points the way that the tag faces."
    )
    sheet.text(page[0] / 2, 14, advice, ha="center", size=10)
    plan = figure.add_axes((0.12, 0.14, 0.8, 0.77), xlabel="x (m)", ylabel="y (m)")
    grid = site.grid
    (left, bottom), (rows, columns) = grid.origin, grid.occupied.shape
    extent = (left, left + columns * grid.resolution, bottom, bottom + rows * grid.resolution)
    shade = np.where(grid.occupied, 0.2, np.where(grid.free, 1.0, 0.88))
    plan.imshow(shade, "gray", vmin=0, vmax=1, origin="lower", extent=extent, interpolation="none")
    plan.ticklabel_format(useOffset=False)
    for tag in site.tags.tags:
        _pin(plan, str(tag.id), tag.map_from_tag[:2, 3], tag.map_from_tag[:2, 2], "tab:red")
    x, y, yaw = site.start
    plan.plot(x, y, "o", color="tab:blue")
    _pin(plan, "start", np.array([x, y]), np.array([math.cos(yaw), math.sin(yaw)]), "tab:blue")
    return figure


def _pin(plan: Axes, label: str, at: Array, facing: Array, colour: str) -> None:
    plan.annotate(
        label,
        (at[0], at[1]),
        (18 * facing[0], 18 * facing[1]),
        textcoords="offset points",
        ha="center",
        va="center",
        size=8,
        color=colour,
        arrowprops={"arrowstyle": "-", "color": colour, "shrinkA": 0, "shrinkB": 0},
    )


def _table(site: Site, tags: Sequence[Tag], page: _Page) -> Figure:
    figure, sheet = _blank(page, "Tag centres")
    header = ("Tag", "x (m)", "y (m)", "Above floor (m)", "Faces (deg)", "Region")
    for line, row in enumerate([header, *((str(tag.id), *_place(site, tag)) for tag in tags)]):
        for left, text in zip((20, 38, 63, 88, 125, 155), row, strict=True):
            sheet.text(left, page[1] - 30 - 5.8 * line, text, size=10, parse_math=False)
    return figure


def _place(site: Site, tag: Tag) -> tuple[str, ...]:
    """x, y, height, the yaw of the outward normal, and the region that the tag faces."""
    centre, normal = tag.map_from_tag[:3, 3], tag.map_from_tag[:3, 2]
    region = site.grid.region_at(centre + 2 * site.robot_radius * normal)
    return (
        f"{centre[0]:.3f}",
        f"{centre[1]:.3f}",
        f"{centre[2] - site.floor_z:.3f}",
        str(round(math.degrees(math.atan2(normal[1], normal[0]))) % 360),
        site.graph.names[region],
    )


def _tag(site: Site, tag: Tag, page: _Page, plate: float) -> Figure:
    figure, sheet = _blank(page, f"Top of tag {tag.id} ({site.tags.family})")
    pattern = tag_pattern(site.tags.family, tag.id)
    cell = plate / len(pattern)
    left, top = (page[0] - plate) / 2, (page[1] + plate) / 2
    # One outline for all black cells: separate ones print with hairlines between them.
    square = np.array([[0, 0], [1, 0], [1, -1], [0, -1]])
    rows, columns = np.nonzero(pattern == 0)
    squares = (np.stack([columns, -rows], axis=1)[:, None] + square) * cell + [left, top]
    sheet.add_patch(PathPatch(Outline.make_compound_path_from_polys(squares), fc="k", lw=0))
    # Ticks outside the margin mark the centre lines, and a bar shows the side to measure.
    middle, bottom = page[0] / 2, top - plate
    sheet.vlines([middle, middle], [top, bottom - 4], [top + 4, bottom], "k", lw=0.5)
    sheet.hlines(bottom - 8, left + cell, left + plate - cell, "k", lw=0.8)
    x, y, height, facing, _ = _place(site, tag)
    caption = (
        f"This line and the black square must be {1000 * site.tags.size:g} mm wide. "
        "Keep the white margin.\n"
        f"Centre at x {x} m, y {y} m, {height} m above the floor, facing {facing} degrees."
    )
    sheet.text(middle, bottom - 11, caption, ha="center", va="top", size=9)
    return figure
