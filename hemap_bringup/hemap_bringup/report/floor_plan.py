"""The run seen from above: its pictures, and where the page draws what."""

import io
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from PIL import Image
from scipy import ndimage

from hemap_common.arrays import Array
from hemap_common.geometry.clustering import groups
from hemap_estimation.run import Run
from hemap_estimation.run.cells import (
    NOT_SURVEYED,
    OUTSIDE,
    STRUCTURE,
    Area,
    worst_per_cell,
    worst_states,
)
from hemap_estimation.run.export import AREA_COLOURS
from hemap_estimation.run.review.entries import Rectangle
from hemap_site.layout.levels import levels_of

LEGEND: dict[int, tuple[str, tuple[int, int, int]]] = {
    Area.CLEARED: ("Cleared", AREA_COLOURS[Area.CLEARED]),
    Area.UNREACHABLE: ("Unreachable", AREA_COLOURS[Area.UNREACHABLE]),
    Area.CUT_OFF: ("Cut off", AREA_COLOURS[Area.CUT_OFF]),
    Area.UNSEEN: ("Unseen", AREA_COLOURS[Area.UNSEEN]),
    Area.SUSPECT: ("Object likely", AREA_COLOURS[Area.SUSPECT]),
    Area.NO_DEPTH: ("No depth", AREA_COLOURS[Area.NO_DEPTH]),
    NOT_SURVEYED: ("Not surveyed", (222, 216, 204)),
    STRUCTURE: ("Structure", (38, 44, 54)),
    OUTSIDE: ("Outside", (255, 255, 255)),
}
CLEARANCE_BANDS = {
    0.015: (52, 150, 120),
    0.025: (125, 200, 165),
    0.04: (205, 235, 195),
    0.08: (255, 238, 170),
    np.inf: AREA_COLOURS[Area.UNSEEN],
}
"""The colour of clearances up to each size in metres."""

FLAT_LEGEND = (
    ("Cleared of flat objects too", (52, 150, 120)),
    ("Cleared of solid objects only", (255, 238, 170)),
)
NO_PICTURE = (214, 226, 245)

_WIDTH, _MAX_HEIGHT, _MARGIN = 1000, 760, 40
_COLOURS = np.array([colour for _, colour in LEGEND.values()], np.uint8)
_LEAST_LEVEL, _MOST_LEVELS = 0.1, 12
"""The square metres for which a level gets a picture, and how many do."""


class Level(NamedTuple):
    """One layer of upward surface. In metres and square metres."""

    picture: bytes
    low: float
    high: float
    """Nearly all of it is between these heights."""
    area: float
    cleared: float


class FloorPlan:
    """A cell shows the worst of the floor and the ledges above it. Page units are CSS pixels."""

    def __init__(self, run: Run) -> None:
        assert run.plan and run.belief
        self._plan, self._grid = run.plan, run.plan.grid
        self._states, self._areas = run.cell_states, run.areas
        self._clearance = worst_per_cell(run.plan, np.minimum(run.belief.clearance, 1.0))
        self._clearance[(self._clearance < 0) | (self._grid.free & ~self._plan.tested_floor)] = 1.0
        self._flat = worst_per_cell(run.plan, 1.0 - run.flat_cleared) == 0
        self._valid = not run.progress.fault
        rows, columns = np.nonzero((self._states != OUTSIDE) & (self._states != NOT_SURVEYED))
        self._window = np.s_[
            max(rows.min() - 4, 0) : rows.max() + 5, max(columns.min() - 4, 0) : columns.max() + 5
        ]
        cell = self._grid.resolution
        self._low = np.array([part.start for part in self._window[::-1]]) * cell + self._grid.origin
        self._extent = np.array(self._states[self._window].shape[::-1]) * cell
        self.scale = float(min(np.divide((_WIDTH - 2 * _MARGIN, _MAX_HEIGHT), self._extent)))
        self.margin, self.left, self.top = _MARGIN, self._low[0], self._low[1] + self._extent[1]
        self.width, self.height = (self._extent * self.scale).tolist()

    def at(self, position: Array) -> tuple[float, float]:
        """The page's x and y of a position (2 or 3,) in the map."""
        x, y = (np.asarray(position)[:2] - self._low) * self.scale
        return round(float(x), 1), round(self.height - float(y), 1)

    def path_of(self, rectangles: Iterable[Rectangle]) -> str:
        """An SVG path around rectangles of the map."""
        corners = ((*self.at(np.array(r[:2])), *self.at(np.array(r[2:]))) for r in rectangles)
        return "".join(f"M{x0} {y0}H{x1}V{y1}H{x0}z" for x0, y0, x1, y1 in corners)

    def ticks(self, axis: int) -> list[tuple[float, str]]:
        """Round coordinates along x (0) or y (1): where on the page, and the label."""
        step = next(s for s in (0.5, 1, 2, 5, 10, 20, 50, np.inf) if s * self.scale > 50)
        low, high = self._low[axis], self._low[axis] + self._extent[axis]
        values = np.arange(np.ceil(low / step), high / step) * step + 0.0
        return [(self.at(np.array([value, value]))[axis], f"{value:g}") for value in values]

    def legend(self) -> list[tuple[str, tuple[int, int, int]]]:
        shown = {Area.CLEARED, Area.UNSEEN, Area.UNREACHABLE, *np.unique(self._states).tolist()}
        return [entry for state, entry in LEGEND.items() if state in shown - {OUTSIDE}]

    def legend_beside_bands(self) -> list[tuple[str, tuple[int, int, int]]]:
        """The states that keep their own colour in the picture of clearances."""
        banded = LEGEND[Area.CLEARED], LEGEND[Area.UNSEEN]
        return [entry for entry in self.legend() if entry not in banded]

    def areas_picture(self) -> bytes:
        return self._png(self._colours())

    def clearance_picture(self) -> bytes:
        colours = self._colours()
        band = np.searchsorted(list(CLEARANCE_BANDS), self._clearance - 1e-6)
        measured = np.isin(self._states, (Area.CLEARED, Area.UNSEEN)) & self._valid
        colours[measured] = np.array(list(CLEARANCE_BANDS.values()))[band[measured]]
        return self._png(colours)

    def flat_picture(self) -> bytes:
        colours = self._colours()
        colours[self._states == Area.CLEARED] = FLAT_LEGEND[1][1]
        colours[(self._states == Area.CLEARED) & self._flat] = FLAT_LEGEND[0][1]
        return self._png(colours)

    def structure_picture(self) -> bytes:
        """What lies under the photographs."""
        colours = np.where(
            (self._states == OUTSIDE)[..., None], 255, np.array(NO_PICTURE, np.uint8)
        )
        return self._png(colours.astype(np.uint8))

    def levels(self) -> list[Level]:
        """The layers of upward surface, the lowest first; none if there is only one."""
        plan, upward = self._plan, self._plan.cloud.upward
        points = np.vstack([plan.cloud.points[upward], plan.beyond[:, :3]])
        sizes = np.append(plan.cloud.areas[upward], plan.beyond[:, 3])
        states = np.append(self._areas[upward], np.full(len(plan.beyond), Area.UNREACHABLE))
        level = levels_of(self._grid, points)
        # The slivers on top of everything join the last level that is worth a picture.
        count = min(int(np.sum(np.bincount(level, sizes) >= _LEAST_LEVEL)), _MOST_LEVELS)
        levels = []
        for own in groups(level.clip(None, count - 1)) if count > 1 else []:
            cells = worst_states(self._grid, points[own], states[own])
            cells[(cells == OUTSIDE) & plan.structure] = STRUCTURE
            low, high = np.percentile(points[own, 2], [1, 99])
            cleared = sizes[own][states[own] == Area.CLEARED].sum()
            levels.append(Level(self._png(_COLOURS[cells]), low, high, sizes[own].sum(), cleared))
        return levels

    def borders(self) -> str:
        """An SVG path along the open floor's borders between regions."""
        grid, half = self._grid, self._grid.resolution / 2
        regions = grid.region_at(grid.centres(*np.indices(grid.free.shape)))
        strokes = []
        for axis, corner, stroke in ((0, (-half, half), "h"), (1, (half, half), "v")):
            differs = (regions != np.roll(regions, -1, axis)) & np.roll(grid.free, -1, axis)
            for centre in grid.centres(*np.nonzero(differs & grid.free)):
                x, y = self.at(centre + corner)
                strokes.append(f"M{x} {y}{stroke}{2 * half * self.scale:.1f}")
        return "".join(strokes)

    def region_labels(self) -> list[tuple[str, tuple[float, float]]]:
        """Each name, at the region's most open place."""
        grid, names = self._grid, self._plan.graph.names
        present = np.unique(grid.region[grid.region >= 0])
        cells = ndimage.maximum_position(grid.wall_distance, grid.region + 1, present + 1)
        return [(names[i], self.at(grid.centres(*c))) for i, c in zip(present, cells, strict=True)]

    def _colours(self) -> Array:
        return _COLOURS[self._states]

    def _png(self, colours: Array) -> bytes:
        # What is not cleared on or under structure shows through it, so that walls stay legible.
        structure = self._plan.structure
        colours[structure] = 0.3 * colours[structure] + 0.7 * np.array(LEGEND[STRUCTURE][1])
        buffer = io.BytesIO()
        Image.fromarray(colours[self._window][::-1]).save(buffer, "PNG")
        return buffer.getvalue()
