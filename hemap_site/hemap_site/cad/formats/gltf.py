"""glTF and GLB files. trimesh decodes the primitives, and each is checked against the file."""

import base64
import io
import json
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

import numpy as np
from scipy.spatial.transform import Rotation

from hemap_common.arrays import Array
from hemap_common.files.documents import read_bytes
from hemap_common.geometry.poses import transform
from hemap_site.cad.formats.contents import (
    MAX_MESH_BYTES,
    Contents,
    UnreadableError,
    assemble,
    check_instances,
    check_points,
    check_triangles,
    not_read,
    plain_text,
    single_precision_step,
)

_POINTS, _TRIANGLES, _STRIP, _FAN = 0, 4, 5, 6
"""The modes of primitives. Those between the first two are lines."""
_FIRST_VERSION = "is of glTF's first version. Export it as glTF 2."
_PLAIN = "Export it without compression, instancing or animation."

_Json = dict[str, Any]


class Instance(NamedTuple):
    mesh: int
    primitives: int
    """How many of the mesh's have a surface."""
    corners: Array
    """(F, 3, 3), or (N, 1, 3) for a point cloud."""
    matrix: Array

    @property
    def rounding(self) -> float:
        """The step in metres to which its positions are stored. Its matrix is exact."""
        return single_precision_step(self.corners) * float(np.abs(self.matrix[:3, :3]).max())


def read_gltf(path: Path, data: bytes) -> Contents:
    """The triangles of the file's scene, or its points if it has none. glTF is in metres, Y up."""
    document, instances = read_instances(path, data)
    shown = {instance.mesh for instance in instances if instance.primitives}
    meshes = range(len(document.get("meshes", [])))
    parts = [(instance.corners, instance.matrix) for instance in instances]
    rounding = max((instance.rounding for instance in instances), default=0.0)
    if any(corners.shape[1] == 1 for corners, _ in parts):
        points = [transform(matrix, corners.reshape(-1, 3)) for corners, matrix in parts]
        return Contents(points=np.concatenate(points), up="y", rounding=rounding)
    left_out = tuple(_name(document, "meshes", mesh) for mesh in meshes if mesh not in shown)
    return Contents(assemble(parts), up="y", left_out=left_out, rounding=rounding)


def read_instances(path: Path, data: bytes) -> tuple[_Json, list[Instance]]:
    """The file's JSON, and each mesh as often as its scene places it.

    Points are read only from a file that has no surface.
    """
    text, embedded = _chunks(data) if data.startswith(b"glTF") else (plain_text(data), b"")
    document = json.loads(text)
    if not str(document["asset"]["version"]).startswith("2"):
        raise UnreadableError(_FIRST_VERSION)
    placed = list(_placed(document))
    meshes = {mesh for mesh, _ in placed}
    primitives = {mesh: _primitives(document, mesh) for mesh in meshes}
    if is_cloud := not any(primitives.values()):
        primitives = {mesh: _primitives(document, mesh, points=True) for mesh in meshes}
    counts = {mesh: sum(_count(document, p) for p in found) for mesh, found in primitives.items()}
    (check_points if is_cloud else check_triangles)(sum(counts[mesh] for mesh, _ in placed))
    buffers = [_buffer(path, buffer, embedded) for buffer in document.get("buffers", [])]
    corners = _decode(document, buffers, primitives)
    return document, [Instance(m, len(primitives[m]), corners[m], matrix) for m, matrix in placed]


def _chunks(data: bytes) -> tuple[bytes, bytes]:
    """The JSON and the binary chunk of a GLB file."""
    _, version, length, text_length, _ = struct.unpack_from("<5I", data)
    if version == 1:
        raise UnreadableError(_FIRST_VERSION)
    if len(data) < length:
        raise ValueError("it is cut off")
    return data[20 : 20 + text_length], data[28 + text_length :]


def _buffer(path: Path, buffer: _Json, embedded: bytes) -> bytes:
    uri = buffer.get("uri")
    if uri is None:
        return embedded
    if uri.startswith("data:"):
        return base64.b64decode(uri.partition(",")[2])
    for name in (unquote(uri), uri):  # Not every exporter escapes names.
        if (file := path.parent / name.replace("\\", "/")).is_file():
            return read_bytes(file, MAX_MESH_BYTES)
    raise UnreadableError(
        f"keeps its geometry in '{unquote(uri)}', which is missing. Put that file beside it, or "
        "export one GLB file."
    )


def _placed(document: _Json) -> Iterator[tuple[int, Array]]:
    """Each mesh of the scene, and its matrix (4, 4)."""
    nodes = document.get("nodes", [])
    if document.get("scenes"):
        roots = document["scenes"][document.get("scene", 0)].get("nodes", [])
    else:
        roots = sorted({*range(len(nodes))} - {c for n in nodes for c in n.get("children", [])})
    pending, visited = [(root, np.eye(4)) for root in reversed(roots)], 0
    while pending:
        index, matrix = pending.pop()
        check_instances(visited := visited + 1)
        if not 0 <= index < len(nodes):
            raise not_read(f"nodes[{index}]", "is placed, but is not in the file")
        node, name = nodes[index], _name(document, "nodes", index)
        matrix = matrix @ _matrix(node)
        pending += [(child, matrix) for child in reversed(node.get("children", []))]
        if "mesh" not in node:
            continue
        if not 0 <= node["mesh"] < len(document.get("meshes", [])):
            raise not_read(name, "places a mesh that is not in the file")
        if "EXT_mesh_gpu_instancing" in node.get("extensions", {}):
            raise not_read(name, "uses EXT_mesh_gpu_instancing", _PLAIN)
        weights = node.get("weights", document["meshes"][node["mesh"]].get("weights", []))
        if "skin" in node or any(weights):
            raise not_read(name, "is skinned or morphed", _PLAIN)
        yield node["mesh"], matrix


def _matrix(node: _Json) -> Array:
    if "matrix" in node:
        return np.reshape(node["matrix"], (4, 4)).T
    matrix = np.eye(4)
    rotation = Rotation.from_quat(node.get("rotation", [0, 0, 0, 1])).as_matrix()
    matrix[:3, :3], matrix[:3, 3] = rotation * node.get("scale", 1), node.get("translation", 0)
    return matrix


def _primitives(document: _Json, mesh: int, points: bool = False) -> list[_Json]:
    """Those with a surface, or the `points`. Refuses the forms that trimesh would misread."""
    name, found = _name(document, "meshes", mesh), []
    for primitive in document["meshes"][mesh]["primitives"]:
        mode = primitive.get("mode", _TRIANGLES)
        if mode != _POINTS if points else mode < _TRIANGLES:
            continue
        if mode > _FAN or "POSITION" not in primitive["attributes"]:
            raise not_read(name, "has a primitive of no known kind, or without positions")
        positions = primitive["attributes"]["POSITION"]
        for index in (positions, primitive.get("indices", positions)):
            accessor = document["accessors"][index]
            if "sparse" in accessor or accessor.get("normalized"):
                raise not_read(name, "has sparse or quantised positions", _PLAIN)
            view = "bufferView" in accessor and document["bufferViews"][accessor["bufferView"]]
            if not view or any("compression" in key for key in view.get("extensions", {})):
                raise not_read(name, "is compressed, as by Draco or meshopt", _PLAIN)
        found.append(primitive | {"mode": mode})
    return found


def _count(document: _Json, primitive: _Json) -> int:
    """The triangles or points that the file declares."""
    accessor = document["accessors"][primitive.get("indices", primitive["attributes"]["POSITION"])]
    count = int(accessor["count"])
    return {_POINTS: count, _TRIANGLES: count // 3}.get(primitive["mode"], max(count - 2, 0))


def _decode(
    document: _Json, buffers: list[bytes], primitives: dict[int, list[_Json]]
) -> dict[int, Array]:
    """Each mesh's corners (F, 3, 3), or its points (N, 1, 3)."""
    from trimesh.exchange.gltf import load_gltf

    named = {f"{m}.{i}": p for m, found in primitives.items() for i, p in enumerate(found)}
    # trimesh passes over fans, so they go as strips.
    bare = {
        name: {"attributes": {"POSITION": p["attributes"]["POSITION"]}}
        | {"mode": min(p["mode"], _STRIP)}
        | ({"indices": p["indices"]} if "indices" in p else {})
        for name, p in named.items()
    }
    geometry: _Json = {
        "asset": {"version": "2.0"},
        "accessors": document.get("accessors", []),
        "bufferViews": document.get("bufferViews", []),
        "buffers": [{"uri": str(index)} for index in range(len(buffers))],
        "meshes": [{"name": name, "primitives": [p]} for name, p in bare.items()],
    }
    files = {str(index): buffer for index, buffer in enumerate(buffers)}
    try:
        loaded = load_gltf(io.BytesIO(json.dumps(geometry).encode()), files, skip_materials=True)
    except AssertionError as error:
        raise ValueError("its buffers are cut off") from error
    parts: dict[int, list[Array]] = {mesh: [] for mesh in primitives}
    for name, primitive in named.items():
        mesh, part = int(name.partition(".")[0]), loaded["geometry"].get(name, {})
        if primitive["mode"] == _POINTS:
            parts[mesh].append(np.array(part["vertices"], float)[:, None])
            continue
        faces = np.array(part.get("faces", np.empty((0, 3))), np.int64)
        if len(faces) != _count(document, primitive) or (faces >= len(part["vertices"])).any():
            raise not_read(_name(document, "meshes", mesh), "lacks some of its faces or vertices")
        if primitive["mode"] == _FAN and len(faces):
            # Each triangle's oldest corner becomes the hub. Every other one is wound backward.
            faces[::2, 0] = faces[1::2, 2] = faces[0, 0]
        parts[mesh].append(part["vertices"][faces])
    return {mesh: np.concatenate(found or [np.empty((0, 3, 3))]) for mesh, found in parts.items()}


def _name(document: _Json, kind: str, index: int) -> str:
    return str(document[kind][index].get("name") or f"{kind}[{index}]")
