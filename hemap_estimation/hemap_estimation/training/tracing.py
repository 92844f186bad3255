"""Path-traced scenes of random bays."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator
from scipy.spatial.transform import Rotation

from hemap_common.arrays import Array
from hemap_common.geometry.poses import transform
from hemap_common.geometry.surface import merge
from hemap_common.sensors.camera import Camera
from hemap_estimation.colour.prediction import cell_camera, predict
from hemap_estimation.training.rendering import parts, plate
from hemap_estimation.training.rendering.bay import Bay, random_bay, resting_places
from hemap_estimation.training.rendering.tracer import Tracer, texture_coordinates
from hemap_estimation.training.scenes import Scene

VIEWS = 12
"""Scenes from one bay."""
_WIDTH, _HEIGHT = 288, 224


def render_bay(seed: int, photos: Sequence[Array]) -> list[Scene]:
    """Up to `VIEWS` scenes of one random bay. `photos` are albedos to start plate from."""
    rng = np.random.default_rng(seed)
    bay, plain = random_bay(rng), rng.random() < 0.55
    albedo = plate.new_paint(rng) if plain else plate.worn(rng, photos)
    cover = plate.plate(rng, albedo, wet=rng.random() < 0.2)
    pieces = [piece for part in bay.parts for piece in part]
    tracers = [Tracer(bay.steel, cover, bay.fixed + own) for own in ([], pieces)]
    surfaces = [merge([bay.steel, bay.model]), *map(parts.whole, bay.parts)]
    everything = merge(surfaces)
    owners = np.repeat(np.arange(len(surfaces)), [len(s.faces) for s in surfaces])
    owners, widths = np.append(owners, 0), np.array([0, *map(parts.width, bay.parts)])
    scenes = []
    for _ in range(VIEWS):
        (camera, pose), lamp = _view(rng, bay), _lamp(rng)
        clean, full = (t.render(camera, pose, lamp, int(rng.integers(2**30))) for t in tracers)
        doubled = Camera(
            2 * _WIDTH, 2 * _HEIGHT, 2 * camera.fx, 2 * camera.fy, _WIDTH + 0.5, _HEIGHT + 0.5
        )
        fine = owners[everything.render(doubled, pose).face].reshape(_HEIGHT, 2, _WIDTH, 2)
        hits, level = bay.model.render(camera, pose), np.median(clean)
        if level == 0:  # The lamp is inside the structure.
            continue
        points = transform(pose, camera.rays() * hits.distance.clip(0, 9)[..., None])
        uv = texture_coordinates(points, bay.model.normals[hits.face]).astype(np.float32)
        scenes.append(
            Scene(
                (clean / level).clip(0, 100),
                (full / level).clip(0, 100),
                fine.max(axis=(1, 3)).astype(np.uint16),
                (255 * (fine > 0).mean(axis=(1, 3))).astype(np.uint8),
                widths,
                predict(bay.model, cell_camera(camera), pose)[1],
                uv if plain else None,
            )
        )
    return scenes


def _looking_at(eye: Array, target: Array, roll: float = 0.0) -> Array:
    """The pose (4, 4) of a camera at `eye` (3,) with `target` (3,) on its axis."""
    forward = (target - eye) / np.linalg.norm(target - eye)
    right = np.cross(forward, (0, 0, 1))
    right /= np.linalg.norm(right)
    pose, axes = np.eye(4), np.column_stack([right, np.cross(forward, right), forward])
    pose[:3, :3], pose[:3, 3] = axes @ Rotation.from_rotvec((0, 0, roll)).as_matrix(), eye
    return pose


def _view(rng: Generator, bay: Bay) -> tuple[Camera, Array]:
    """A narrow view of a resting place or a foot, from a robot's height or from a hand."""
    while True:
        for target in resting_places(rng, bay.model, bay.size, 1):
            if rng.random() < 0.5:
                target = rng.choice(bay.feet) + np.append(rng.normal(0, 0.03, 2), 0)
            distance, azimuth = rng.uniform(0.3, 1.5), rng.uniform(0, 2 * np.pi)
            robot = rng.random() < 0.6
            rise = min(rng.uniform(0.15, 0.3) / distance, 0.95) if robot else rng.uniform(0.2, 0.99)
            flat = np.sqrt(1 - rise**2)
            eye = target + distance * np.array(
                [flat * np.cos(azimuth), flat * np.sin(azimuth), rise]
            )
            if bay.model.visible(eye[None], target[None])[0]:
                focal = rng.uniform(650, 1000)
                camera = Camera(_WIDTH, _HEIGHT, focal, focal, _WIDTH / 2, _HEIGHT / 2)
                return camera, _looking_at(eye, target, rng.normal(0, 0.15 if robot else 0.7))


def _lamp(rng: Generator) -> Array:
    """Beside the lens, or now and then a torch at arm's length."""
    offset = rng.normal(size=3) * (1, 1, 0.2)
    offset[1] = -abs(offset[1]) if rng.random() < 0.8 else offset[1] / 2
    reach = rng.uniform(0.02, 0.09) if rng.random() < 0.75 else rng.uniform(0.1, 0.3)
    return offset / np.linalg.norm(offset) * reach
