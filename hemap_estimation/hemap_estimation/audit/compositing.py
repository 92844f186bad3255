"""Metal parts drawn into a measured colour image, with that image's own light, blur and noise.

The lamp is taken to be at the lens, and its strength is read off the plate around each part. What a
part mirrors is looked up in the image itself, where the reflected ray meets the model.
"""

from collections.abc import Iterable

import cv2
import numpy as np

from hemap_common.arrays import Array
from hemap_common.geometry.poses import invert, transform
from hemap_common.geometry.surface import Surface
from hemap_common.sensors.camera import Camera
from hemap_estimation.audit.hardware import Metal, Part

_LINEAR = ((np.arange(256) / 255) ** 2.2).astype(np.float32)
_PLATE_ALBEDO, _AMBIENT = 0.35, 0.3
"""That of grey paint, and the ambient light over the lamp's. One image cannot tell either."""
_SHADOW = 0.5
"""The share of the light that is lost right at a part's foot."""
_SAMPLES = 10_000
"""The most that a part gets by taking several in each pixel."""
_REBLUR, _BLUR_RANGE = 1.5, (0.5, 8.0)
"""Pixels, as a Gaussian's sigma."""


def plant_parts(
    model: Surface,
    parts: Iterable[Part],
    pixels: Array,
    camera: Camera,
    map_from_camera: Array,
    blur: Array,
    rng: np.random.Generator,
) -> tuple[Array, list[int]]:
    """Draw `parts`, as far as `model` does not hide them, into a copy of an image.

    Args:
        pixels: RGB bytes (H, W, 3) of `camera`, whose optical frame is at `map_from_camera` (4, 4).
        blur: As `blur_of` gives it for `pixels`.

    Returns:
        The copy, and for each part the number of pixels that it covers.
    """
    planted, counts = pixels.copy(), []
    camera_from_map, eye = invert(map_from_camera), map_from_camera[:3, 3]
    for part in parts:
        counts.append(0)
        corners = transform(camera_from_map, part.surface.vertices)
        if corners[:, 2].min() < part.size or not camera.window(corners):
            continue
        up = part.contacts[0]
        penumbra = min(part.sides[2], 0.01) / 3 * camera.fx / corners[:, 2].mean()
        window = camera.window(corners, margin=3 * (penumbra + blur.max()))
        assert window
        plate = _LINEAR[planted[window]]
        factor = int(np.clip(np.sqrt(_SAMPLES / plate[..., 0].size), 1, 4))
        fine = camera.cropped(window, factor)
        depth, faces = part.surface.render(fine, map_from_camera)
        rays = fine.rays_at(*np.nonzero(faces >= 0)) @ map_from_camera[:3, :3].T
        points = eye + rays * depth[faces >= 0, None]
        seen = model.visible(eye, points, slack=0.001)
        if not seen.any():
            continue
        faces[faces >= 0] = np.where(seen, faces[faces >= 0], -1)
        shown, points = faces >= 0, points[seen]
        rays = rays[seen] / np.linalg.norm(rays[seen], axis=1, keepdims=True)
        normals = part.surface.normals[faces[shown]]
        cosines = -np.sum(rays * normals, axis=1, keepdims=True)
        # The plate's brightness is that of the light, and its hue is taken to be its own.
        lamp = np.median(plate.mean(axis=2)) / _PLATE_ALBEDO / (abs(rays[0] @ up) + _AMBIENT)
        reflected = rays + 2 * cosines * normals
        around = _mirrored(model, points, reflected, pixels, camera, camera_from_map)
        layers = np.zeros((*shown.shape, 4), np.float32)
        layers[shown, :3] = _radiance(part.metal, np.abs(cosines), lamp, around)
        layers[shown, 3] = 1
        shadow = _footprint(part, fine, map_from_camera, factor * penumbra, abs(rays[0] @ up))
        shadow *= ~shown * _SHADOW * seen.mean()
        layers[..., 3] += shadow
        layers = cv2.resize(layers, plate.shape[1::-1], interpolation=cv2.INTER_AREA)
        layers = cv2.GaussianBlur(layers, (0, 0), blur[0], sigmaY=blur[1])
        lost = layers[..., 3:].clip(max=1)
        coded = 255 * (plate * (1 - lost) + layers[..., :3]) ** (1 / 2.2)
        noise = _noise_of(pixels[window]) * np.sqrt(lost * (2 - lost))
        planted[window] = np.rint(coded + noise * rng.standard_normal(coded.shape)).clip(0, 255)
        counts[-1] = -(-len(points) // factor**2)
    return planted, counts


def blur_of(pixels: Array) -> Array:
    """The blur (2,) of RGB bytes (H, W, 3) across and down, as a Gaussian's sigma in pixels.

    It is measured by how much a further, known blur flattens the steepest edges.
    """
    grey, sigmas = cv2.cvtColor(pixels, cv2.COLOR_RGB2GRAY).astype(np.float32), []
    for image in grey, grey.T:
        # Averaged along the edge, against noise. Every third line gives edges enough.
        slope = np.diff(cv2.blur(image, (1, 3))[::3], axis=1)
        blurred = np.abs(cv2.GaussianBlur(slope, (13, 1), _REBLUR))
        peaks = blurred == cv2.dilate(blurred, np.ones((1, 7)))
        peaks &= blurred >= np.quantile(blurred[peaks], 0.97)
        ratio = np.median(np.abs(slope[peaks]) / blurred[peaks].clip(1e-3))
        sigmas.append(_REBLUR / np.sqrt(max(ratio**2 - 1, 1e-3)))
    return np.clip(sigmas, *_BLUR_RANGE)


def _noise_of(pixels: Array) -> float:
    """The sigma in levels, from the median of a second difference in both directions."""
    difference = np.diff(np.diff(pixels.astype(np.float32), 2, axis=0), 2, axis=1)
    return 1.4826 * float(np.median(np.abs(difference))) / 6 if difference.size else 0.0


def _mirrored(
    model: Surface, points: Array, rays: Array, pixels: Array, camera: Camera, pose: Array
) -> Array:
    """Linear RGB (N, 3) along `rays` from `points`. What the image does not show is unlit."""
    reach = model.cast(points + 1e-4 * rays, rays).distance.clip(max=100)
    places, inside = camera.project(transform(pose, points + reach[:, None] * rays))
    columns, rows = np.rint(places * inside[:, None]).astype(int).T
    unlit = _AMBIENT * _LINEAR[pixels[::40, ::40]].mean(axis=(0, 1))
    return np.where(inside[:, None], _LINEAR[pixels[rows, columns]], unlit)


def _radiance(metal: Metal, cosines: Array, lamp: float, around: Array) -> Array:
    """Linear RGB (N, 3): a Beckmann glint, a mirror image by Schlick's formula, and the tarnish."""
    squared = cosines.clip(0.01, 1) ** 2
    facing = np.exp((1 - 1 / squared) / metal.roughness**2) / (metal.roughness * squared) ** 2
    glint = metal.reflectance * lamp * facing / 4
    mirror = (metal.reflectance + (1 - metal.reflectance) * (1 - cosines) ** 5) * around
    diffuse = metal.reflectance * lamp * (cosines + _AMBIENT)
    return ((1 - metal.tarnish) * (glint + mirror) + metal.tarnish * diffuse).clip(0, 3)


def _footprint(part: Part, camera: Camera, pose: Array, sigma: float, slant: float) -> Array:
    """The image (H, W) of the part flattened on to its support, with a blur of `sigma` pixels."""
    vertices, up = part.surface.vertices, part.contacts[0]
    heights = vertices @ up
    flattened = Surface(vertices - np.outer(heights - heights.min(), up), part.surface.faces)
    covered = (flattened.render(camera, pose).face >= 0).astype(np.float32)
    return cv2.GaussianBlur(covered, (0, 0), sigma, sigmaY=sigma * slant + 1e-3)
