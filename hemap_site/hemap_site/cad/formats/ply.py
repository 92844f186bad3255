"""PLY files, be they meshes or scans, and OFF files, which differ only in their header."""

import io
import re
import struct
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hemap_common.arrays import Array
from hemap_site.cad.formats.contents import (
    Contents,
    check_points,
    check_triangles,
    not_read,
    plain_text,
    single_precision_step,
)
from hemap_site.cad.formats.polygons import triangulate

_CODES = {
    **{"char": "b", "uchar": "B", "short": "h", "ushort": "H", "int": "i", "uint": "I"},
    **{"int8": "b", "uint8": "B", "int16": "h", "uint16": "H", "int32": "i", "uint32": "I"},
    **{"int64": "q", "uint64": "Q", "float": "f", "float32": "f", "double": "d", "float64": "d"},
}
_FACES = "polygon"
"""The faces' element is renamed to this, so that trimesh hands them over as they are."""


class _Element(NamedTuple):
    name: str
    length: int
    properties: list[list[str]]
    """The words after each `property`."""


def read_ply(path: Path, data: bytes) -> Contents:
    """The triangles of a text or binary PLY file, or its vertices if it has no faces."""
    if b"format ascii" in data[:200].replace(b"\0", b""):
        data = plain_text(data)
    end = re.search(rb"end_header[ \t]*\r?\n", data)
    if not end:
        raise ValueError("its header is cut off")
    encoding, elements = "", []
    for line in data[: end.start()].decode("latin-1").split("\n"):
        keyword, *words = line.split() or [""]
        if keyword == "format":
            encoding = words[0]
        elif keyword == "element":
            elements.append(_Element(_FACES if words[0] == "face" else words[0], int(words[1]), []))
        elif keyword == "property":
            if encoding == "ascii" and words[0] in ("float", "float32"):
                words[0] = "double"  # Text keeps all its digits, whatever type it declares.
            elements[-1].properties.append(words)
    return _contents(encoding, [e for e in elements if e.length], data[end.end() :])


def read_off(path: Path, data: bytes) -> Contents:
    """The triangles of a text OFF file, or its vertices if it has no faces."""
    text = re.sub(rb"#.*", b"", plain_text(data))
    header = re.match(rb"\s*(?:(?:ST)?C?N?OFF)?\s*(\d+)\s+(\d+).*\n", text)
    if not header:
        raise ValueError("it does not start with OFF and its counts")
    elements = [
        _Element("vertex", int(header[1]), [["double", axis] for axis in "xyz"]),
        _Element(_FACES, int(header[2]), [["list", "int", "int", "vertex_indices"]]),
    ]
    return _contents("ascii", [e for e in elements if e.length], text[header.end() :])


def _contents(encoding: str, elements: list[_Element], body: bytes) -> Contents:
    lengths = {element.name: element.length for element in elements}
    if "tristrips" in lengths:
        raise not_read("tristrips", "holds triangle strips", "Export it as plain triangles.")
    check_triangles(lengths.get(_FACES, 0))
    check_points(lengths.get("vertex", 0))
    if "vertex" not in lengths:
        return Contents()
    tables = _tables(encoding, elements, body)
    vertices = np.column_stack([np.ravel(tables["vertex"][axis]) for axis in "xyz"])
    rounding = single_precision_step(vertices) if vertices.dtype.char == "f" else 0.0
    if _FACES not in lengths:
        return Contents(points=vertices.astype(float), rounding=rounding)
    (faces,) = (element for element in elements if element.name == _FACES)
    names = [words[-1] for words in faces.properties if words[-1].startswith("vertex_ind")]
    indices, sizes = _flattened(tables[_FACES][names[0]], faces.length)
    return Contents(triangulate(vertices, indices, sizes), rounding=rounding)


def _tables(encoding: str, elements: list[_Element], body: bytes) -> dict[str, Any]:
    """Each element's columns by name."""
    if encoding == "ascii":
        rows = [row for row in body.split(b"\n") if row.strip()]
        if len(rows) != (declared := sum(element.length for element in elements)):
            raise ValueError(f"it is cut off or miscounted: {len(rows):,} rows of {declared:,}")
        return _load(encoding, elements, b"\n".join(rows))
    try:
        tables = _load(encoding, elements, body)
        lists = (tables[e.name][p[-1]] for e in elements for p in e.properties if p[0] == "list")
        if all(np.ptp(column["f0"]) == 0 for column in lists):
            return tables
    except ValueError:
        pass
    return _ragged_tables(">" if "big" in encoding else "<", elements, body)


def _load(encoding: str, elements: list[_Element], body: bytes) -> dict[str, Any]:
    from trimesh.exchange.ply import load_ply

    lines = ["ply", f"format {encoding} 1.0"]
    for name, length, properties in elements:
        lines += [f"element {name} {length}", *(" ".join(["property", *p]) for p in properties)]
    header = "\n".join([*lines, "end_header\n"]).encode()
    loaded = load_ply(io.BytesIO(header + body), skip_materials=True)
    return {name: table["data"] for name, table in loaded["metadata"]["_ply_raw"].items()}


def _ragged_tables(order: str, elements: list[_Element], body: bytes) -> dict[str, Any]:
    """Binary rows whose lists differ in length, as triangles among quads do. trimesh cannot."""
    tables: dict[str, Any] = {}
    stream = io.BytesIO(body)

    def take(kind: str, count: int = 1) -> tuple[Any, ...]:
        layout = f"{order}{count}{_CODES[kind]}"
        return struct.unpack(layout, stream.read(struct.calcsize(layout)))

    try:
        for name, length, properties in elements:
            if all(words[0] != "list" for words in properties):
                row = np.dtype([(column, order + _CODES[kind]) for kind, column in properties])
                tables[name] = np.frombuffer(stream.read(length * row.itemsize), row, length)
                continue
            tables[name] = {words[-1]: [] for words in properties}
            for _ in range(length):
                for words in properties:
                    count = take(words[1])[0] if words[0] == "list" else 1
                    tables[name][words[-1]].append(take(words[-2], count))
    except (struct.error, ValueError) as error:
        raise ValueError("it is cut off") from error
    if stream.read().strip(b"\0\r\n"):
        raise ValueError("it holds more than its header counts")
    return tables


def _flattened(column: Any, length: int) -> tuple[Array, Array]:
    """A column of `length` lists as all their items, and their sizes."""
    if isinstance(column, np.ndarray) and column.dtype != object:
        table = np.reshape(column["f1"] if column.dtype.names else column, (length, -1))
        return table.ravel(), np.full(length, table.shape[1])
    return np.concatenate(list(column)), np.array([len(row) for row in column])
