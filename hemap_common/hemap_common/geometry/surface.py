"""Queries on a triangle mesh: rays, closest points and depth images."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hemap_common.arrays import Array
from hemap_common.errors import HemapError
from hemap_common.geometry.poses import invert, transform
from hemap_common.sensors.camera import Camera


def open3d() -> Any:
    """The Open3D module, imported on first use because that takes seconds.

    Raises:
        HemapError: A system library that it needs is missing.
    """
    try:
        import open3d
    except (ImportError, OSError) as error:
        raise HemapError(
            f"Open3D does not load ({error}). It needs three system libraries: "
            "sudo apt-get install libusb-1.0-0 libgl1 libegl1"
        ) from error
    return open3d


class Hits(NamedTuple):
    """Where rays meet a surface."""

    distance: Array
    """In lengths of each ray's direction; infinite for a miss."""
    face: Array
    """The triangle's index; -1 for a miss."""


class Surface:
    """A triangle soup. It need not be closed, and the winding of its faces does not matter."""

    def __init__(self, vertices: Array, faces: Array) -> None:
        """`vertices` (V, 3) are in metres; `faces` (F, 3) index them."""
        self.vertices = np.asarray(vertices, np.float64)
        self.faces = np.asarray(faces, np.int64)
        self.bounds = np.array([self.vertices.min(axis=0), self.vertices.max(axis=0)])
        # Open3D works in single precision, which is too coarse in a ship's coordinates.
        self._centre = self.bounds.mean(axis=0)

    def __reduce__(self) -> tuple[type, tuple[Array, Array]]:
        # Worker processes rebuild the ray-casting scene, which cannot be sent to them.
        return Surface, (self.vertices, self.faces)

    @cached_property
    def corners(self) -> Array:
        """Each face's corners (F, 3, 3)."""
        return self.vertices[self.faces]

    @cached_property
    def normals(self) -> Array:
        """Each face's unit normal (F, 3), of either sign; zero for a degenerate face."""
        a, b, c = self.corners.transpose(1, 0, 2)
        normals = np.cross(b - a, c - a)
        return normals / np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-30)

    def cast(self, origins: Array, directions: Array) -> Hits:
        """The first hit of each ray. The arguments (..., 3) broadcast against each other."""
        rays = np.concatenate(np.broadcast_arrays(origins - self._centre, directions), axis=-1)
        shape = rays.shape[:-1]
        if rays.size == 0:
            return Hits(np.empty(shape), np.empty(shape, np.int32))
        found = self._scene.cast_rays(_tensor(rays), nthreads=_threads(rays))
        face = found["primitive_ids"].numpy().astype(np.int32)
        return Hits(found["t_hit"].numpy().reshape(shape), face.reshape(shape))

    def visible(self, origins: Array, targets: Array, slack: float = 0.003) -> Array:
        """Whether each sight line (..., 3) is clear to within `slack` metres of its target."""
        offsets = targets - origins
        length = np.maximum(np.linalg.norm(offsets, axis=-1), 1e-9)
        return self.cast(origins, offsets).distance >= 1 - slack / length

    def closest(self, points: Array) -> tuple[Array, Array]:
        """The nearest surface point (N, 3) to each of `points` (N, 3), and its face (N,)."""
        if len(points) == 0:
            return np.empty((0, 3)), np.empty(0, np.int32)
        query = _tensor(points - self._centre)
        found = self._scene.compute_closest_points(query, nthreads=_threads(points))
        face = found["primitive_ids"].numpy().astype(np.int32)
        return found["points"].numpy() + self._centre, face

    def render(self, camera: Camera, map_from_camera: Array, far: float = np.inf) -> Hits:
        """The image (H, W) of depths along the optical axis. Faces beyond `far` may be left out."""
        from hemap_common.geometry.raster import rasterise

        camera_from_map = invert(map_from_camera)
        centres, radii, tile_of_face = self._tiles
        depths = transform(camera_from_map, centres)[:, 2]
        chosen = np.flatnonzero(((depths > -radii) & (depths < far + radii))[tile_of_face])
        nearness = np.zeros((camera.height, camera.width), np.float32)
        face = np.full(nearness.shape, -1, np.int32)
        rasterise(self.corners, chosen, camera.matrix @ camera_from_map[:3], nearness, face)
        with np.errstate(divide="ignore"):
            return Hits(1 / nearness, face)

    def incidence(self, image: Hits, camera: Camera, eye: Array) -> Array:
        """The cosine (H, W) between each ray and its face, in an image rendered from `eye` (3,)."""
        to_plane = np.abs(self.normals @ eye - self.plane_offsets).astype(np.float32)
        return np.take(to_plane, image.face) / (image.distance * camera.ray_lengths())

    @cached_property
    def plane_offsets(self) -> Array:
        """Each face's plane (F,) as its distance from the origin along `normals`."""
        return np.einsum("ij,ij->i", self.normals, self.corners[:, 0])

    @cached_property
    def _tiles(self) -> tuple[Array, Array, Array]:
        """Faces grouped by half-metre cubes: centres, bounding radii, and each face's group."""
        cells = np.floor((self.corners.mean(axis=1) - self.bounds[0]) * 2).astype(np.int64)
        keys = np.ravel_multi_index(tuple(cells.T.clip(0)), cells.max(axis=0).clip(0) + 1)
        _, first, tile_of_face = np.unique(keys, return_index=True, return_inverse=True)
        centres = (cells[first] + 0.5) / 2 + self.bounds[0]
        reach = np.linalg.norm(self.corners - centres[tile_of_face, None], axis=2).max(axis=1)
        radii = np.zeros(len(centres))
        np.maximum.at(radii, tile_of_face, reach)
        return centres, radii, tile_of_face

    @cached_property
    def _scene(self) -> Any:
        scene = open3d().t.geometry.RaycastingScene()
        faces = open3d().core.Tensor(self.faces.astype(np.uint32))
        scene.add_triangles(_tensor(self.vertices - self._centre), faces)
        return scene


def merge(surfaces: list[Surface]) -> Surface:
    """One surface with the faces of all, in order."""
    starts = np.cumsum([0, *(len(surface.vertices) for surface in surfaces[:-1])])
    return Surface(
        np.concatenate([surface.vertices for surface in surfaces]),
        np.concatenate([s.faces + start for s, start in zip(surfaces, starts, strict=True)]),
    )


def simplify(surface: Surface, flatness: float) -> Surface:
    """`surface` with its flat areas merged, losing about `flatness` metres of relief."""
    library, centre = open3d(), surface.bounds.mean(axis=0)
    mesh = library.geometry.TriangleMesh(
        library.utility.Vector3dVector(surface.vertices - centre),
        library.utility.Vector3iVector(surface.faces.astype(np.int32)),
    )
    # The quadric sums squared distances weighted by area, here over a hand's breadth.
    mesh = mesh.simplify_quadric_decimation(1, (flatness * 0.1) ** 2, boundary_weight=1.0)
    mesh = mesh.remove_degenerate_triangles().remove_unreferenced_vertices()
    return Surface(np.asarray(mesh.vertices) + centre, np.array(mesh.triangles))


def _tensor(array: Array) -> Any:
    flat = np.ascontiguousarray(array, np.float32).reshape(-1, array.shape[-1])
    return open3d().core.Tensor.from_numpy(flat)


def _threads(queries: Array) -> int:
    """All cores (0) for a large batch; for a small one, waking them costs more than it saves."""
    return 0 if queries.size > 200_000 else 1
