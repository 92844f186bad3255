"""3MF files: a ZIP archive of XML.

trimesh passes over items that are kept in another part of the archive, and holds the whole XML
tree in memory. lib3mf has no aarch64 wheel.
"""

import io
import zipfile
from array import array
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from xml.etree.ElementTree import XMLParser

import numpy as np

from hemap_common.arrays import Array
from hemap_site.cad.formats.contents import (
    MAX_MESH_BYTES,
    Contents,
    UnreadableError,
    assemble,
    check_instances,
    check_triangles,
    not_read,
)

_METRES = {
    **{"micron": 1e-6, "millimeter": 1e-3, "centimeter": 0.01, "meter": 1.0},
    **{"inch": 0.0254, "foot": 0.3048},
}
_NOT_TRIANGLES = ("beam", "booleanshape", "displacementmesh", "levelset")


@dataclass
class _Object:
    name: str
    vertices: array = field(default_factory=lambda: array("d"))
    faces: array = field(default_factory=lambda: array("Q"))
    uses: list[dict[str, str]] = field(default_factory=list)
    """The attributes of its components, or of the build's items."""
    is_plain: bool = True

    @cached_property
    def corners(self) -> Array:
        if not (self.is_plain and (self.faces or self.uses)):
            raise not_read(self.name, "is not made of triangles", "Export it as a plain mesh.")
        vertices, faces = np.reshape(self.vertices, (-1, 3)), np.reshape(self.faces, (-1, 3))
        if (faces >= len(vertices)).any():
            raise not_read(self.name, "has a face whose vertex is not there")
        return vertices[faces]


class _Model:
    """One XML file of the archive. The parser calls `start` for each element."""

    def __init__(self, text: bytes) -> None:
        self.unit, self._namespace = "millimeter", ""
        self.objects: dict[str, _Object] = {}
        self.build = self._open = _Object("build")
        parser = XMLParser(target=self)
        parser.feed(text)
        parser.close()

    def start(self, tag: str, values: dict[str, str]) -> None:
        namespace, _, kind = tag.rpartition("}")
        if kind == "model":
            self._namespace, self.unit = namespace, values.get("unit", self.unit)
        elif kind in _NOT_TRIANGLES:
            self._open.is_plain = False
        elif namespace != self._namespace:  # An extension, such as slices, has its own vertices.
            return
        elif kind == "vertex":
            self._open.vertices.extend([float(values[axis]) for axis in "xyz"])
        elif kind == "triangle":
            self._open.faces.extend([int(values[corner]) for corner in ("v1", "v2", "v3")])
        elif kind == "object":
            name = values.get("name") or f"object {values['id']}"
            self._open = self.objects[values["id"]] = _Object(name)
        elif kind in ("component", "item"):
            (self.build if kind == "item" else self._open).uses.append(values)


def read_3mf(path: Path, data: bytes) -> Contents:
    """The triangles of the build's items, with the declared unit."""
    models = _models(data)
    root = max(models, key=lambda part: len(models[part].build.uses))
    if len({model.unit for model in models.values()}) > 1:
        raise UnreadableError("has parts in different units. Export them all in one.")
    placed = []
    for instance in _instances(models, root, models[root].build, np.eye(4)):
        placed.append(instance)
        check_instances(len(placed))
    shown = {id(item) for item, _ in placed}
    objects = (item for model in models.values() for item in model.objects.values())
    return Contents(
        assemble([(item.corners, matrix) for item, matrix in placed]),
        metres_per_unit=_METRES[models[root].unit],
        left_out=tuple(item.name for item in objects if id(item) not in shown),
    )


def _models(data: bytes) -> dict[str, _Model]:
    """Each model in the archive, by its path."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = [m for m in archive.infolist() if m.filename.lower().endswith(".model")]
        if (size := sum(member.file_size for member in members)) > MAX_MESH_BYTES:
            raise UnreadableError(
                f"unpacks to {size / 1e6:.0f} MB, over the limit of {MAX_MESH_BYTES / 1e6:g} MB. "
                "Export it with a coarser tolerance."
            )
        texts = {member.filename.lower(): archive.read(member) for member in members}
    if not texts:
        raise ValueError("it holds no model")
    check_triangles(sum(text.count(b"<triangle ") for text in texts.values()))
    return {name: _Model(text) for name, text in texts.items()}


def _instances(
    models: dict[str, _Model], part: str, parent: _Object, matrix: Array
) -> Iterator[tuple[_Object, Array]]:
    """All that `parent` holds, each with its matrix (4, 4). `part` is the file that it is in."""
    for use in parent.uses:
        paths = [value for key, value in use.items() if key.endswith("}path")]
        home, number = paths[0].strip("/").lower() if paths else part, use["objectid"]
        if home not in models or number not in models[home].objects:
            raise not_read(f"object {number}", f"is placed, but is not in {home}")
        child, own = models[home].objects[number], np.eye(4)
        if "transform" in use:
            own[:3] = np.array(use["transform"].split(), float).reshape(4, 3).T
        yield child, matrix @ own
        yield from _instances(models, home, child, matrix @ own)
