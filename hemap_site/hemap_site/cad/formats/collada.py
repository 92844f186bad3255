"""Collada files. pycollada decodes each geometry's faces, and materials are never opened.

Positions and transforms are read here, since pycollada rounds them to single precision.
"""

import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import unquote
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
from scipy.spatial.transform import Rotation

from hemap_common.arrays import Array
from hemap_site.cad.formats.contents import (
    Contents,
    UnreadableError,
    assemble,
    check_instances,
    not_read,
)
from hemap_site.cad.formats.polygons import fill, triangulate

_TRANSFORMS = ("matrix", "translate", "rotate", "scale")
_DECIMAL_COMMA = re.compile(r"(?<!\S)([-+]?\d+),(\d+(?:[eE][-+]?\d+)?)(?!\S)")


def read_collada(path: Path, data: bytes) -> Contents:
    """The triangles of the file's scene, with its declared unit and up axis."""
    root = ElementTree.fromstring(data)
    document = _Document(root)
    shown = root.find("{*}scene/{*}instance_visual_scene")
    scene = root.find(".//{*}visual_scene") if shown is None else document.target(shown)
    if scene is None:
        raise ValueError("it has no scene")
    placed = list(document.instances(scene, np.eye(4)))
    triangles = cache(document.triangles)
    corners = assemble([(triangles(geometry), matrix) for geometry, matrix in placed])
    with_surface = {geometry for geometry, _ in placed if len(triangles(geometry))}
    left_out = tuple(_name(g) for g in root.iterfind("*/{*}geometry") if g not in with_surface)
    up = root.findtext("{*}asset/{*}up_axis", "Y_UP").strip().upper()
    axis = {"X_UP": "x", "Y_UP": "y", "Z_UP": "z"}[up]
    return Contents(corners, metres_per_unit=document.unit, up=axis, left_out=left_out)


class _Document:
    def __init__(self, root: Element) -> None:
        import collada

        self._library, self._context = collada, collada.Collada()
        namespace = root.tag[: root.tag.find("}") + 1]
        self._context.tag = lambda name: namespace + name
        self._by_id = {(_kind(e), e.get("id")): e for e in root.iterfind(".//*[@id]")}
        self._visited = 0
        self.unit = _unit(root) or 1.0
        if not 1e-9 < self.unit < 1e6:
            raise ValueError(f"its unit is {self.unit} m")

    def target(self, instance: Element) -> Element:
        url, kind = instance.get("url", ""), _kind(instance).removeprefix("instance_")
        for name in (url[1:], unquote(url[1:])):
            if url.startswith("#") and (kind, name) in self._by_id:
                return self._by_id[kind, name]
        raise not_read(url, "is placed, but is not in the file", "Export all parts in one file.")

    def instances(
        self, node: Element, matrix: Array, unknown: str = ""
    ) -> Iterator[tuple[Element, Array]]:
        """Each geometry under `node`, and its matrix. `unknown` is a transform above, not read."""
        self._visited += 1
        check_instances(self._visited)
        for child in node:
            if _kind(child) in _TRANSFORMS:
                _mend_numbers(child, _name(node))
                matrix = matrix @ _transform(child)
            elif _kind(child) in ("lookat", "skew"):
                unknown = f"a <{_kind(child)}>"
        if _unit(node) not in (None, self.unit):
            unknown = "a unit of its own"
        for child in node:
            kind = _kind(child)
            if kind in ("node", "instance_node"):
                below = child if kind == "node" else self.target(child)
                yield from self.instances(below, matrix, unknown)
            elif kind == "instance_controller":
                raise not_read(_name(node), "is skinned or morphed", "Export it as a plain mesh.")
            elif kind == "instance_geometry":
                if unknown:
                    raise not_read(_name(node), f"is placed with {unknown}", "Apply it and export.")
                yield self.target(child), matrix

    def triangles(self, geometry: Element) -> Array:
        """Corners (F, 3, 3)."""
        name = _name(geometry)
        if _unit(geometry) not in (None, self.unit):
            raise not_read(name, "has a unit of its own", "Export all parts in one unit.")
        for numbers in geometry.iterfind(".//{*}float_array"):
            _mend_numbers(numbers, name)
        try:
            pierced = [*self._pierced_polygons(geometry)]
            for mesh in geometry.iterfind("{*}mesh"):
                for lines in (*mesh.findall("{*}lines"), *mesh.findall("{*}linestrips")):
                    mesh.remove(lines)
                for primitive in mesh.findall("*[{*}input]"):
                    if _kind(primitive) != "vertices" and not _has_faces(primitive):
                        mesh.remove(primitive)
            loaded = self._library.geometry.Geometry.load(self._context, {}, geometry)
            return np.concatenate([np.empty((0, 3, 3)), *pierced, *map(_faces, loaded.primitives)])
        except UnreadableError:
            raise
        except Exception as error:  # pycollada raises whatever the damage leads it to.
            raise not_read(name, f"is corrupt or not a mesh ({error})") from error

    def _pierced_polygons(self, geometry: Element) -> Iterator[Array]:
        """The triangles of polygons with holes, which pycollada passes over."""
        for polygons in geometry.iterfind("{*}mesh/{*}polygons[{*}ph]"):
            source = geometry.find(".//{*}vertices/{*}input[@semantic='POSITION']")
            assert source is not None
            element = self._by_id["source", source.get("source", "")[1:]]
            vertices = _positions(element)
            inputs = polygons.findall("{*}input")
            offsets = {i.get("semantic"): int(i.get("offset", 0)) for i in inputs}
            stride = max(int(i.get("offset", 0)) for i in inputs) + 1
            for polygon in polygons.findall("{*}ph"):
                rings = (np.array((ring.text or "").split(), np.uint32) for ring in polygon)
                yield fill([vertices[r[offsets["VERTEX"] :: stride]] for r in rings])


def _has_faces(primitive: Element) -> bool:
    if any((indices.text or "").strip() for indices in primitive.iterfind("{*}p")):
        return True
    if int(primitive.get("count", 0)) > len(primitive.findall("{*}ph")):
        raise ValueError(f"its <{_kind(primitive)}> has no indices")
    return False


def _faces(primitive: Any) -> Array:
    """The corners (F, 3, 3) of one of pycollada's primitives."""
    element, indices = primitive.xmlnode, np.ravel(primitive.vertex_index)
    sizes = getattr(primitive, "vcounts", np.full(len(indices) // 3, 3))
    if _kind(element) in ("triangles", "polylist") and len(sizes) < int(element.get("count", 0)):
        raise ValueError(f"it has {len(sizes)} of its {element.get('count')} faces")
    return triangulate(_positions(primitive.sources["VERTEX"][0][4].xmlnode), indices, sizes)


def _positions(source: Element) -> Array:
    """The vertices (V, 3) in a <source>."""
    (accessor,) = source.findall(".//{*}accessor")
    if (int(accessor.get("offset", 0)), int(accessor.get("stride", 3))) != (0, 3):
        raise ValueError("its positions are interleaved with other data")
    return np.array(source.findtext("{*}float_array", "").split(), float).reshape(-1, 3)


def _transform(element: Element) -> Array:
    """The matrix (4, 4) of one of `_TRANSFORMS`."""
    kind, values = _kind(element), np.array((element.text or "").split(), float)
    if kind == "matrix":
        return values.reshape(4, 4)
    matrix = np.eye(4)
    if kind == "translate":
        matrix[:3, 3] = values.reshape(3)
    elif kind == "scale":
        matrix[:3, :3] = np.diag(values.reshape(3))
    elif values[:3].any():
        turn = values[:3] / np.linalg.norm(values[:3]) * values[3]
        matrix[:3, :3] = Rotation.from_rotvec(turn, degrees=True).as_matrix()
    return matrix


def _mend_numbers(element: Element, part: str) -> None:
    """Some exporters write decimal commas. pycollada would take what is no number for zero."""
    if "," in (text := element.text or ""):
        element.text = text = _DECIMAL_COMMA.sub(r"\1.\2", text)
    # Exporters do write NaN for the normal of a degenerate face.
    is_used = not re.search("normal|map|uv|tex", element.get("id", ""), re.IGNORECASE)
    if is_used and re.search(r"[^-+.\deE\s]", text):
        raise not_read(part, "has values that are not numbers")


def _unit(element: Element) -> float | None:
    unit = element.find("{*}asset/{*}unit")
    return None if unit is None else float(unit.get("meter", "1").replace(",", "."))


def _kind(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _name(element: Element) -> str:
    return element.get("name") or element.get("id") or _kind(element)
