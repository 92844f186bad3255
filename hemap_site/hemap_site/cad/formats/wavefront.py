"""OBJ files, through tinyobjloader. trimesh misplaces relative indices, and says nothing."""

import re
from pathlib import Path

import numpy as np

from hemap_common.arrays import Array
from hemap_site.cad.formats.contents import Contents, check_triangles, not_read, plain_text
from hemap_site.cad.formats.polygons import triangulate

_NUMBER = rb"[ \t]+[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?!\S)"
_MALFORMED = re.compile(
    rb"^[ \t]*(?:v\b(?!(?:%s){3})|f\b(?!(?:[ \t]+-?[1-9]\d{0,8}(?:/\S*)?){3,}[ \t]*$))" % _NUMBER,
    re.MULTILINE,
)
"""A vertex or a face that the library would take for zeros, or pass over."""


def read_obj(path: Path, data: bytes) -> Contents:
    """The triangles that fill the file's polygons."""
    return Contents(obj_triangles(plain_text(data)))


def obj_triangles(data: bytes) -> Array:
    """Corners (F, 3, 3). Raises ValueError, naming the line, if the file is damaged."""
    import tinyobjloader

    check_triangles(data.count(b"\nf "))
    data = re.sub(rb"#.*", b"", data.replace(b"\r", b"").replace(b"\\\n", b" "))
    if malformed := _MALFORMED.search(data):
        line = data.count(b"\n", 0, malformed.start()) + 1
        raise ValueError(f"line {line} is cut off or malformed, or its numbers are not finite")
    if curved := re.search(rb"^surf\s", data, re.MULTILINE):
        names = re.findall(rb"^[og] +(.+)", data[: curved.start()], re.MULTILINE) or [b"surf"]
        name = names[-1].decode(errors="replace")
        raise not_read(name, "is a free-form surface", "Export it as polygons.")
    # Only positions matter, so a lost material or normal cannot cost a face.
    data = re.sub(rb"/\S*", b"", re.sub(rb"(?m)^(?![ \t]*[vf][ \t]).+", b"", data))
    reader, config = tinyobjloader.ObjReader(), tinyobjloader.ObjReaderConfig()
    config.triangulate = False
    if not reader.ParseFromString(data.decode("latin-1"), "", config):
        raise ValueError("a face names a vertex that is not there")
    meshes = [shape.mesh for shape in reader.GetShapes()]
    # Its `numpy_indices` gives wrong values under NumPy 2.
    indices = np.fromiter((index.vertex_index for mesh in meshes for index in mesh.indices), int)
    sizes = [size for mesh in meshes for size in mesh.num_face_vertices]
    vertices = np.reshape(reader.GetAttrib().vertices, (-1, 3))
    return triangulate(vertices, indices, np.array(sizes))
