"""Areas of the floor that the user draws: polygons and keep-out masks."""

import numpy as np

from hemap_common.arrays import Array
from hemap_common.geometry.scanlines import touched_cells
from hemap_site.floor.maps import read_map
from hemap_site.layout.grid import Grid
from hemap_site.spec import KeepOutSpec


def cells_in_polygon(grid: Grid, outline: list[tuple[float, float]]) -> Array:
    """The cells (H, W) whose centres are inside `outline`, which may be concave."""
    rows, columns = grid.free.shape
    corners = (np.array(outline) - grid.origin) / grid.resolution - 0.5
    crossings = np.zeros((rows, columns + 1), bool)
    for (x0, y0), (x1, y1) in zip(corners, np.roll(corners, -1, axis=0), strict=True):
        row = np.arange(*np.ceil(sorted((y0, y1))).clip(0, rows).astype(int))
        x = x0 + (row - y0) * (x1 - x0) / (y1 - y0 or 1)
        crossings[row, np.ceil(x).clip(0, columns).astype(int)] ^= True
    return np.logical_xor.accumulate(crossings, axis=1)[:, :-1]


def keep_out_cells(grid: Grid, zones: list[KeepOutSpec]) -> tuple[Array | None, list[str]]:
    """Every cell (H, W) that a zone touches, or None if there are no zones; and warnings."""
    if not zones:
        return None, []
    closed = np.zeros_like(grid.free)
    warnings: list[str] = []
    for number, zone in enumerate(zones, 1):
        if zone.mask is None:
            corners = np.array(zone.outline())
            cells = cells_in_polygon(grid, zone.outline())
            cells |= _under_lines(grid, corners, np.roll(corners, -1, axis=0))
        else:
            mask = read_map(zone.mask)
            warnings += mask.warnings
            cells = np.zeros_like(closed)
            indices = np.indices(closed.shape)
            centres = grid.centres(indices[0], indices[1])
            # Look into each cell often enough to meet every pixel of a finer mask.
            looks = int(np.clip(np.ceil(1.5 * grid.resolution / mask.resolution) + 1, 2, 9))
            offsets = np.linspace(-0.499, 0.499, looks) * grid.resolution
            for offset in np.stack(np.meshgrid(offsets, offsets), axis=-1).reshape(-1, 2):
                cells |= mask.is_occupied(centres + offset)
        if not cells.any():
            name = f"'{zone.name}'" if zone.name else zone.mask or number
            warnings.append(f"Keep-out zone {name} covers none of the site. Check its coordinates.")
        closed |= cells
    return closed, warnings


def _under_lines(grid: Grid, starts: Array, ends: Array) -> Array:
    flat = (np.stack([starts, ends, ends], axis=1) - grid.origin) / grid.resolution
    return touched_cells(np.insert(flat, 2, 0, axis=-1), -1, 1, grid.free.shape)
