"""3MF files, through trimesh, checked against the triangles that the file's build calls for."""

import io
import zipfile
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from hemap_site.cad.contents import (
    MAX_MESH_BYTES,
    Contents,
    UnreadableError,
    assemble,
    check_instances,
    check_triangles,
    not_read,
)

_METRES = {
    "micron": 1e-6,
    "millimeter": 1e-3,
    "centimeter": 0.01,
    "inch": 0.0254,
    "foot": 0.3048,
    "meter": 1.0,
}


def read_3mf(path: Path, data: bytes) -> Contents:
    import trimesh

    unit, declared = _declared(_models(data))
    scene = trimesh.load_scene(io.BytesIO(data), "3mf", process=False)
    placed = (scene.graph[node] for node in scene.graph.nodes_geometry)
    corners = assemble([(np.asarray(scene.geometry[name].triangles), m) for m, name in placed])
    if len(corners) != sum(count for _, count in declared):
        names = ", ".join(dict.fromkeys(name for name, _ in declared))
        raise not_read(names, "did not all arrive where placed", "Export it as GLB or STL.")
    return Contents(corners, metres_per_unit=_METRES[unit])


def _models(data: bytes) -> dict[str, Any]:
    """The root element of each model in the archive, by its path."""
    from lxml import etree

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if (size := sum(member.file_size for member in archive.infolist())) > MAX_MESH_BYTES:
            raise UnreadableError(
                f"unpacks to {size / 1e6:.0f} MB, over the limit of {MAX_MESH_BYTES / 1e6:g} MB. "
                "Export it with a coarser tolerance."
            )
        names = [name for name in archive.namelist() if name.lower().endswith(".model")]
        texts = {name.lower(): archive.read(name) for name in names}
    if not texts:
        raise ValueError("it holds no model")
    check_triangles(sum(text.count(b"<triangle ") for text in texts.values()))
    parser = etree.XMLParser(resolve_entities=False, huge_tree=True)
    return {name: etree.fromstring(text, parser) for name, text in texts.items()}


def _declared(models: dict[str, Any]) -> tuple[str, list[tuple[str, int]]]:
    """The unit; and the name of each item of the build, with its number of triangles."""
    root = max(models, key=lambda part: len(models[part].findall("{*}build/{*}item")))
    unit = models[root].get("unit", "millimeter")
    objects = {
        (part, element.get("id")): element
        for part, model in models.items()
        for element in model.iterfind("{*}resources/{*}object")
    }

    def target(part: str, use: Any) -> tuple[str, str]:
        paths = [value for key, value in use.items() if key.endswith("}path")]
        key = paths[0].strip("/").lower() if paths else part, use.get("objectid")
        if key not in objects:
            raise not_read(f"object {key[1]}", f"is placed, but is not in {key[0]}")
        if models[key[0]].get("unit", unit) != unit:
            raise not_read(name(key), "has a unit of its own", "Export all parts in one unit.")
        return key

    def name(key: tuple[str, str]) -> str:
        return str(objects[key].get("name") or f"object {key[1]}")

    @cache
    def size(key: tuple[str, str]) -> tuple[int, int]:
        """Triangles and instances, with all that it holds."""
        own = sum(len(t.findall("{*}triangle")) for t in objects[key].iterfind("*/{*}triangles"))
        held = [size(target(key[0], c)) for c in objects[key].iterfind("*/{*}component")]
        if not (own or held) or objects[key].find("*/{*}beamlattice") is not None:
            raise not_read(name(key), "is not made of triangles", "Export it as a plain mesh.")
        return own + sum(t for t, _ in held), 1 + sum(n for _, n in held)

    items = [target(root, item) for item in models[root].iterfind("{*}build/{*}item")]
    check_instances(sum(size(key)[1] for key in items))
    check_triangles(sum(size(key)[0] for key in items))
    return unit, [(name(key), size(key)[0]) for key in items]
