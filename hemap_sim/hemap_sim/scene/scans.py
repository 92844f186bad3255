"""The `scanned` set: meshes of real tools, from a folder that the user names."""

from functools import lru_cache
from pathlib import Path

import cv2
import numpy as np
from scipy.spatial import ConvexHull, QhullError
from scipy.spatial.transform import Rotation

from hemap_common.errors import InputError
from hemap_common.geometry.surface import Surface, open3d
from hemap_sim.scene.materials import METAL
from hemap_sim.scene.shapes import STEEL, Shape
from hemap_site.cad.meshes import read_mesh

_SUFFIXES = (".obj", ".stl", ".ply", ".glb")
_FACES = 1200
"""Enough to keep a hand tool's surface within a millimetre."""
_LONGEST = 1.5
"""Metres. Anything longer is in other units, or is no tool."""


@lru_cache(maxsize=2)
def read_scans(folder: str) -> tuple[Shape, ...]:
    """A shape for each mesh in `folder`, or in a folder of its own there. Meshes are in metres."""
    if not folder:
        raise InputError(
            "The set 'scanned' needs meshes of tools. Name their folder in the setting "
            "world.scans, or with `hemap bench detection --scans FOLDER`."
        )
    root = Path(folder).expanduser()
    if not root.is_dir():
        raise InputError(f"{root}: there is no such folder. Name one that holds meshes of tools.")
    paths = sorted(p for p in (*root.glob("*"), *root.glob("*/*")) if p.suffix.lower() in _SUFFIXES)
    if not paths:
        raise InputError(f"{root}: it holds no mesh of a tool. Add {', '.join(_SUFFIXES)} files.")
    return tuple(
        _shape(path.stem if path.parent == root else path.parent.name, path) for path in paths
    )


def _shape(name: str, path: Path) -> Shape:
    surface = read_mesh(path)
    if (length := np.ptp(surface.bounds, axis=0).max()) > _LONGEST:
        raise InputError(f"{path}: it is {length:.3g} m long. Save the tool in metres.")
    try:
        surface = _lying(_simplified(surface))
    except QhullError as error:
        raise InputError(f"{path}: it has no thickness. Give a mesh of a solid tool.") from error
    x, y, z = np.ptp(surface.bounds, axis=0).tolist()
    return Shape(name.replace("_", " "), (x, y, z), STEEL, lambda: [surface], METAL)


def _simplified(surface: Surface) -> Surface:
    if len(surface.faces) <= _FACES:
        return surface
    o3d = open3d()
    mesh = o3d.geometry.TriangleMesh(
        o3d.utility.Vector3dVector(surface.vertices), o3d.utility.Vector3iVector(surface.faces)
    ).simplify_quadric_decimation(_FACES)
    mesh.remove_unreferenced_vertices()
    return Surface(np.array(mesh.vertices), np.array(mesh.triangles))


def _lying(surface: Surface) -> Surface:
    """On the side that brings its centre lowest, which is stable, with its length along x."""
    a, b, c = surface.corners.transpose(1, 0, 2)
    centre = np.average((a + b + c) / 3, 0, np.linalg.norm(np.cross(b - a, c - a), axis=1))
    sides = ConvexHull(surface.vertices - centre).equations
    down = sides[sides[:, 3].argmax(), :3]
    vertices = Rotation.align_vectors([[0, 0, -1]], [down])[0].apply(surface.vertices - centre)
    _, (first, second), degrees = cv2.minAreaRect(1000 * vertices[:, :2].astype(np.float32))
    yaw = degrees + (90 if second > first else 0)
    return Surface(Rotation.from_euler("z", -yaw, degrees=True).apply(vertices), surface.faces)
