"""Path tracing with Mitsuba, under one lamp."""

from collections.abc import Sequence
from typing import Any

import cv2
import drjit as dr
import mitsuba as mi
import numpy as np

from hemap_common.arrays import Array
from hemap_common.errors import HemapError
from hemap_common.geometry.poses import transform
from hemap_common.geometry.surface import Surface, merge
from hemap_common.sensors.camera import Camera
from hemap_estimation.training.rendering.parts import Piece
from hemap_estimation.training.rendering.plate import Plate

_BOUNCES = 2
_SHEEN = 0.04
"""What even black paint reflects."""
_SMOOTHING = 4.0
"""Pixels over which the plate's indirect light is averaged, in place of many more paths."""
_PLATE_GRID, _PART_GRID = 2, 5
"""Paths across one pixel. Metal shows nothing but indirect light, which is noisy."""
_CREASE = 0.85
"""The cosine between a face and its vertex's normal below which an edge stays sharp."""


def texture_coordinates(points: Array, normals: Array) -> Array:
    """Metres (..., 2) in a texture, for `points` (..., 3) on faces with `normals`."""
    upright = np.stack([points[..., 0] + points[..., 1], points[..., 2]], axis=-1)
    return np.where(np.abs(normals[..., 2:]) > 0.5, points[..., :2], upright)


class Tracer:
    """A `structure` that is covered in `plate`, and at least one piece of another material."""

    def __init__(self, structure: Surface, plate: Plate, pieces: Sequence[Piece]) -> None:
        try:
            mi.set_variant("llvm_ad_rgb")
        except ImportError as error:
            raise HemapError(f"Mitsuba needs LLVM: apt-get install libllvm19 ({error})") from error
        self._pieces = merge([piece.surface for piece in pieces])
        uv = texture_coordinates(structure.corners, structure.normals[:, None]) / plate.span
        steel = _mesh(structure, _plate_bsdf(plate), uv)
        names = "base_color", "metallic", "roughness"
        attributes = {name: {"type": "mesh_attribute", "name": f"face_{name}"} for name in names}
        others = _mesh(
            self._pieces, _two_sided(attributes), np.zeros((3 * len(self._pieces.faces), 2))
        )
        counts = [len(piece.surface.faces) for piece in pieces]
        finishes = np.repeat([piece.finish for piece in pieces], counts, axis=0)
        for name, values in zip(names, np.split(finishes, [3, 4], axis=1), strict=True):
            others.add_attribute(f"face_{name}", values.shape[1], values.ravel().tolist())
        self._scene = mi.load_dict({"type": "scene", "steel": steel, "others": others})
        self._structure = structure

    def render(self, camera: Camera, map_from_camera: Array, lamp: Array, seed: int) -> Array:
        """Linear radiance (H, W, 3), with the lamp at `lamp` (3,) in the optical frame."""
        shape, rays = (camera.height, camera.width, 3), camera.rays().reshape(-1, 3)
        view = camera, map_from_camera, transform(map_from_camera, lamp), seed
        direct, albedo = (a.reshape(shape) for a in self._trace(rays, *view, _PLATE_GRID, 0)[:2])
        _, coarse, indirect = (a.reshape(shape) for a in self._trace(rays, *view, 1, _BOUNCES))
        part, steel = (s.render(camera, map_from_camera) for s in (self._pieces, self._structure))
        covered = (part.distance < steel.distance).view(np.uint8)
        near = cv2.dilate(covered, np.ones((3, 3), np.uint8)).view(bool)
        weight = np.where(near, 1e-4, 1).astype(np.float32)[..., None]
        light, white = (
            cv2.GaussianBlur(a * weight, (0, 0), _SMOOTHING) for a in (indirect, coarse + _SHEEN)
        )
        image = direct + (albedo + _SHEEN) * light / white
        if near.any():
            own = self._trace(rays[near.ravel()], *view, _PART_GRID, _BOUNCES)
            image[near] = own[0] + own[2]
        return image

    def _trace(
        self,
        rays: Array,
        camera: Camera,
        pose: Array,
        lamp: Array,
        seed: int,
        grid: int,
        bounces: int,
    ) -> list[Array]:
        """Direct light, albedo and indirect light (N, 3), as means over each ray's pixel.

        After the first surface all are taken as matte, which leaves out caustics and their noise.
        """
        # A kernel is compiled for each number of rays, so that number is rounded up.
        count, unit = len(rays), max(2 ** (len(rays).bit_length() - 3), 512)
        rays = np.resize(rays, (-(-count // unit) * unit, 3))
        steps = (np.mgrid[:grid, :grid, :1].reshape(3, -1).T + 0.5) / grid - 0.5
        within = (steps * (1 / camera.fx, 1 / camera.fy, 0)).astype(np.float32)
        directions = pose[:3, :3].astype(np.float32) @ (rays[:, None] + within).reshape(-1, 3).T
        eye, source = mi.Point3f(*pose[:3, 3].tolist()), mi.Point3f(*lamp.tolist())
        # Constants would be compiled into the kernel, which would then not be used again.
        dr.make_opaque(eye, source)
        scene, context = self._scene, mi.BSDFContext()
        sampler = mi.load_dict({"type": "independent"})
        sampler.seed(seed, directions.shape[1])

        def lit(hit: Any) -> tuple[Any, Any]:
            seen = hit.is_valid() & ~scene.ray_test(hit.spawn_ray_to(source))
            offset = source - hit.p
            return hit.to_local(dr.normalize(offset)), dr.select(
                seen, 1 / dr.squared_norm(offset), 0
            )

        hit = scene.ray_intersect(mi.Ray3f(eye, dr.normalize(mi.Vector3f(directions))))
        bsdf, (toward, power) = hit.bsdf(), lit(hit)
        layers = [bsdf.eval(context, hit, toward) * power, bsdf.eval_diffuse_reflectance(hit)]
        if bounces:
            sample, carried = bsdf.sample(context, hit, sampler.next_1d(), sampler.next_2d())
            onward, indirect = sample.wo, mi.Color3f(0)
            for _ in range(bounces):
                hit = scene.ray_intersect(hit.spawn_ray(hit.to_world(onward)))
                (toward, power), side = lit(hit), dr.sign(hit.wi.z)
                carried = carried * hit.bsdf().eval_diffuse_reflectance(hit)
                indirect += carried * dr.maximum(toward.z * side, 0) * dr.minimum(power, 40) / dr.pi
                onward = mi.warp.square_to_cosine_hemisphere(sampler.next_2d()) * side
            layers.append(indirect)
        dr.eval(layers)
        sums = (np.array(dr.block_sum(layer, grid**2)).T for layer in layers)
        return [np.nan_to_num(total[:count]).clip(0) / grid**2 for total in sums]


def _two_sided(parameters: dict[str, Any]) -> dict[str, Any]:
    return {"type": "twosided", "bsdf": {"type": "principled"} | parameters}


def _plate_bsdf(plate: Plate) -> dict[str, Any]:
    def bitmap(image: Array) -> dict[str, Any]:
        return {
            "type": "bitmap",
            "data": mi.TensorXf(np.atleast_3d(np.float32(image))),
            "raw": True,
        }

    down, across = np.gradient(plate.relief, plate.span / len(plate.relief))
    normals = np.dstack([-across, -down, np.ones_like(down)])
    normals = normals / np.linalg.norm(normals, axis=2, keepdims=True) / 2 + 0.5
    paint = {"base_color": bitmap(plate.albedo), "roughness": bitmap(plate.roughness)}
    bumpy = {"type": "normalmap", "normalmap": bitmap(normals), "bsdf": _two_sided(paint)["bsdf"]}
    return {"type": "twosided", "bsdf": bumpy}


def _mesh(surface: Surface, bsdf: dict[str, Any], uv: Array) -> Any:
    """Smooth, but for its creases. Each face has its own corners, whose `uv` (F, 3, 2) differ."""
    sums = np.zeros_like(surface.vertices)
    np.add.at(sums, surface.faces, surface.normals[:, None])
    smooth = (sums / np.linalg.norm(sums, axis=1, keepdims=True).clip(1e-9))[surface.faces]
    flat = surface.normals[:, None]
    normals = np.where((smooth * flat).sum(axis=2, keepdims=True) > _CREASE, smooth, flat)
    properties, count = mi.Properties(), len(surface.faces)
    properties["bsdf"] = mi.load_dict(bsdf)
    mesh = mi.Mesh("", 3 * count, count, properties, True, True)
    parameters = mi.traverse(mesh)
    parameters["faces"] = np.arange(3 * count, dtype=np.uint32)
    parameters["vertex_positions"] = np.float32(surface.corners).ravel()
    parameters["vertex_texcoords"] = np.float32(uv).ravel()
    parameters.update()
    parameters["vertex_normals"] = np.float32(normals).ravel()
    parameters.update()
    return mesh
