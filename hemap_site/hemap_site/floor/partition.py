"""Regions, given by the user or cut at narrow passages, and the passages between them."""

import math

import numpy as np
from scipy import ndimage

from hemap_common.arrays import Array
from hemap_common.errors import InputError
from hemap_common.geometry.poses import Pose2D
from hemap_site.floor.floor_plan import FloorPlan
from hemap_site.floor.graph import Passage, RegionGraph
from hemap_site.floor.zones import cells_in_polygon
from hemap_site.layout.grid import Grid
from hemap_site.spec import MAX_REGIONS, RegionSpec

_NARROWING = 0.8
"""A passage parts two regions if it is narrower than this share of the width of both."""
_MIN_REGION_AREA = 0.5
"""Square metres. A smaller part joins a neighbour."""
_READING_LINE = 1.5
"""Metres: the bands in which regions are numbered from left to right."""
_HEADING_CELLS = 8
"""The cells of a border around a via-pose that set its heading."""
_MIN_PIECE_AREA = 0.15
"""A smaller piece of a given region is an accident of where its outline was drawn."""


def derive_regions(plan: FloorPlan) -> tuple[Array, tuple[str, ...]]:
    """Labels (H, W) of the core and their names, from the watershed of the wall distance."""
    height = ndimage.gaussian_filter(plan.grid.wall_distance, 1.0)
    basins = _basins(np.where(plan.core, height, -1.0))
    min_cells = _MIN_REGION_AREA / plan.grid.resolution**2
    labels = _merge_basins(basins, height, min_cells)
    # Number them in reading order on the preview.
    present = np.unique(labels[plan.core])
    if len(present) > MAX_REGIONS:
        raise InputError(
            f"the floor falls into {len(present)} regions, over the limit of {MAX_REGIONS}. "
            "List fewer under `regions`."
        )
    rows, columns = np.transpose(ndimage.center_of_mass(plan.core, labels, present))
    bands = np.round((rows.max() - rows) * plan.grid.resolution / _READING_LINE)
    number = np.full(labels.max() + 2, -1, np.int16)
    number[present[np.lexsort((columns, bands))]] = np.arange(len(present))
    labels = number[labels]
    for index in range(len(present)):
        _drop_minor_pieces(labels, index)
    return _grow(labels, plan.core), tuple(str(index + 1) for index in range(len(present)))


def paint_regions(plan: FloorPlan, regions: list[RegionSpec]) -> tuple[Array, list[str]]:
    """Labels (H, W) of the core by the user's outlines, and warnings.

    Raises:
        InputError: A region is empty, is split, or overlaps another.
    """
    grid, cell_area = plan.grid, plan.grid.resolution**2
    labels = np.full(plan.core.shape, -1, np.int16)
    empty, unreachable = [], []
    for index, region in enumerate(regions):
        cells = cells_in_polygon(grid, region.outline())
        _check_overlap(labels, cells & plan.core, region.name, regions)
        if not (cells & plan.inside).any():
            empty.append(region.name)
        elif not (cells & plan.core & (labels < 0)).any():
            unreachable.append(region.name)
        labels[cells & plan.core & (labels < 0)] = index
    if empty:
        raise InputError(
            f"{_listed(empty)} empty: there is no free floor inside the outline. Give outlines in "
            "metres, in the map frame."
        )
    if unreachable:
        raise InputError(
            f"{_listed(unreachable)} unreachable from the start ({plan.start.x:g}, "
            f"{plan.start.y:g}): every way in is too narrow, too low, a keep-out zone, or over a "
            "sill. Check the step height and the robot's size, or leave the region out."
        )
    uncovered = (plan.core & (labels < 0)).sum() * cell_area
    for index, region in enumerate(regions):
        piece = _drop_minor_pieces(labels, index)
        if len(piece[0]) * cell_area > _MIN_PIECE_AREA:
            x, y = grid.centres(*piece).mean(axis=0)
            raise InputError(
                f"region '{region.name}' is split: the robot cannot get to its part near "
                f"({x:.2f}, {y:.2f}) without leaving it. Make that part a region of its own."
            )
    warnings = []
    if uncovered > _MIN_PIECE_AREA:
        warnings.append(
            f"{uncovered:.1f} m2 of reachable floor is in no region, and was added to the "
            "nearest. To keep the robot off it, list it under `keep_out`."
        )
    return _grow(labels, plan.core), warnings


def with_regions(plan: FloorPlan, labels: Array) -> Array:
    """The core's `labels`, carried on to every cell that the robot's centre can reach."""
    return _grow(labels, plan.grid.region >= 0)


def connect(
    grid: Grid, labels: Array, names: tuple[str, ...], one_way: list[tuple[str, str]]
) -> RegionGraph:
    """The graph of the openings between regions, each with a via-pose at its widest point."""
    passages = _passages(grid, labels)
    edges = {(passage.source, passage.target) for passage in passages}
    for source, target in one_way:
        if unknown := [name for name in (source, target) if name not in names]:
            raise InputError(
                f"`one_way` names region '{unknown[0]}', which does not exist. "
                f"The regions are {_quoted(names)}."
            )
        if (names.index(source), names.index(target)) not in edges:
            raise InputError(
                f"`one_way` leads from region '{source}' to '{target}', but no passage that the "
                "robot fits through joins them. Correct or remove the entry."
            )
        if (target, source) in one_way:
            raise InputError(
                f"`one_way` lists regions '{source}' and '{target}' in both directions. Remove "
                "both entries for a two-way passage."
            )
    allowed = (p for p in passages if (names[p.target], names[p.source]) not in one_way)
    graph = RegionGraph(names, tuple(allowed))
    _check_strongly_connected(graph)
    return graph


def _basins(height: Array) -> Array:
    """For each cell with a positive `height`, the flat index of the peak that it climbs to."""
    index = np.arange(height.size).reshape(height.shape)
    uphill, steepest = index.copy(), np.zeros(height.shape)
    for shift in ((0, 1), (1, 0), (0, -1), (-1, 0), (1, 1), (1, -1), (-1, 1), (-1, -1)):
        slope = (np.roll(height, shift, (0, 1)) - height) / math.hypot(*shift)
        better = slope > steepest + 1e-12
        uphill[better], steepest[better] = np.roll(index, shift, (0, 1))[better], slope[better]
    peaks = uphill.ravel()
    while not np.array_equal(peaks[peaks], peaks):
        peaks = peaks[peaks]
    return np.where(height > 0, peaks.reshape(height.shape), -1)


def _merge_basins(basins: Array, height: Array, min_cells: float) -> Array:
    """Join basins over their highest saddles, unless both are large and the saddle is narrow."""
    first, second = _borders(basins)
    saddles = np.minimum(height.flat[first], height.flat[second])
    order = np.argsort(-saddles, kind="stable")
    pairs = np.column_stack([basins.flat[first], basins.flat[second]])[order]
    distinct = np.sort(np.unique(np.sort(pairs, axis=1), axis=0, return_index=True)[1])
    parent = np.arange(basins.size)
    size = np.bincount(basins[basins >= 0], minlength=basins.size)

    def root(basin: int) -> int:
        while parent[basin] != basin:
            parent[basin] = parent[parent[basin]]
            basin = parent[basin]
        return basin

    for smallest in (0, min_cells):  # Sizes mean little until the shallow saddles are gone.
        for pair, saddle in zip(pairs[distinct], saddles[order][distinct], strict=True):
            lower, higher = sorted(map(root, pair), key=height.flat.__getitem__)
            wide = saddle > _NARROWING * height.flat[lower]
            if lower != higher and (wide or min(size[lower], size[higher]) < smallest):
                parent[lower] = higher
                size[higher] += size[lower]
    while not np.array_equal(parent[parent], parent):
        parent = parent[parent]
    return np.where(basins >= 0, parent[basins], -1)


def _borders(labels: Array) -> tuple[Array, Array]:
    """Flat indices of the side-by-side cells whose labels differ, the lower label first."""
    flat, width = labels.ravel(), labels.shape[1]
    cells = np.flatnonzero(flat >= 0)  # Never on the grid's edge, so all have neighbours.
    first = np.tile(cells, 4)
    second = first + np.repeat([1, -1, width, -width], len(cells))
    differ = flat[second] > flat[first]
    return first[differ], second[differ]


def _passages(grid: Grid, labels: Array) -> list[Passage]:
    first, second = _borders(labels)
    pairs = np.column_stack([labels.flat[first], labels.flat[second]])
    near, far = (np.column_stack(np.unravel_index(side, labels.shape)) for side in (first, second))
    room = np.minimum(grid.wall_distance.flat[first], grid.wall_distance.flat[second])
    passages = []
    for source, target in np.unique(pairs, axis=0).tolist():
        border = np.flatnonzero((pairs == (source, target)).all(axis=1))
        cells = tuple((near[border] - near[border].min(axis=0)).T)
        marks = np.zeros(np.max(cells, axis=1) + 1, bool)
        marks[cells] = True
        openings = ndimage.label(marks, np.ones((3, 3)))[0][cells]
        for opening in np.unique(openings):
            steps = border[openings == opening]
            widest = steps[room[steps] >= room[steps].max() - 1e-9]
            middle = widest[np.abs(near[widest] - near[widest].mean(axis=0)).sum(axis=1).argmin()]
            around = steps[np.linalg.norm(near[steps] - near[middle], axis=1) <= _HEADING_CELLS]
            dy, dx = (far[around] - near[around]).sum(axis=0).tolist()
            x, y = grid.centres(*(near[middle] + far[middle]) / 2).tolist()
            passages.append(Passage(source, target, Pose2D(x, y, math.atan2(dy, dx))))
            passages.append(Passage(target, source, Pose2D(x, y, math.atan2(-dy, -dx))))
    return passages


def _grow(labels: Array, within: Array) -> Array:
    """Spread `labels` over the unlabelled cells of `within`, never through a wall."""
    labels, width = labels.copy(), labels.shape[1]
    front = np.flatnonzero(labels >= 0)
    while len(front):
        reached = []
        for step in (1, -1, width, -width):
            source = front[within.flat[front + step] & (labels.flat[front + step] < 0)]
            labels.flat[source + step] = labels.flat[source]
            reached.append(source + step)
        front = np.concatenate(reached)
    return labels


def _drop_minor_pieces(labels: Array, index: int) -> tuple[Array, ...]:
    """Unlabel all but a region's largest piece. Returns the cells of the next largest."""
    pieces, count = ndimage.label(labels == index)
    if count < 2:
        return np.empty(0), np.empty(0)
    by_size = np.argsort(-np.bincount(pieces.ravel())[1:], kind="stable") + 1
    labels[(pieces > 0) & (pieces != by_size[0])] = -1
    return np.nonzero(pieces == by_size[1])


def _check_overlap(labels: Array, cells: Array, name: str, regions: list[RegionSpec]) -> None:
    """Outlines may share a strip as thick as a wall."""
    overlap = cells & (labels >= 0)
    if overlap.any() and (deep := ndimage.binary_erosion(overlap, np.ones((3, 3)))).any():
        other = regions[labels[deep][0]].name
        raise InputError(f"regions '{other}' and '{name}' overlap. Redraw their outlines.")


def _check_strongly_connected(graph: RegionGraph) -> None:
    from scipy.sparse.csgraph import connected_components

    count, group = connected_components(graph.adjacency(), connection="strong")
    if count == 1:
        return
    left = {group[source] for source, target in graph.edges if group[source] != group[target]}
    trap = np.flatnonzero(group == min(set(range(count)) - left))
    others = np.setdiff1d(np.arange(len(group)), trap)
    trapped, lost = ([graph.names[index] for index in part] for part in (trap, others))
    raise InputError(
        f"the region graph is not strongly connected: from {_quoted(trapped)} there is no way "
        f"back to {_quoted(lost)}. Remove a `one_way` entry."
    )


def _quoted(names: list[str] | tuple[str, ...]) -> str:
    return ", ".join(f"'{name}'" for name in names)


def _listed(names: list[str]) -> str:
    return f"region {_quoted(names)} is" if len(names) == 1 else f"regions {_quoted(names)} are"
