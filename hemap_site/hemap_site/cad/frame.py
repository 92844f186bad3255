"""Checks that a model is in metres and upright, and finds its floor."""

import math

import numpy as np
from scipy import ndimage

from hemap_common.arrays import Array
from hemap_common.errors import InputError
from hemap_common.geometry.surface import Surface, merge
from hemap_site.cad.meshes import METRES_PER_UNIT
from hemap_site.cad.rough_floor import MAX_ROUGHNESS, fit_floor, is_rough
from hemap_site.floor.floor import NoFloorError
from hemap_site.layout.cloud import UPWARD
from hemap_site.spec import SiteSpec

MAX_AREA = 2000.0
MAX_LENGTH = 150.0
MAX_HEIGHT = 30.0
"""The largest site, in square metres and metres."""

_MIN_LENGTH = 0.4
"""Metres: about two robots. A shorter model is in another unit."""
_USUAL_LENGTH = 5.0
"""Metres. Of the units that would fit, the one that gives about this length is suggested."""
_COLUMNS = 4096
"""The vertical rays that sample a model."""
_LEVEL = 0.004
"""Heights within this many metres of each other are one level."""
_ODDNESS, _RIVAL_ODDNESS = {"in": 0.4, "ft": 0.6}, 0.8
"""In logarithms of length: the rarer units' handicaps, and the margin within which one is named."""
_LEAST_SIDE, _SLAB = 0.24, 0.02
"""No unit is suggested that leaves a side under a robot's height and this share of the longest."""
_DOUBTFUL, _SIDEWAYS = 1.05, 1.75
"""How much better as a floor another side must be for a warning, and for a refusal."""
_LEVEL_TILT, _MAX_SLOPE = math.radians(0.2), math.radians(30)
"""A face is level up to the first tilt, and may be a sloping floor up to the second."""
_FLAT_MODEL, _MIN_HEADROOM = 0.1, 0.05
"""Metres: the height of a model that is only a floor, and the least room above any other's."""
_FLOOR_SLACK = 0.1
"""Metres below a given floor height at which the model's own floor still counts as that floor."""
_R2 = 0.7548776662, 0.5698402910
"""The steps of Roberts's R2 sequence: 1/p and 1/p^2, where p^3 = p + 1."""
_WALLED_SHARES = 0.1, 0.6
"""Bounds on the share of the plan that must have a floor, as that estimate is rough."""
_FLAT_COSINE = 0.95
"""A face within 18 degrees of square to an axis may be the floor along it."""
_ROOFLESS_SHARE = 0.4
"""Of a floor. With this much open above it, the far side is taken for a missing roof."""
_ROOFLESS_WEIGHT = 3
"""How much likelier a side is the floor if the side opposite is open."""
_AS_FLAT = 0.7
"""Of the best side's flat share. A bottom under as much of the plan is as likely."""
_MAX_LAYERS = 40
_SECANT = 0.1
"""Metres over which a slope is measured, so that a scan's noise averages out."""
_NOISE_SIGMAS = 5
"""Of a scan's noise. A floor that leaves its mean height by less is warped, and does not slope."""
_PIT_SHARE = 0.9
"""Of the plan between walls. Lower surface under less of it than this is a pit."""
_FLOOR_CELL, _STANDING_CELLS = 0.05, 6
"""Metres, and cells. A model with such a square of floor between its walls needs none added."""
_DOWN = np.array([0, 0, -1.0])


def check_size(surface: Surface | Array, scale: float = 1.0) -> None:
    """Refuse a mesh or points that cannot be a site at `scale` metres per unit; suggest a unit.

    Raises:
        InputError: The model is too small for a robot, or over the limits for a site.
    """
    extents = np.ptp(surface.bounds if isinstance(surface, Surface) else surface, axis=0)
    if _plausible(extents):
        return
    in_file = extents / scale
    is_slab = 0 < in_file.min() < _SLAB * in_file.max()
    fitting = [
        unit
        for unit, metres in METRES_PER_UNIT.items()
        if _plausible(in_file * metres) and not (is_slab and in_file.min() * metres < _LEAST_SIDE)
    ]

    def oddness(unit: str) -> float:
        length = in_file.max() * METRES_PER_UNIT[unit]
        return abs(math.log(length / _USUAL_LENGTH)) + _ODDNESS.get(unit, 0)

    if extents.max() < _MIN_LENGTH:
        cause = "too small for a robot"
    else:
        cause = (
            f"over the limit for a site ({MAX_AREA:g} m2 in area, {MAX_LENGTH:g} m long, "
            f"{MAX_HEIGHT:g} m high)"
        )
    remedy = "Export only the space to inspect, in metres."
    if fitting:
        flags = [
            f"--units {unit} for {_sides(in_file * METRES_PER_UNIT[unit])} m"
            for unit in sorted(fitting, key=oddness)
            if oddness(unit) < min(map(oddness, fitting)) + _RIVAL_ODDNESS
        ]
        remedy = (
            f"It is probably in another unit: pass {', or '.join(flags)} (in a spec, `units`). "
            "If the size is true, export a part of the space."
        )
    raise InputError(f"the model measures {_sides(extents)} m, which is {cause}. {remedy}")


def check_upright(surface: Surface, axes: str, spec: SiteSpec) -> list[str]:
    """Refuse a model that clearly lies on its side; only warn if in doubt or if `up` is given.

    `axes` names the file's axes that are now along X, Y and Z.
    """
    shares, areas, roofless = np.transpose([_as_floor(surface, axis) for axis in range(3)])
    scores = areas * np.where(roofless, _ROOFLESS_WEIGHT, 1)
    best = int(np.argmax(scores))
    if scores[best] <= _DOUBTFUL * scores[2]:
        return []
    advice = (
        f"{axes[best].upper()} looks like up, not {axes[2].upper()}: the model seems to stand "
        f"on a wall. Pass --up {axes[best]} (in a spec, `up`)"
    )
    bottom = max(shares[2], _bottom_share(surface))
    floorless = bottom < 0.5 * _walled_share(surface)
    if floorless and spec.floor_height is not None:
        return []
    if floorless and spec.up is None:
        raise InputError(
            f"the model has no floor with {axes[2].upper()} up. If it was left out, give its "
            f"height with --floor-height (in a spec, `floor_height`). Otherwise "
            f"{axes[best].upper()} looks like up: pass --up {axes[best]}."
        )
    # A side tank is taller than it is wide, so proportions alone are no ground for a refusal.
    only_larger = bottom > _AS_FLAT * shares[best] and not roofless[best]
    if spec.up is None and scores[best] > _SIDEWAYS * scores[2] and not only_larger:
        raise InputError(f"{advice}. If {axes[2].upper()} really is up, say so: --up {axes[2]}.")
    return [f"{advice} if the preview shows that it does."]


def find_floor_and_roughness(surface: Surface, step_height: float) -> tuple[float, float]:
    """The height of the level surface with the most room above it, and a scan's metres of noise.

    Raises:
        NoFloorError: The model has no level floor.
    """
    points, room, faces = _layers(surface)
    heights, tilt = points[:, 2], np.arccos(np.abs(surface.normals[faces, 2]).clip(0, 1))
    lying = tilt < 2 * _MAX_SLOPE
    if not is_rough(surface, points[lying], faces[lying], room[lying]):
        return _smooth_floor(surface, heights, room, tilt, step_height), 0.0
    floor = fit_floor(points[lying], room[lying])
    warp = min(_NOISE_SIGMAS * floor.noise, MAX_ROUGHNESS)
    _middle_of_slope(floor.plane, floor.tilt, max(step_height, warp))
    return round(floor.height, 5), min(floor.roughness, MAX_ROUGHNESS)


def _smooth_floor(
    surface: Surface, heights: Array, room: Array, tilt: Array, step_height: float
) -> float:
    level = tilt < _LEVEL_TILT
    order = np.argsort(heights[level])
    levels, total = heights[level][order], np.append(0, np.cumsum(room[level][order]))
    first, last = (np.searchsorted(levels, levels + offset) for offset in (-_LEVEL, _LEVEL))
    volume = total[last] - total[first]
    sloping = ~level & (tilt < _MAX_SLOPE)
    if room[sloping].sum() > 2 * volume.max(initial=0):
        roomy = sloping & (room > np.average(room[sloping], weights=room[sloping]) / 2)
        return _middle_of_slope(heights[roomy], float(np.median(tilt[roomy])), step_height)
    if len(levels):
        best = int(np.argmax(volume))
        on_level = np.flatnonzero(np.abs(levels - levels[best]) <= _LEVEL)
        # The median by room passes over the underside of a thin plate.
        middle = (total[on_level[0]] + total[on_level[-1] + 1]) / 2
        floor = float(levels[np.searchsorted(total[1:], middle).clip(on_level[0], on_level[-1])])
        is_flat = np.ptp(surface.bounds[:, 2]) < _FLAT_MODEL
        has_room = surface.bounds[1, 2] - floor > _MIN_HEADROOM
        if is_flat or (has_room and len(on_level) > 0.5 * _walled_share(surface) * _COLUMNS):
            return round(floor, 5) + 0.0
    raise NoFloorError(
        "the model has no floor that is level. Give its height with --floor-height (in a spec, "
        f"`floor_height`); the model's lowest point is at z = {surface.bounds[0, 2]:.3f} m."
    )


def with_floor(surface: Surface, floor_z: float, step_height: float) -> Surface:
    """`surface`, with a floor added at `floor_z` if it has none, for the camera will see one.

    A pit stays open. Only lower surface under the whole plan is covered, as by a grating.
    """
    low, high = surface.bounds
    if not low[2] - 1 <= floor_z <= high[2]:
        raise InputError(
            f"the floor height, {floor_z:g} m, is outside the model, which runs from "
            f"z = {low[2]:.3f} to {high[2]:.3f} m. Give it in metres."
        )
    counts = np.ceil((high - low)[:2] / _FLOOR_CELL).astype(int).clip(1)
    xs, ys = (np.linspace(low[axis], high[axis], counts[axis] + 1) for axis in range(2))
    middles = np.meshgrid((xs[1:] + xs[:-1]) / 2, (ys[1:] + ys[:-1]) / 2, indexing="ij")
    origins = np.dstack([*middles, np.full(counts, floor_z + step_height + _LEVEL)])
    drop = surface.cast(origins, _DOWN).distance
    walled = _is_walled(surface, origins)
    own = drop < 2 * step_height + _FLOOR_SLACK
    standing_room = ndimage.binary_erosion(own & walled, np.ones((_STANDING_CELLS,) * 2))
    if standing_room.any() or own.mean() > 0.5 * _walled_share(surface):
        return surface
    pit = np.isfinite(drop) & ~own
    if pit[walled if walled.any() else ...].mean() > _PIT_SHARE:
        pit[:] = False
    return merge([surface, _sheet(xs, ys, floor_z, ~ndimage.binary_dilation(pit, np.ones((3, 3))))])


def _sheet(xs: Array, ys: Array, z: float, cells: Array) -> Surface:
    """A level sheet over `cells` (X, Y) between `xs` and `ys`: one rectangle if it is all."""
    if cells.all():
        xs, ys, cells = xs[[0, -1]], ys[[0, -1]], cells[:1, :1]
    changes = np.diff(cells.astype(int), axis=1, prepend=0, append=0)
    (strip, start), (_, stop) = np.nonzero(changes > 0), np.nonzero(changes < 0)
    x = np.column_stack([xs[strip], xs[strip], xs[strip + 1], xs[strip + 1]]).ravel()
    y = np.column_stack([ys[start], ys[stop], ys[start], ys[stop]]).ravel()
    if len(x) == 0:
        raise InputError(f"the model has no room for a floor at z = {z:g} m. Check --floor-height.")
    faces = 4 * np.arange(len(strip))[:, None, None] + [[0, 2, 3], [0, 3, 1]]
    return Surface(np.column_stack([x, y, np.full(len(x), z)]), faces.reshape(-1, 3))


def _middle_of_slope(heights: Array, tilt: float, step_height: float) -> float:
    low, high = np.percentile(heights, [0.5, 99.5])
    if high - low <= 2 * step_height:
        return round(float(low + high) / 2, 5)
    raise NoFloorError(
        f"the floor slopes by {math.degrees(tilt):.1f} degrees, from z = {low:.3f} to {high:.3f} "
        "m. To drive on a part of it, give --floor-height and a --step-height that spans that part."
    )


def _plausible(extents: Array) -> bool:
    least, middle, most = np.sort(extents)
    return _MIN_LENGTH <= most <= MAX_LENGTH and middle * most <= MAX_AREA and least <= MAX_HEIGHT


def _sides(extents: Array) -> str:
    return " x ".join(f"{side:.0f}" if side >= 100 else f"{side:.3g}" for side in extents)


def _columns(surface: Surface, axis: int) -> Array:
    """Points (N, 3) spread evenly just below the model along `axis`."""
    # The R2 sequence: unlike a lattice, it cannot fall in step with evenly spaced ribs.
    shares = (0.5 + np.arange(1, _COLUMNS + 1)[:, None] * np.array(_R2)) % 1
    low, high = surface.bounds
    points = low + np.insert(shares, axis, 0, axis=1) * (high - low)
    points[:, axis] -= 0.01
    return points


def _walled_share(surface: Surface) -> float:
    """The share of the bounding box's plan that is between walls, and so needs a floor."""
    origins = _columns(surface, 2)[:512]
    origins[:, 2] = surface.bounds[:, 2].mean()
    return float(np.clip(_is_walled(surface, origins).mean(), *_WALLED_SHARES))


def _is_walled(surface: Surface, points: Array) -> Array:
    sideways = np.array([[1.0, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0]])
    return np.all(np.isfinite(surface.cast(points[..., None, :], sideways).distance), axis=-1)


def _as_floor(surface: Surface, axis: int) -> tuple[float, float, bool]:
    """The flat share of the low end of `axis`, its area, and whether the far end is open."""
    extents = np.ptp(surface.bounds, axis=0)
    origins, up = _columns(surface, axis), np.eye(3)[axis]
    below = surface.cast(origins, up)
    above = surface.cast(origins + up * (extents[axis] + 0.02), -up)
    flat = np.abs(surface.normals[below.face, axis]) > _FLAT_COSINE
    beside = surface.cast(origins[:, None] + _SECANT * np.delete(np.eye(3), axis, 0), up).distance
    rise = np.nan_to_num(beside, posinf=-1) - below.distance[:, None]
    flat |= np.hypot(*rise.T) < _SECANT * math.tan(math.acos(_FLAT_COSINE))
    floor = flat & (below.distance < 0.02 + extents[axis] / 4)
    roofless = floor & (above.distance > extents[axis] / 2)
    area = float(floor.mean() * np.delete(extents, axis).prod())
    return float(floor.mean()), area, bool(roofless.sum() > _ROOFLESS_SHARE * floor.sum())


def _bottom_share(surface: Surface) -> float:
    """The share of the plan with a face that can hold an object in the model's lower half."""
    below = surface.cast(_columns(surface, 2), -_DOWN)
    holds = np.abs(surface.normals[below.face, 2]) > UPWARD
    return float(np.mean(holds & (below.distance < np.ptp(surface.bounds[:, 2]) / 2)))


def _layers(surface: Surface) -> tuple[Array, Array, Array]:
    """Every crossing of vertical lines: its place (N, 3), the room above it, and its face."""
    origins, up = _columns(surface, 2), np.array([0, 0, 1.0])
    top = surface.bounds[1, 2] + 0.001
    hits = surface.cast(origins, up)
    found = []
    for _ in range(_MAX_LAYERS):
        hit = np.isfinite(hits.distance)
        origins, faces = origins[hit], hits.face[hit]
        heights = origins[:, 2] + hits.distance[hit]
        origins[:, 2] = heights + 1e-4
        hits = surface.cast(origins, up)
        places = np.column_stack([origins[:, :2], heights])
        found.append((places, np.minimum(hits.distance, top - heights), faces))
    places, room, faces = (np.concatenate(column) for column in zip(*found, strict=True))
    return places, room, faces
