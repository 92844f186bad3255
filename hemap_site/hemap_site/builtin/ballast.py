"""A ballast tank with a level floor and doorways, which a robot can inspect."""

import itertools
import math
from functools import lru_cache
from pathlib import Path

import numpy as np

from hemap_common.arrays import Array
from hemap_common.errors import InputError
from hemap_common.geometry.primitives import box, cylinder, prism
from hemap_common.geometry.surface import Surface, merge
from hemap_site.build import build_site
from hemap_site.site import Site
from hemap_site.spec import RegionSpec, SiteSpec

MAX_SIZE = 40

_BAYS, _STRAKES = (2.0, 1.8, 2.0), (2.0, 1.9)
"""Lengths of the compartments along x and along y. A larger tank repeats them."""
_HEIGHT, _PLATE = 1.1, 0.012
_DOOR_WIDTH, _DOOR_HEIGHT = 0.62, 0.8


@lru_cache(maxsize=2)
def builtin_tank(size: int = 1) -> Site:
    """A tank of about `size` times 23 m2, with about `size` times six compartments."""
    spec, surface = builtin_model(size)
    return build_site(spec, surface)


def larger_tank(site: Site, factor: float) -> Site:
    """A built-in tank with at least `factor` times a site's floor."""
    return builtin_tank(math.ceil(factor * site.floor_area / builtin_tank().floor_area))


def builtin_model(size: int = 1) -> tuple[SiteSpec, Surface]:
    """The spec and the mesh from which `builtin_tank` is built."""
    if not 1 <= size <= MAX_SIZE:
        raise InputError(f"The built-in tank's size is from 1 to {MAX_SIZE}, not {size}.")
    rows = 2 * max(1, math.isqrt(size))
    columns = math.ceil(6 * size / rows)
    xs = np.cumsum([0, *np.resize(_BAYS, columns)])
    ys = np.cumsum([0, *np.resize(_STRAKES, rows)])
    parts = [*_shell(xs, ys), *_bulkheads(xs, ys), *_ballast_main(xs)]
    regions = []
    for number, (row, column) in enumerate(itertools.product(range(rows), range(columns)), 1):
        left, right, near, far = *xs[column : column + 2], *ys[row : row + 2]
        regions.append(RegionSpec(name=str(number), box=(left, near, right, far)))
        parts += _fittings(3 * (row % 2) + column % 3, left, near, right, far)
    spec = SiteSpec(
        mesh=Path("built-in tank"),
        start=(0.8, 1.0, 0.0),
        regions=regions,
        one_way=[(str(columns + 3), "3")],
    )
    return spec, merge(parts)


def _shell(xs: Array, ys: Array) -> list[Surface]:
    """Bottom and side plating with T-section frames. The top is left off."""
    length, width = xs[-1], ys[-1]
    parts = [_block(-_PLATE, -_PLATE, -_PLATE, length + _PLATE, width + _PLATE, 0)]
    for x in (-_PLATE, length):
        parts.append(_block(x, 0, 0, x + _PLATE, width, _HEIGHT))
    for y in (-_PLATE, width):
        parts.append(_block(-_PLATE, y, 0, length + _PLATE, y + _PLATE, _HEIGHT))
    for left, right in itertools.pairwise(xs):
        for x in np.linspace(left, right, 4)[1:-1]:
            parts += _frame(x, 0, math.pi / 2) + _frame(x, width, -math.pi / 2)
    for near, far in itertools.pairwise(ys):
        parts += _frame(0, (near + far) / 2, 0) + _frame(length, (near + far) / 2, math.pi)
    for y in (0.06, width - 0.06):  # A stringer along each side.
        parts.append(box((length / 2, y, 0.72), (length, 0.12, _PLATE)))
    return parts


def _frame(x: float, y: float, yaw: float) -> list[Surface]:
    """An upright T-section that stands out from the plating at (x, y) toward `yaw`."""
    depth, out = 0.15, np.array([math.cos(yaw), math.sin(yaw), 0])
    foot = np.array([x, y, _HEIGHT / 2])
    return [
        box(foot + out * depth / 2, (depth, _PLATE, _HEIGHT), yaw),
        box(foot + out * depth, (_PLATE, 0.1, _HEIGHT), yaw),
    ]


def _bulkheads(xs: Array, ys: Array) -> list[Surface]:
    """Web frames across the tank and girders along it. Every third girder plate is whole."""
    parts = []
    for column, x in enumerate(xs[1:-1]):
        for row, (near, far) in enumerate(itertools.pairwise(ys)):
            door = (0.58, 0.42)[(row + column) % 2]
            parts += _wall(np.array([x, near]), np.array([x, far]), door)
    for row, y in enumerate(ys[1:-1]):
        for column, (left, right) in enumerate(itertools.pairwise(xs)):
            place = (0.55, None, 0.45)[(column + row) % 3]
            parts += _wall(np.array([left, y]), np.array([right, y]), place)
    return parts


def _wall(start: Array, end: Array, door: float | None) -> list[Surface]:
    """A plate with a flanged, arched opening at the share `door` of its length, or stiffeners."""
    length = float(np.linalg.norm(end - start))
    along = np.append((end - start) / length, 0)
    up = np.array([0, 0, 1.0])
    across = np.cross(along, up)

    def plate(outline: list[tuple[float, float]], thickness: float = _PLATE) -> Surface:
        face = np.append(start, 0) + np.array(outline) @ [along, up]
        return prism(face - across * thickness / 2, face + across * thickness / 2)

    def panel(left: float, right: float, thickness: float = _PLATE) -> Surface:
        return plate([(left, 0), (right, 0), (right, _HEIGHT), (left, _HEIGHT)], thickness)

    if door is None:
        ribs = [panel(at, at + _PLATE, 0.16) for at in (length / 3, 2 * length / 3)]
        return [panel(0, length), *ribs]
    middle, radius = door * length, _DOOR_WIDTH / 2
    angles = np.linspace(math.pi, 0, 9)

    def arch(r: float) -> list[tuple[float, float]]:
        spring = _DOOR_HEIGHT - radius
        curve = [(middle + r * math.cos(a), spring + r * math.sin(a)) for a in angles]
        return [(middle - r, 0), *curve, (middle + r, 0)]

    inner, outer = arch(radius - 0.01), arch(radius)
    parts = [panel(0, middle - radius), panel(middle + radius, length)]
    for a, b in itertools.pairwise(outer[1:-1]):
        parts.append(plate([a, b, (b[0], _HEIGHT), (a[0], _HEIGHT)]))
    for i in range(len(inner) - 1):
        parts.append(plate([inner[i], inner[i + 1], outer[i + 1], outer[i]], 0.08))
    return parts


def _ballast_main(xs: Array) -> list[Surface]:
    """A flanged pipe on stools along one side, too low to drive under."""
    y, z = 0.25, 0.14
    parts = [cylinder((0, y, z), (xs[-1], y, z), 0.045)]
    for left, right in itertools.pairwise(xs):
        x = (left + right) / 2
        parts.append(cylinder((x - 0.02, y, z), (x + 0.02, y, z), 0.07))
        parts += [box((at, y, 0.05), (0.04, 0.08, 0.1)) for at in (left + 0.3, right - 0.3)]
    return parts


def _fittings(kind: int, left: float, near: float, right: float, far: float) -> list[Surface]:
    """What tells one of the six kinds of compartment from the others."""
    if kind == 0:  # A sounding pipe over its striker plate.
        x, y = left + 0.2, far - 0.2
        return [
            cylinder((x, y, 0.06), (x, y, _HEIGHT), 0.025),
            box((x, y, 0.004), (0.14, 0.14, 0.008)),
        ]
    if kind == 1:  # A suction pipe with its bell mouth.
        x, y = left + 0.28, near + 0.52
        return [
            cylinder((x, y, 0.04), (x, y, 0.1), 0.1),
            cylinder((x, y, 0.1), (x, y, 0.4), 0.04),
            cylinder((x, y + 0.04, 0.4), (x, near + 0.21, 0.4), 0.04),
            cylinder((x, near + 0.25, 0.4), (x, near + 0.25, 0.14), 0.04),
        ]
    if kind == 2:  # A valve chest.
        x, y = right - 0.2, far - 0.25
        return [
            box((x, y, 0.08), (0.24, 0.3, 0.16)),
            cylinder((x, y, 0.16), (x, y, 0.34), 0.015),
            cylinder((x, y, 0.34), (x, y, 0.355), 0.08),
        ]
    if kind == 3:  # A ladder.
        x, y = left + 0.3, near + 0.12
        rails = [box((x + dx, y, _HEIGHT / 2), (0.012, 0.05, _HEIGHT)) for dx in (-0.15, 0.15)]
        rungs = [cylinder((x - 0.15, y, z), (x + 0.15, y, z), 0.01, 8) for z in (0.3, 0.6, 0.9)]
        return rails + rungs
    if kind == 4:  # A pillar on its doubler plate, and a pipe overhead.
        x, y = (left + right) / 2, (near + far) / 2
        return [
            cylinder((x, y, 0), (x, y, _HEIGHT), 0.06),
            cylinder((x, y, 0), (x, y, 0.008), 0.11),
            cylinder((left, near + 0.22, 0.42), (right, near + 0.22, 0.42), 0.03),
        ]
    x, y = right - 0.35, near + 0.05  # A sacrificial anode, and a bracket in the corner.
    bracket = np.array(
        [[right - 0.3, far - 0.3, 0], [right, far - 0.3, 0], [right, far - 0.3, 0.3]]
    )
    return [
        box((x, y, 0.3), (0.35, 0.07, 0.07)),
        prism(bracket, bracket - np.array([0, _PLATE, 0])),
    ]


def _block(*bounds: float) -> Surface:
    """A box from its least x, y and z to its greatest."""
    low, high = np.reshape(bounds, (2, 3))
    return box((low + high) / 2, high - low)
