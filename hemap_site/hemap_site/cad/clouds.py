"""The point cloud files of laser scanners: PCD through Open3D, and E57 through pye57."""

import re
from pathlib import Path

import numpy as np

from hemap_common.geometry.surface import open3d
from hemap_site.cad.contents import Contents, UnreadableError, check_points, not_read


def read_pcd(path: Path, data: bytes) -> Contents:
    header = re.search(rb"^POINTS\s+(\d+)\s+DATA\s+(\w+).*\n", data[:10_000], re.MULTILINE)
    if not header:
        raise ValueError("its header has no POINTS and DATA")
    check_points(declared := int(header[1]))
    # Open3D leaves the points that a text file lacks uninitialised.
    if header[2] == b"ascii":
        rows = data[header.end() :].strip().split(b"\n")
        if len(rows) < declared or len({len(row.split()) for row in rows}) > 1:
            raise ValueError("it is cut off, or its rows differ in length")
    library = open3d()
    with library.utility.VerbosityContextManager(library.utility.VerbosityLevel.Error):
        cloud = library.t.io.read_point_cloud(str(path), format="pcd")
    if cloud.is_empty() or len(cloud.point.positions) != declared:
        raise ValueError("it is cut off, or has no x, y and z")
    return Contents(points=cloud.point.positions.numpy().astype(float))


def read_e57(path: Path, data: bytes) -> Contents:
    """All of the file's scans, each moved by its pose."""
    try:
        import pye57
    except ImportError as error:
        raise UnreadableError(
            "is an E57 file, which needs pye57. Run `pip install pye57` (HEMaP's `e57` extra), "
            "or export the scan as PLY."
        ) from error
    with pye57.E57(str(path)) as file:
        headers = [file.get_header(index) for index in range(file.scan_count)]
        check_points(sum(header.point_count for header in headers))
        scans = [np.empty((0, 3))]
        for index in (i for i, header in enumerate(headers) if header.point_count):
            try:
                scan = file.read_scan(index, ignore_missing_fields=True)
            except Exception as error:  # The library has no common base for its errors.
                cause = str(error).strip().partition("\n")[0]
                raise not_read(f"scan {index + 1}", f"is corrupt ({cause})") from error
            scans.append(np.column_stack([scan[f"cartesian{axis}"] for axis in "XYZ"]))
    return Contents(points=np.concatenate(scans))
