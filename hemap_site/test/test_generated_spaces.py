"""Seeded tanks and wings whose compartments, openings and upward area are known."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import mapbox_earcut
import numpy as np
import pytest
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

from hemap_common.geometry.primitives import cylinder, prism
from hemap_common.geometry.surface import Surface, merge
from hemap_site.build import build_site
from hemap_site.spec import SiteSpec

X, Y, Z = np.eye(3)


class Hole(NamedTuple):
    centre: np.ndarray
    normal: np.ndarray
    size: tuple
    bays: tuple


class Model(NamedTuple):
    surface: Surface
    bays: np.ndarray
    """A point in each."""
    holes: list
    upward_area: float
    beyond: Callable
    """The metres by which points (N, 3) are outside the middle of the shell."""
    roof: str


def outline_of(centre, length, width):
    angles = np.linspace(-np.pi / 2, np.pi / 2, 13)
    end = width / 2 * np.column_stack([np.cos(angles), np.sin(angles)])
    end[:, 0] += (length - width) / 2 + 1e-4
    return centre + np.vstack([end, -end])


def plate(origin, axes, rings, thickness):
    """A flat plate with holes: a sheet, or a solid about its middle."""
    flat = np.vstack(rings).astype(float)
    ends = np.cumsum([len(ring) for ring in rings]).astype(np.uint32)
    faces = mapbox_earcut.triangulate_float64(flat, ends).reshape(-1, 3).astype(int)
    points, half = origin + flat @ axes, np.cross(*axes) * thickness / 2
    if thickness == 0:
        return Surface(points, faces)
    parts = [Surface(points + side * half, faces) for side in (-1, 1)]
    for ring in np.split(points, ends[:-1]):
        tube = prism(ring - half, ring + half)
        parts.append(Surface(tube.vertices, tube.faces[: 2 * len(ring)]))
    return merge(parts)


def tank_section(rng):
    width, height = rng.uniform(1.2, 3), rng.uniform(0.9, 2.2)
    bilge, rise = rng.uniform(0.15, 0.3) * width, rng.choice([0, 0.06])
    knuckle = (width - bilge, rise * (width - bilge))
    side = (width, knuckle[1] + bilge * rng.uniform(0.2, 0.45))
    return np.array([(0, 0), knuckle, side]), np.array([(width, height), (0, height)])


def wing_section(rng):
    chord, depth = rng.uniform(0.9, 2), rng.uniform(0.3, 0.6)
    y = np.linspace(0, chord, 9)
    camber = 0.12 * depth * (2 * y / chord - 1) ** 2
    return np.column_stack([y, camber]), np.column_stack([y, depth - camber])[::-1]


def generate(seed):
    """Bays in a row. Odd seeds give wings; any may be tilted, leaky or drawn as sheets."""
    rng, is_wing = np.random.default_rng(seed), seed % 2
    bottom, top = (wing_section if is_wing else tank_section)(rng)
    section = np.vstack([bottom, top])
    width, height = np.ptp(section, axis=0)
    pitch = rng.uniform(0.4, 0.9) if is_wing else rng.uniform(0.7, 2.2)
    frames = np.cumsum([0, *pitch * rng.uniform(0.8, 1.25, rng.integers(2, 5))])
    thickness = rng.choice([0, 0.003, 0.005] if is_wing else [0, 0.012, 0.03])
    crack = rng.choice([0, 0.002, 0.006])
    length, parts, holes = frames[-1], [], []

    def strake(start, end, cut=()):
        """A plate along the whole model. Returns its area between the bulkheads."""
        across = np.subtract(end, start)
        span = np.linalg.norm(across)
        edges = np.array([(0, crack), (length, crack), (length, span), (0, span)])
        axes = np.array([X, across / span @ [Y, Z]])
        parts.append(plate(np.array(start) @ [Y, Z], axes, [edges, *cut], thickness))
        return (span - crack) * (length - thickness * (len(frames) - 1))

    area = sum(strake(a, b) for a, b in itertools.pairwise(bottom)) - thickness * length
    for a, b in ((bottom[-1], top[0]), (top[-1], bottom[0])):
        strake(a, b)
    roof = rng.choice(["shut", "hatch", "off"]) if not is_wing else "shut"
    if roof == "hatch":
        size = rng.uniform(0.42, 0.5), rng.uniform(0.3, 0.42)
        strake(top[1], top[0], [outline_of((frames[1] / 2, width / 2), *size)])
        holes.append(Hole(np.array([frames[1] / 2, width / 2, height]), -Z, size, (-1, 0)))
    elif roof == "shut":
        for a, b in itertools.pairwise(top):
            strake(a, b)
    for bay, x in enumerate(frames):
        rings = [section]
        count = rng.integers(1, 3) if 0 < x < length else 0
        for place in (np.arange(count) + 1) / (count + 1):
            tall = min(rng.uniform(0.35, 0.52) * height, 0.6, 0.22 * width)
            size = min(rng.uniform(1, 1.8) * tall, 0.24 * width), tall
            centre = (place * width, (0.54 if is_wing else 0.6) * height)
            rings.append(outline_of(centre, *size))
            holes.append(Hole(np.array([x, *centre]), X, size, (bay - 1, bay)))
        parts.append(plate(x * X, np.array([Y, Z]), rings, thickness))
    web, flange = (0.04, 0.025) if is_wing else (rng.uniform(0.08, 0.18) * height, 0.1)
    for y in np.arange(0.12, 0.7, rng.uniform(0.14, 0.3)) * width:
        z = np.interp(y, *bottom.T)
        strake((y, z), (y, z + web))
        area -= thickness * length
        left = y if is_wing else y - flange / 2
        area += strake((left, z + web), (left + flange, z + web))
    if not is_wing:
        area += strake((0, 0.6 * height), (rng.uniform(0.08, 0.15) * width, 0.6 * height))
        # A pipe through every bay, which parts the roomy places as much as a bulkhead does.
        parts.append(
            cylinder((0, 0.88 * width, 0.6 * height), (length, 0.88 * width, 0.6 * height), 0.04)
        )
        area += np.pi / 2 * 0.04 * length

    tilt = rng.choice([0, 1]) * rng.uniform(-9, 9, 2)
    turn = Rotation.from_euler("xyz", [*tilt, rng.choice([0, rng.uniform(0, 360)])], degrees=True)
    shift, whole = rng.uniform(-50, 50, 3), merge(parts)
    faces = np.where(rng.random((len(whole.faces), 1)) < 0.5, whole.faces, whole.faces[:, ::-1])
    middles = [((a + b) / 2, width / 2, 0.6 * height) for a, b in itertools.pairwise(frames)]
    holes = [
        own._replace(centre=turn.apply(own.centre) + shift, normal=turn.apply(own.normal))
        for own in holes
    ]
    surface = Surface(turn.apply(whole.vertices) + shift, faces)
    shell = np.vstack([np.insert(section, 0, x, axis=1) for x in (0, length)])
    planes = ConvexHull(turn.apply(shell) + shift).equations

    def beyond(points):
        return (points @ planes[:, :3].T + planes[:, 3]).max(axis=1)

    return Model(surface, turn.apply(middles) + shift, holes, area, beyond, roof)


# Seed 75 is a curved skin that could pass for a rough floor.
@pytest.mark.parametrize("seed", [*range(10), 28, 75, 88])
def test_a_generated_space_has_its_true_parts(seed):
    model = generate(seed)
    site = build_site(SiteSpec(mesh="model", tags={"poses": []}), model.surface)
    space = site.space
    bays = space.compartment_at(model.bays)
    assert sorted(bays) == list(range(len(space.compartments))) == list(range(len(bays)))
    open_tops = len(bays) * (model.roof == "off")
    assert len(space.openings) == len(model.holes) + open_tops
    for hole in model.holes:
        found = min(space.openings, key=lambda own: np.linalg.norm(own.centre - hole.centre))
        assert np.linalg.norm(found.centre - hole.centre) < 0.03
        assert found.size == pytest.approx(hole.size, abs=0.02)
        source, target = np.append(bays, -1)[list(hole.bays)]
        sign = 1 if found.source == source else -1
        assert (found.source, found.target)[::sign] == (source, target)
        assert sign * found.normal @ hole.normal > 0.999
    assert site.upward_area.total == pytest.approx(model.upward_area, rel=0.1)
    patches = space.patches
    outside = model.beyond(patches.points + 1e-4 * patches.normals) > 0
    assert patches.coverage_areas[outside].sum() < 0.002 * model.upward_area
