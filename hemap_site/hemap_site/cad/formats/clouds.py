"""The point cloud files of laser scanners: LAS and LAZ, E57, PCD, and text such as PTS and XYZ."""

import io
import re
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from hemap_common.arrays import Array
from hemap_common.files.documents import decode_text
from hemap_common.files.tables import Table
from hemap_common.geometry.surface import open3d
from hemap_site.cad.formats.contents import (
    Contents,
    UnreadableError,
    check_points,
    not_read,
    single_precision_step,
)

_COLUMN_NAMES = (
    r"(\w+[ ._:])?x([ _]?(m|coord\w*))?|e|east|easting",
    r"(\w+[ ._:])?y([ _]?(m|coord\w*))?|n|north|northing",
    r"(\w+[ ._:])?z([ _]?(m|coord\w*))?|h|height|elev|elevation|rl",
)
_MODEL_TYPE_KEY, _GEOGRAPHIC, _LINEAR_UNIT_KEY = 1024, 2, 3076
_METRES_PER_EPSG_UNIT = {9001: 1.0, 9002: 0.3048, 9003: 1200 / 3937}
"""The GeoTIFF keys and codes in which a LAS file may state its unit."""


def read_text_cloud(path: Path, data: bytes) -> Contents:
    """A row for each point. It begins with x, y and z, unless a header names those columns."""
    try:
        table = Table(decode_text(data, "replace").rstrip("\x1a"), 3)
        columns = table.named_columns(_COLUMN_NAMES)
        points = table.numbers(columns or range(3))
    except ValueError as error:
        raise UnreadableError(
            f"cannot be read as a point cloud: {error}. Give x, y and z on each line, separated "
            "by spaces, commas or semicolons."
        ) from error
    check_points(len(points))
    if len(points) < sum(table.counts):
        raise UnreadableError(
            f"is cut off: it has {len(points):,} of the {sum(table.counts):,} points that it "
            "counts. Export or copy it again."
        )
    numbered = (points[:, 0] % 1 == 0).all() and np.mean(np.diff(points[:, 0]) == 1) > 0.9
    if columns is None and table.width > 3 and numbered:
        raise UnreadableError(
            "begins each line with a point's number, after which easting and northing come in "
            "either order. Add a header that names the columns, such as `id,x,y,z`."
        )
    return Contents(points=points)


def read_las(path: Path, data: bytes) -> Contents:
    """LAS or LAZ through laspy, without the points that are flagged as withheld."""
    import laspy

    _check_las_counts(data)
    with laspy.open(io.BytesIO(data)) as reader:
        header = reader.header
        check_points(header.point_count)
        size = header.offset_to_point_data + header.point_count * header.point_format.size
        if len(data) < size and not header.are_points_compressed:
            raise ValueError("it is cut off")
        cloud = reader.read()
    points = np.column_stack([cloud.x, cloud.y, cloud.z])[~np.array(cloud.withheld, bool)]
    return Contents(points=points, metres_per_unit=_las_unit([*cloud.vlrs, *(cloud.evlrs or [])]))


def _check_las_counts(data: bytes) -> None:
    """laspy and lazrs trust these counts, and hang or abort the process if one is damaged."""

    def number(offset: int, size: int = 4) -> int:
        return int.from_bytes(data[offset : offset + size], "little")

    is_las_1_4, is_compressed = number(25, 1) >= 4, number(104, 1) >= 128
    chunk_table = number(number(96), 8)
    records, extended_records, chunks = number(100), number(243), number(chunk_table + 4)
    if max(records, extended_records * is_las_1_4, chunks * is_compressed) > len(data) // 20:
        raise ValueError("it counts more records than it can hold")


def _las_unit(records: list[Any]) -> float:
    """Metres per unit, by the coordinate system's WKT or GeoTIFF keys; 1 if it has neither."""
    wkt = "".join(getattr(record, "string", "") for record in records).upper()
    keys = {k.id: k.value_offset for record in records for k in getattr(record, "geo_keys", [])}
    geographic = re.search(r"GEOG(CS|CRS)", wkt) and "PROJ" not in wkt
    if geographic or keys.get(_MODEL_TYPE_KEY) == _GEOGRAPHIC:
        raise UnreadableError(
            "is in longitude and latitude. Export it in a projected or a local coordinate system."
        )
    if feet := re.search(r'UNIT\s*\[\s*"[^"]*(?:FOOT|FEET)[^"]*"\s*,\s*([\d.]+)', wkt):
        return float(feet[1])
    return _METRES_PER_EPSG_UNIT.get(keys.get(_LINEAR_UNIT_KEY, 0), 1.0)


def read_pcd(path: Path, data: bytes) -> Contents:
    """Binary PCD through Open3D, which would round a text file to the precision it declares."""
    header = re.search(rb"^POINTS\s+(\d+)\s+DATA\s+(\w+).*\n", data[:10_000], re.MULTILINE)
    if not header:
        raise ValueError("its header has no POINTS and DATA")
    check_points(declared := int(header[1]))
    if header[2] == b"ascii":
        lines = map(str.split, decode_text(data[: header.start()], "replace").split("\n"))
        entries = {words[0]: words[1:] for words in lines if words}
        starts = np.cumsum([0, *map(int, entries.get("COUNT", "1" * len(entries["FIELDS"])))])
        columns = [int(starts[entries["FIELDS"].index(axis)]) for axis in "xyz"]
        points = Table(decode_text(data[header.end() :]), 3).numbers(columns)
    else:
        library = open3d()
        with library.utility.VerbosityContextManager(library.utility.VerbosityLevel.Error):
            cloud = library.t.io.read_point_cloud(str(path), format="pcd")
        points = np.empty((0, 3)) if cloud.is_empty() else cloud.point.positions.numpy()
    if len(points) != declared:
        raise ValueError("it is cut off, or has no x, y and z")
    rounding = single_precision_step(points) if points.dtype == np.float32 else 0.0
    return Contents(points=points.astype(float), rounding=rounding)


def read_e57(path: Path, data: bytes) -> Contents:
    """All of the file's scans through pye57, each moved by its pose."""
    try:
        import pye57
    except ImportError as error:
        raise UnreadableError(
            "is an E57 file, which needs pye57. Run `pip install pye57` (HEMaP's `e57` extra), "
            "or export the scan as LAS or PLY."
        ) from error
    with pye57.E57(str(path)) as file:
        headers = [file.get_header(index) for index in range(file.scan_count)]
        check_points(sum(header.point_count for header in headers))
        scans = [np.empty((0, 3))]
        for index in (i for i, header in enumerate(headers) if header.point_count):
            try:
                scan = file.read_scan(index, transform=False, ignore_missing_fields=True)
                scans.append(_e57_points(scan, headers[index].node))
            except Exception as error:  # The library has no common base for its errors.
                cause = str(error).strip().partition("\n")[0]
                raise not_read(f"scan {index + 1}", f"fails to decode ({cause})") from error
    return Contents(points=np.concatenate(scans))


def _e57_points(scan: dict[str, Array], node: Any) -> Array:
    """One scan's points (N, 3). pye57 takes a pose's fields by order, which E57 leaves free."""
    from pye57.utils import convert_spherical_to_cartesian

    if "cartesianX" in scan:
        points = np.column_stack([scan[f"cartesian{axis}"] for axis in "XYZ"])
    else:
        fields = [scan[f"spherical{name}"] for name in ("Range", "Azimuth", "Elevation")]
        points = convert_spherical_to_cartesian(np.column_stack(fields))
    if node.isDefined("pose/rotation"):
        quaternion = [node["pose"]["rotation"][name].value() for name in "xyzw"]
        if any(quaternion):  # Some scanners write zeros for a scan that is not turned.
            points = Rotation.from_quat(quaternion).apply(points)
    if node.isDefined("pose/translation"):
        points = points + np.array([node["pose"]["translation"][name].value() for name in "xyz"])
    return points
