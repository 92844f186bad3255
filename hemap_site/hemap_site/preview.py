"""The picture by which a user checks a site."""

import io

import numpy as np
from matplotlib.figure import Figure

from hemap_site.fonts import legible
from hemap_site.preview_floor import draw_floor
from hemap_site.preview_space import colour_bar, draw_elevation, draw_from_above
from hemap_site.site import Site
from hemap_site.space.plan_view import plan_view

_WIDTH, _TALLEST, _TITLES = 11.0, 6.5, 1.1
"""Inches: the figure, the most that a panel takes, and what a panel needs beside its picture."""


def draw_preview(site: Site) -> bytes:
    """A PNG of the space from above and from two sides, and of the robot's floor if it has one."""
    length, width, height = np.ptp(site.surface.bounds, axis=0) + 0.2
    plan, sides = (
        np.minimum([width / length, height / (length + width)], _TALLEST / _WIDTH) * _WIDTH
    )
    rows = np.add([plan, sides] + [plan + 0.4] * bool(site.floor), _TITLES)
    figure = Figure(figsize=(_WIDTH + 1, rows.sum()), layout="constrained")
    above, beside, *below = figure.subfigures(len(rows), squeeze=False, height_ratios=rows)[:, 0]
    name, fonts = legible(site.name, "Site")
    figure.suptitle(name, family=fonts, parse_math=False)
    view = plan_view(site.surface, site.space)
    draw_from_above(top := above.subplots(), site, view)
    above.colorbar(colour_bar(site), ax=top, label="z of surface that can hold an object (m)")
    for axis, axes in enumerate(beside.subplots(1, 2, width_ratios=(length, width))):
        draw_elevation(axes, site, axis)
    for part in below:
        draw_floor(part, site, view)
    data = io.BytesIO()
    figure.savefig(data, format="png", dpi=100)
    return data.getvalue()
