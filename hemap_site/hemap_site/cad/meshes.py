"""Mesh files, in whatever unit and orientation they were exported."""

import io
import logging
import re
import warnings
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from hemap_common.arrays import Array
from hemap_common.errors import InputError
from hemap_common.files.documents import read_bytes, read_text
from hemap_common.geometry.surface import Surface
from hemap_site.cad.wavefront import obj_triangles

MAX_TRIANGLES = 5_000_000
MAX_MESH_BYTES = 1_000_000_000
METRES_PER_UNIT = {"m": 1.0, "cm": 0.01, "mm": 0.001, "in": 0.0254}
MESH_SUFFIXES = (".stl", ".obj", ".ply", ".gltf", ".glb", ".dae", ".off")

# Rotations, never mirrors, that take the named axis to Z.
_UPRIGHT = {
    "x": np.array([[0, 1, 0], [0, 0, 1], [1, 0, 0]]),
    "y": np.array([[1, 0, 0], [0, 0, -1], [0, 1, 0]]),
    "z": np.eye(3),
}
_SOLID_MODELS = (
    *(".step", ".stp", ".iges", ".igs", ".brep", ".sat", ".x_t", ".x_b", ".jt", ".ifc", ".3dm"),
    *(".sldprt", ".sldasm", ".ipt", ".iam", ".prt", ".asm", ".catpart", ".catproduct", ".f3d"),
    *(".fcstd", ".dwg", ".dxf", ".skp", ".rvt"),
)
_STL_RECORD = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")])


def read_mesh(path: Path | str, units: str | None = None, up: str | None = None) -> Surface:
    """The mesh in metres with Z up, without degenerate or repeated triangles.

    `units` and `up` describe the file's coordinates. They default to what a Collada or glTF
    file declares, and else to metres and Z.
    """
    return read_mesh_and_axes(path, units, up)[0]


def read_mesh_and_axes(
    path: Path | str, units: str | None, up: str | None
) -> tuple[Surface, float, str]:
    """As `read_mesh`, with the metres per unit used and the file's axes now along X, Y and Z."""
    path = Path(path)
    data = read_bytes(path, MAX_MESH_BYTES)
    _check_kind(path, data)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            corners = _triangles(path, data)
        scale, own_up = _declared_frame(path, data)
    except InputError:
        raise
    except Exception as error:  # The parsers raise whatever a damaged file leads them to.
        raise InputError(
            f"{path} is corrupt, or not a valid {path.suffix} mesh ({error}). Export it again."
        ) from error
    _check_count(path, len(corners))
    if not (np.abs(corners) < 1e12).all():
        raise InputError(f"{path} is corrupt: some coordinates are not finite. Export it again.")
    scale, rotation = METRES_PER_UNIT[units] if units else scale, _UPRIGHT[up or own_up]
    axes = "".join("xyz"[axis] for axis in np.abs(rotation).argmax(axis=1))
    return _weld(path, corners @ rotation.T * scale), scale, axes


def stl_bytes(surface: Surface) -> bytes:
    """`surface` as a binary STL file."""
    records = np.zeros(len(surface.faces), _STL_RECORD)
    records["normal"], records["corners"] = surface.normals, surface.corners
    return b"HEMaP, metres".ljust(80) + len(records).to_bytes(4, "little") + records.tobytes()


def _check_kind(path: Path, data: bytes) -> None:
    suffix, formats = path.suffix.lower(), "STL, OBJ, PLY, glTF or Collada"
    if suffix in _SOLID_MODELS or data.startswith(b"ISO-10303"):
        raise InputError(f"{path} is a solid model. Export a mesh from it: {formats}.")
    if suffix not in MESH_SUFFIXES:
        raise InputError(f"{path} is not a known kind of mesh file. Export a mesh as {formats}.")
    if not data.strip():
        raise InputError(f"{path} is empty. Export the mesh again.")
    if data.startswith(b"version https://git-lfs"):
        raise InputError(f"{path} is a Git LFS pointer, not the mesh. Run `git lfs pull`.")


def _check_count(path: Path, triangles: int) -> None:
    if triangles > MAX_TRIANGLES:
        raise InputError(
            f"{path} has {triangles:,} triangles, over the limit of {MAX_TRIANGLES:,}. "
            "Export it with a coarser tolerance; 2 mm is fine enough."
        )


def _triangles(path: Path, data: bytes) -> Array:
    """Corners (F, 3, 3) in the file's own coordinates."""
    kind = path.suffix.lower()[1:]
    if kind == "stl" and _is_binary_stl(data):
        return _binary_stl(path, data)
    if kind in ("stl", "obj", "off", "gltf"):
        data = _plain_text(path, data)
    if kind == "stl":
        data = data.lower()
        if data.rfind(b"endsolid") < data.rfind(b"vertex"):
            raise InputError(f"{path} is cut off before its `endsolid`. Export it again.")
    declared = _declared_faces(kind, data)
    _check_count(path, declared)
    if kind == "obj":
        return obj_triangles(data)
    scene = _load_scene(path, kind, data)
    placed = [scene.graph[node] for node in scene.graph.nodes_geometry]
    placed = [(pose, scene.geometry[name]) for pose, name in placed]
    placed = [(pose, part) for pose, part in placed if len(getattr(part, "faces", ()))]
    count = sum(len(part.faces) for _, part in placed)
    _check_count(path, count)
    if count < declared:
        raise InputError(f"{path} is cut off or corrupt: faces are missing. Export it again.")
    parts = [np.asarray(part.triangles) @ pose[:3, :3].T + pose[:3, 3] for pose, part in placed]
    return np.concatenate([np.empty((0, 3, 3)), *parts])


def _declared_faces(kind: str, data: bytes) -> int:
    """How many faces the file has at least, as far as that shows without parsing it."""
    if kind == "ply":
        header = re.search(rb"element face (\d+)", data[:10_000])
        return int(header[1]) if header else 0
    return {"stl": data.count(b"endfacet"), "obj": data.count(b"\nf ")}.get(kind, 0)


def _plain_text(path: Path, data: bytes) -> bytes:
    try:
        return read_text(path, MAX_MESH_BYTES).encode()
    except InputError:  # A legacy code page can only affect names and comments.
        return data.decode("latin-1").replace("\r\n", "\n").encode()


def _load_scene(path: Path, kind: str, data: bytes) -> Any:
    import trimesh

    logging.getLogger("trimesh").setLevel(logging.CRITICAL)
    resolver = trimesh.resolvers.FilePathResolver(str(path))
    return trimesh.load_scene(
        io.BytesIO(data), kind, resolver=resolver, process=False, skip_materials=True
    )


def _is_binary_stl(data: bytes) -> bool:
    """The header cannot tell, since many exporters start a binary file with `solid` too."""
    start = data[:2000].replace(b"\0", b"").lower()
    exact = len(data) == 84 + _STL_RECORD.itemsize * int.from_bytes(data[80:84], "little")
    return exact or not (b"facet" in start and b"vertex" in start)


def _binary_stl(path: Path, data: bytes) -> Array:
    count = int.from_bytes(data[80:84], "little")
    if len(data) < 84 + count * _STL_RECORD.itemsize:
        raise InputError(
            f"{path} is cut off or corrupt: its {len(data):,} bytes do not hold the triangles "
            "that its header counts. Export or copy it again."
        )
    _check_count(path, count)
    return np.frombuffer(data, _STL_RECORD, count, 84)["corners"].astype(float)


def _declared_frame(path: Path, data: bytes) -> tuple[float, str]:
    """Metres per unit and the up axis, as the format or the file states them."""
    if path.suffix.lower() in (".gltf", ".glb"):
        return 1.0, "y"
    if path.suffix.lower() != ".dae":
        return 1.0, "z"
    root = ElementTree.fromstring(data)
    unit = root.find("{*}asset/{*}unit")
    scale = 1.0 if unit is None else float(unit.get("meter", "1").replace(",", "."))
    if not 1e-9 < scale < 1e6:
        raise ValueError(f"its unit is {scale} m")
    up = root.findtext("{*}asset/{*}up_axis", "Y_UP").strip().upper()
    return scale, {"X_UP": "x", "Y_UP": "y", "Z_UP": "z"}[up]


def _weld(path: Path, corners: Array) -> Surface:
    sides = corners[:, 1:] - corners[:, :1]
    corners = corners[np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1) > 1e-14]
    if len(corners) == 0:
        raise InputError(
            f"{path} holds no triangles: it is corrupt, compressed, or only points and lines. "
            "Export a plain triangle mesh."
        )
    points = corners.reshape(-1, 3)
    first, index = _distinct_rows(points)
    faces = index.reshape(-1, 3)
    return Surface(points[first], faces[np.sort(_distinct_rows(np.sort(faces, axis=1))[0])])


def _distinct_rows(rows: Array) -> tuple[Array, Array]:
    """As the index and the inverse of `np.unique(rows, axis=0)`, in a fraction of its time."""
    order = np.lexsort(rows.T)
    new = np.append(True, np.diff(rows[order], axis=0).any(axis=1))
    inverse = np.empty(len(rows), int)
    inverse[order] = np.cumsum(new) - 1
    return order[new], inverse
