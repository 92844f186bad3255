"""STL files."""

import io
from pathlib import Path

import numpy as np

from hemap_common.arrays import Array
from hemap_common.geometry.surface import Surface
from hemap_site.cad.formats.contents import (
    Contents,
    UnreadableError,
    check_triangles,
    plain_text,
    single_precision_step,
)

_HEADER = 84
_RECORD = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")])
_TRIPLE = " %.6f %.6f %.6f\n"
_FACET = f"facet normal{_TRIPLE}outer loop\n{f'vertex{_TRIPLE}' * 3}endloop\nendfacet\n"
_MAX_ROUNDING = 1e-4
"""Metres."""


def read_stl(path: Path, data: bytes) -> Contents:
    """The triangles of a binary or text STL file, which declares no unit."""
    if not _is_binary(data):
        return Contents(_ascii(plain_text(data).lower()))
    corners = _binary(data)
    return Contents(corners, rounding=single_precision_step(corners))


def stl_bytes(surface: Surface) -> bytes:
    """`surface` as an STL file: binary, or text if single precision would move it by 0.1 mm."""
    if single_precision_step(surface.bounds) > _MAX_ROUNDING:
        rows = np.concatenate([surface.normals[:, None], surface.corners], axis=1).reshape(-1, 12)
        facets = "".join(_FACET % tuple(row) for row in rows)
        return f"solid HEMaP\n{facets}endsolid HEMaP\n".encode()
    records = np.zeros(len(surface.faces), _RECORD)
    records["normal"], records["corners"] = surface.normals, surface.corners
    return b"HEMaP, metres".ljust(80) + len(records).to_bytes(4, "little") + records.tobytes()


def _is_binary(data: bytes) -> bool:
    """The header cannot tell, since many exporters start a binary file with `solid` too."""
    start = data[:2000].replace(b"\0", b"").lower()
    exact = len(data) == _HEADER + _RECORD.itemsize * _count(data)
    return exact or not (b"facet" in start and b"vertex" in start)


def _count(data: bytes) -> int:
    return int.from_bytes(data[80:_HEADER], "little")


def _binary(data: bytes) -> Array:
    if len(data) < _HEADER:
        raise UnreadableError("is cut off before its first triangle. Export it again.")
    count, held = _count(data), (len(data) - _HEADER) // _RECORD.itemsize
    # Padding is harmless, but whole records past the count are triangles that would be lost.
    spare = data[_HEADER + count * _RECORD.itemsize :]
    if held < count or (held > count and spare.strip(b"\0") and len(spare) % _RECORD.itemsize == 0):
        raise UnreadableError(
            f"is cut off or corrupt: its {len(data):,} bytes do not hold the {count:,} triangles "
            "that its header counts. Export or copy it again."
        )
    check_triangles(count)
    return np.frombuffer(data, _RECORD, count, _HEADER)["corners"].astype(float)


def _ascii(text: bytes) -> Array:
    from trimesh.exchange.stl import load_stl_ascii

    if text.rfind(b"endsolid") < text.rfind(b"vertex"):
        raise UnreadableError("is cut off before its `endsolid`. Export it again.")
    declared = text.count(b"endfacet")
    check_triangles(declared)
    loaded = load_stl_ascii(io.BytesIO(text))
    solids = loaded["geometry"].values() if "geometry" in loaded else [loaded]
    corners = np.concatenate([np.empty((0, 3, 3)), *(s["vertices"][s["faces"]] for s in solids)])
    if len(corners) != declared:
        raise ValueError(f"{len(corners):,} of its {declared:,} facets were found")
    return corners
