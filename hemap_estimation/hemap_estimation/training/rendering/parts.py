"""Families of things that get left behind. Each draw has its own proportions and finish."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import cv2
import numpy as np
from numpy.random import Generator

from hemap_common.arrays import Array
from hemap_common.geometry.primitives import box
from hemap_common.geometry.surface import Surface, merge
from hemap_estimation.training.rendering.meshes import extrude, moved, revolve, sheet, sweep

_T = TypeVar("_T")


class Piece(NamedTuple):
    """A mesh of one material."""

    surface: Surface
    finish: Array
    """(5,) linear red, green and blue; how metallic it is; and its roughness."""


Part = list[Piece]
"""One object. It lies on z = 0, about the origin."""

_METALS = {
    "steel": ((0.56, 0.57, 0.58), 0.35),
    "zinc": ((0.62, 0.7, 0.76), 0.2),
    "aluminium": ((0.85, 0.86, 0.87), 0.1),
    "yellow chromate": ((0.7, 0.62, 0.35), 0.12),
    "black oxide": ((0.08, 0.08, 0.09), 0.13),
    "copper": ((0.8, 0.45, 0.3), 0.04),
    "tarnished": ((0.25, 0.2, 0.16), 0.06),
}
"""Each one's reflectance, and its share of the draws."""


def between(rng: Generator, low: float, high: float) -> float:
    """A log-uniform draw."""
    return float(low * (high / low) ** rng.random())


def one_of(rng: Generator, items: Sequence[_T]) -> _T:
    """`Generator.choice` would first copy them all into an array."""
    return items[int(rng.integers(len(items)))]


def metal(rng: Generator) -> Array:
    colours, shares = zip(*_METALS.values(), strict=True)
    colour = np.array(colours[rng.choice(len(colours), p=shares)]) * rng.uniform(0.6, 1.1)
    return np.array([*colour, min(rng.uniform(0.6, 1.6), 1), rng.uniform(0.15, 0.6)])


def plastic(rng: Generator) -> Array:
    """Black and white as often as coloured: bright colours are no help."""
    colour = between(rng, 0.015, 0.85) * rng.random(3) ** rng.choice([0, 0.15, 1.5])
    return np.array([*colour, 0, rng.uniform(0.25, 0.9)])


def cloth(rng: Generator) -> Array:
    return np.array([*plastic(rng)[:3], 0, 1])


def washer(rng: Generator, width: float | None = None) -> Part:
    outer = (width or between(rng, 0.009, 0.06)) / 2
    inner, high = outer * rng.uniform(0.3, 0.65), outer * rng.uniform(0.08, 0.22)
    bevel = high * rng.uniform(0.1, 0.4)
    top = [(outer, high - bevel), (outer - bevel, high), (inner, high), (inner, 0)]
    return [Piece(revolve([(outer, 0), *top], 32), _mostly_metal(rng))]


def nut(rng: Generator) -> Part:
    radius = between(rng, 0.005, 0.025)
    high, bore = radius * rng.uniform(0.5, 1.3), radius * rng.uniform(0.42, 0.58)
    crown = [(0.86 * radius, 0.9 * high), (0.75 * radius, high), *_thread(bore, high, 0)]
    hexagon = revolve([(radius, 0), (radius, 0.9 * high), (0.8 * radius, 0.9 * high)], 6)
    part = [Piece(merge([hexagon, revolve(crown)]), metal(rng))]
    return _lying(part) if rng.random() < 0.15 else part


def bolt(rng: Generator) -> Part:
    """Also screws and rivets."""
    shank = between(rng, 0.0015, 0.011)
    length, head = shank * rng.uniform(4, 18), shank * rng.uniform(1.5, 2.1)
    high, crown = shank * rng.uniform(0.6, 1.8), head * rng.uniform(0.4, 1)
    thread = _thread(shank, length * rng.uniform(0, 0.6), length)
    top = [(0, -high), (crown, -high), (head, -0.6 * high), (head, 0), (0, 0)]
    stem = revolve([(shank, 0), *thread, (0, length + shank * rng.uniform(0, 2))], 12)
    part = [Piece(merge([revolve(top, rng.choice([6, 6, 20])), stem]), metal(rng))]
    return part if rng.random() < 0.08 else _lying(part, (head - shank) / length)


def rod(rng: Generator) -> Part:
    """Nails, electrodes, pencils and screwdrivers: a shaft, with a sleeve or a handle."""
    length, radius = between(rng, 0.03, 0.35), between(rng, 0.001, 0.005)
    tip = [(radius, length - radius * rng.uniform(0, 6)), (0, length)]
    part = [Piece(revolve([(0, 0), (radius, 0), *tip], 12), _mostly_metal(rng))]
    if rng.random() < 0.6:
        heights = np.linspace(0, length * rng.uniform(0.3, 0.9), 8)
        radii = radius * between(rng, 1.1, 4) * (1 + rng.random() / 4 * np.sin(rng.random(8) * 6))
        grip = [(0, 0), *zip(radii, heights, strict=True), (0, heights[-1])]
        part.append(Piece(revolve(grip, rng.choice([6, 16])), plastic(rng)))
    return _lying(part)


def can(rng: Generator) -> Part:
    """Caps, cells, bushes and rolls of tape."""
    radius = between(rng, 0.005, 0.04)
    high, inner = min(radius * between(rng, 0.2, 6), 0.07), radius * rng.choice([0, 0.6, 0.85])
    shape = revolve([(radius, 0), (radius, high), (inner, high), (inner, 0)])
    part = [Piece(shape, rng.choice([metal(rng), plastic(rng)]))]
    return _lying(part) if high > 2 * radius else part


def spanner(rng: Generator) -> Part:
    stencil, half = np.zeros((200, 600), np.uint8), rng.integers(14, 30)
    stencil[100 - half : 100 + half, 80:520] = 1
    for x, outward in ((80, -1), (520, 1)):
        radius = int(half * rng.uniform(1.6, 2.6))
        cv2.circle(stencil, (x, 100), radius, 1, -1)
        jaw = (x + outward * 150 * rng.integers(2), 100 + rng.integers(2) * 30)
        cv2.line(stencil, (x, 100), jaw, 0, radius)
    length = between(rng, 0.08, 0.32)
    return [Piece(extrude(stencil, length, length * rng.uniform(0.02, 0.04)), metal(rng))]


def offcut(rng: Generator) -> Part:
    """Shims, brackets and scraps of sheet, with straight sides and drilled holes."""
    stencil, narrow = np.zeros((400, 400), np.uint8), between(rng, 0.15, 1)
    corners = (np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) * 0.6 + rng.random((4, 2)) * 0.4) * 399
    cv2.fillConvexPoly(stencil, (corners[: rng.integers(3, 5)] * (1, narrow)).astype(np.int32), 1)
    for x in rng.integers(100, 300, rng.integers(3)):
        cv2.circle(stencil, (x, int(160 * narrow)), int(35 * narrow), 0, -1)
    shape = extrude(stencil, between(rng, 0.03, 0.2), between(rng, 0.0005, 0.005))
    return [Piece(shape, _mostly_metal(rng))]


def slab(rng: Generator) -> Part:
    """Rules, cards, strips of tape, lighters and phones."""
    length = between(rng, 0.03, 0.32)
    size = length, min(length * between(rng, 0.05, 0.9), 0.12), between(rng, 0.0005, 0.015)
    return [Piece(box((0, 0, 0), size), rng.choice([metal(rng), plastic(rng)]))]


def wire(rng: Generator) -> Part:
    """Lock wire, cable and hose."""
    length = between(rng, 0.04, 0.4)
    path = _curve(rng, length, between(rng, 0.3, 8))
    return [Piece(sweep(path, between(rng, 0.0005, 0.005)), rng.choice([metal(rng), plastic(rng)]))]


def cable_tie(rng: Generator) -> Part:
    half, path = rng.uniform(0.0012, 0.004), _curve(rng, between(rng, 0.05, 0.3), rng.random() * 2)
    head = box(path[0], (3 * half, 3 * half, 1.5 * half))
    return [Piece(merge([sweep(path, half, 0.3), head]), plastic(rng))]


def ring(rng: Generator) -> Part:
    """O-rings and split rings."""
    radius, angles = between(rng, 0.005, 0.04), np.linspace(0, rng.choice([5.7, 2 * np.pi]), 32)
    path = radius * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    finish = rng.choice([metal(rng), plastic(rng)])
    return [Piece(sweep(path, radius * between(rng, 0.06, 0.3)), finish)]


def rag(rng: Generator) -> Part:
    """Also paper and foil."""
    size, grid = between(rng, 0.04, 0.26), np.indices((40, 40)).T / 39
    warp, folds = (cv2.resize(rng.normal(size=(n, n, 2)), (40, 40), None, 0, 0, 2) for n in (4, 7))
    plan = size * (grid * (1, rng.uniform(0.4, 1)) + warp * rng.uniform(0, 0.07))
    height = abs(folds[..., 0]) * size * between(rng, 0.003, 0.05)
    return [Piece(sheet(np.dstack([plan, height])), cloth(rng))]


def glove(rng: Generator) -> Part:
    along = np.linspace(0, 1, 12)[:, None]
    limbs = [sweep(along * (0.13, 0, 0), 0.04 + 0.008 * along, 0.12, 16)]
    for finger in range(5):
        angle = 0.2 * (finger - 1.5) + rng.normal(0, 0.12) + 0.5 * (finger == 4)
        root = (0.12 - 0.06 * (finger == 4), 0.021 * (min(finger, 3) - 1.5), 0)
        path = root + along * rng.uniform(0.06, 0.09) * np.array([np.cos(angle), np.sin(angle), 0])
        limbs.append(sweep(path, 0.012 * (1.02 - along**8) ** 0.5, 0.4, 10))
    return [Piece(merge(limbs), cloth(rng))]


def hex_key(rng: Generator) -> Part:
    length = between(rng, 0.05, 0.16)
    path = np.array([[0, 0.35, 0], [0, 0.08, 0], [0.02, 0.02, 0], [0.08, 0, 0], [1, 0, 0]])
    return [Piece(sweep(path * length, length * rng.uniform(0.018, 0.035), sides=6), metal(rng))]


def split_pin(rng: Generator) -> Part:
    length, angles = between(rng, 0.025, 0.08), np.linspace(0.4, 2 * np.pi - 0.4, 14)
    eye = 0.1 * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    path = np.vstack([[0.9, rng.uniform(0.03, 0.2), 0], eye, [0.8, -0.03, 0]])
    return [Piece(sweep(path * length, 0.03 * length), metal(rng))]


def blade(rng: Generator) -> Part:
    stencil, slant = np.zeros((200, 600), np.uint8), rng.integers(60, 160)
    cv2.fillConvexPoly(stencil, np.array([[0, 0], [599, 0], [599 - slant, 180], [slant, 180]]), 1)
    for x in (270, 330):
        cv2.circle(stencil, (x, 175), 18, 0, -1)
    return [Piece(extrude(stencil, between(rng, 0.04, 0.11), 0.0007), metal(rng))]


def drill_bit(rng: Generator) -> Part:
    length, along = between(rng, 0.05, 0.15), np.linspace(0, 1, 80)
    radius, turn = length * rng.uniform(0.02, 0.04), 24 * along
    flutes = [
        np.column_stack([length * along, k * radius * np.cos(turn), k * radius * np.sin(turn)])
        for k in (-0.45, 0.45)
    ]
    shank = sweep(np.array([[0, 0, 0], [0.35 * length, 0, 0]]), radius, sides=12)
    return [Piece(merge([shank, *(sweep(f, 0.55 * radius) for f in flutes)]), metal(rng))]


def wing_nut(rng: Generator) -> Part:
    radius = between(rng, 0.005, 0.01)
    hub = revolve(radius * np.array([(1, 0), (0.8, 1.2), (0.5, 1.2), (0.5, 0)]))
    paths = (radius * np.array([[k * 0.7, 0, 0.5], [k * 2.3, 0, 1.3]]) for k in (-1, 1))
    return [Piece(merge([hub, *(sweep(path, radius / 4, 2.5) for path in paths)]), metal(rng))]


Family = Callable[[Generator], Part]
TRAINING: tuple[Family, ...] = (
    *(washer, nut, bolt) * 3,
    *(
        washer,
        rod,
        rod,
        can,
        spanner,
        offcut,
        offcut,
        slab,
        slab,
        wire,
        cable_tie,
        ring,
        rag,
        glove,
    ),
)
"""Each is listed as often as it is drawn."""
HELD_OUT: tuple[Family, ...] = hex_key, split_pin, blade, drill_bit, wing_nut
"""Families that no training image shows."""


def placed(part: Part, place: Array, yaw: float) -> Part:
    """`part` at rest, with its middle over `place` (3,)."""
    turned = [moved(piece.surface, (0, 0, yaw), 0) for piece in part]
    low, high = merge(turned).bounds
    shift = place - np.append((low + high)[:2] / 2, low[2] - 1e-4)
    return [Piece(moved(s, (0, 0, 0), shift), p.finish) for s, p in zip(turned, part, strict=True)]


def whole(part: Part) -> Surface:
    return merge([piece.surface for piece in part])


def width(part: Part) -> float:
    """Metres across a disc of the same area as its convex outline in plan."""
    plan = (whole(part).vertices[:, :2] * 1000).astype(np.float32)
    return float(np.sqrt(4 / np.pi * cv2.contourArea(cv2.convexHull(plan))) / 1000)


def _mostly_metal(rng: Generator) -> Array:
    return metal(rng) if rng.random() < 0.85 else plastic(rng)


def _thread(radius: float, start: float, end: float) -> list[tuple[float, float]]:
    heights = np.linspace(start, end, int(abs(end - start) / radius * 6) + 2)
    return [(radius * (1 - 0.16 * (k % 2)), z) for k, z in enumerate(heights)]


def _lying(part: Part, tilt: float = 0.0) -> Part:
    return [Piece(moved(p.surface, (0, np.pi / 2 + tilt, 0), 0), p.finish) for p in part]


def _curve(rng: Generator, length: float, curl: float) -> Array:
    """A smooth path (48, 3) whose heading wanders by about `curl` radians."""
    bends = cv2.resize(rng.normal(size=(5, 2)), (2, 48), interpolation=cv2.INTER_CUBIC)
    heading = np.cumsum(bends[:, 0]) * curl / 24
    plan = np.cumsum([np.cos(heading), np.sin(heading)], axis=1).T * length / 48
    return np.column_stack([plan, abs(bends[:, 1]) * length * curl / 400])
