"""Model files, in whatever format, unit and orientation they were exported."""

import logging
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hemap_common.arrays import Array
from hemap_common.errors import HemapError, InputError
from hemap_common.files.documents import read_bytes
from hemap_common.geometry.poses import UPRIGHT
from hemap_common.geometry.surface import Surface
from hemap_site.cad.formats.clouds import read_e57, read_las, read_pcd, read_text_cloud
from hemap_site.cad.formats.collada import read_collada
from hemap_site.cad.formats.contents import MAX_MESH_BYTES, Contents, UnreadableError
from hemap_site.cad.formats.gltf import read_gltf
from hemap_site.cad.formats.ply import read_off, read_ply
from hemap_site.cad.formats.step import read_step
from hemap_site.cad.formats.stl import read_stl
from hemap_site.cad.formats.three_mf import read_3mf
from hemap_site.cad.formats.wavefront import read_obj

METRES_PER_UNIT = {"m": 1.0, "cm": 0.01, "mm": 0.001, "in": 0.0254, "ft": 0.3048}

_READERS: dict[str, Callable[[Path, bytes], Contents]] = {
    ".stl": read_stl,
    ".obj": read_obj,
    ".ply": read_ply,
    ".gltf": read_gltf,
    ".glb": read_gltf,
    ".dae": read_collada,
    ".off": read_off,
    ".3mf": read_3mf,
    ".step": read_step,
    ".stp": read_step,
    ".pcd": read_pcd,
    ".e57": read_e57,
    ".las": read_las,
    ".laz": read_las,
    **dict.fromkeys((".xyz", ".xyzn", ".xyzrgb", ".pts", ".asc", ".txt", ".csv"), read_text_cloud),
}

_SOLID_MODELS = (
    *(".iges", ".igs", ".brep", ".sat", ".x_t", ".x_b", ".jt", ".ifc", ".3dm"),
    *(".sldprt", ".sldasm", ".ipt", ".iam", ".prt", ".asm", ".catpart", ".catproduct", ".f3d"),
    *(".fcstd", ".dwg", ".dxf", ".skp", ".rvt"),
)
_OTHER_SCANS = (".ptx", ".ptg", ".rcp", ".rcs", ".fls", ".fws", ".lgs", ".zfs", ".rdbx", ".pod")
_MIN_POINTS = 1000
"""A file with fewer, and no faces, is no scan of a space."""
_MOST_NAMED = 10
_NOTABLE_ROUNDING, _MAX_ROUNDING = 0.002, 0.01
"""Metres. Coordinates that are rounded to a larger step get a warning, or are refused."""
_FAR = 1000.0
"""Metres. A model is far from its origin beyond this, and is in another unit if it is longer."""
_SIGNATURES = {
    b"ISO-10303-21": read_step,
    b"ASTM-E57": read_e57,
    b"LASF": read_las,
    b"glTF": read_gltf,
    b"ply\n": read_ply,
    b"ply\r": read_ply,
}
"""The first bytes by which a file is known, whatever its suffix."""


@dataclass(frozen=True, eq=False)
class Model:
    """A model file in metres with Z up."""

    shape: Surface | Array
    """A mesh, or the points (N, 3) of a scan."""
    scale: float = 1.0
    """The metres per unit that were used."""
    axes: str = ""
    """The file's axes that are now along X, Y and Z."""
    warnings: tuple[str, ...] = ()


def read_mesh(path: Path | str, units: str | None = None, up: str | None = None) -> Surface:
    """The mesh in metres with Z up, without degenerate or repeated triangles.

    `units` and `up` describe the file's coordinates. They default to what the file declares, and
    else to metres and Z.

    Raises:
        InputError: The file cannot be read, or holds only points.
    """
    model = read_model(path, units, up)
    if not isinstance(model.shape, Surface):
        raise InputError(f"{path} holds no triangles, only points. Export a triangle mesh.")
    return model.shape


def read_model(path: Path | str, units: str | None = None, up: str | None = None) -> Model:
    """A mesh or a point cloud in metres with Z up, in double precision.

    Args:
        path: The model's file, whose suffix tells its format.
        units: A key of `METRES_PER_UNIT`; by default what the file declares, or else metres.
        up: The file's up axis, "x", "y" or "z"; by default what it declares, or else Z.

    Raises:
        InputError: The file or a part of it cannot be read, or it has lost its precision.
    """
    path = Path(path)
    contents = _read(path)
    scale = METRES_PER_UNIT[units] if units else contents.metres_per_unit
    rotation = np.array(UPRIGHT[up or contents.up])
    axes = "".join("xyz"[axis] for axis in np.abs(rotation).argmax(axis=1))
    # A scanner writes NaN where it had no return.
    points = contents.points[(np.abs(contents.points) < 1e12).all(axis=1)]
    if len(points) >= _MIN_POINTS:
        rounded = _check_rounding(path, points, max(contents.rounding, _grid_step(points)), scale)
        return Model(points @ rotation.T * scale, scale, axes, rounded)
    if len(points):
        raise InputError(
            f"{path} holds no triangles, and its {len(points)} points are too few for a scan. "
            "Export a triangle mesh, or the whole scan."
        )
    if not (np.abs(contents.corners) < 1e12).all():
        raise InputError(f"{path} is corrupt: some coordinates are not finite. Export it again.")
    rounded = _check_rounding(path, contents.corners.reshape(-1, 3), contents.rounding, scale)
    surface = _weld(path, contents.corners @ rotation.T * scale)
    return Model(surface, scale, axes, (*rounded, *_warn_of(contents.left_out)))


def _grid_step(points: Array) -> float:
    """The step to which a scan's coordinates were rounded, if most points now coincide."""
    sample = points[:100_000]
    if len(np.unique(sample.round(3), axis=0)) > len(sample) / 2:
        return 0.0
    steps = [np.diff(np.unique(values)) for values in sample.T]
    return max((float(step.min()) for step in steps if len(step)), default=0.0)


def _check_rounding(path: Path, points: Array, step: float, scale: float) -> tuple[str, ...]:
    """Refuse, or warn of, `points` (N, 3) that were saved far from the origin with few digits."""
    if not len(points) or step * scale <= _NOTABLE_ROUNDING:
        return ()
    distance = np.abs(points).max()
    length = np.ptp(np.quantile(points, [0.01, 0.99], axis=0), axis=0).max()
    if not length * scale < _FAR < distance * scale:
        return ()
    message = (
        f"{path} lies {distance * scale / 1000:,.0f} km from its origin, where the precision of "
        f"its numbers rounds them to steps of {step * scale:.2g} m. Export it again in double "
        "precision (as LAS, E57, OBJ or text with all its decimals), or move it near the origin."
    )
    if step * scale > _MAX_ROUNDING:
        raise InputError(message)
    return (message,)


def _read(path: Path) -> Contents:
    data = read_bytes(path, MAX_MESH_BYTES)
    reader = _reader(path, data)
    logging.getLogger("trimesh").setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            # NumPy 1 only warns of text that is no number, and drops what follows it.
            warnings.filterwarnings("error", "string or file could not be read")
            return reader(path, data)
    except UnreadableError as error:
        raise InputError(f"{path} {error}") from error
    except HemapError:
        raise
    except Exception as error:  # The parsers raise whatever a damaged file leads them to.
        cause = str(error).strip().partition("\n")[0]
        raise InputError(
            f"{path} is corrupt, or not a valid {path.suffix} file ({cause}). Export it again."
        ) from error


def _reader(path: Path, data: bytes) -> Callable[[Path, bytes], Contents]:
    suffix, formats = path.suffix.lower(), "STL, OBJ, PLY, glTF, Collada or 3MF"
    if suffix in _SOLID_MODELS:
        raise InputError(f"{path} is a solid model. Export a mesh from it ({formats}), or STEP.")
    if suffix in _OTHER_SCANS:
        raise InputError(f"{path} is a kind of scan that is not read. Export E57, LAS or PTS.")
    for signature, reader in _SIGNATURES.items():
        if data.startswith(signature):
            return reader
    if suffix not in _READERS:
        raise InputError(
            f"{path} is not a known kind of mesh or scan. Export a mesh as {formats}, or a scan "
            "as E57, LAS, PLY or XYZ."
        )
    if not data or data.isspace():
        raise InputError(f"{path} is empty. Export it again.")
    if data.startswith(b"version https://git-lfs"):
        raise InputError(f"{path} is a Git LFS pointer, not the mesh. Run `git lfs pull`.")
    return _READERS[suffix]


def _warn_of(left_out: tuple[str, ...]) -> tuple[str, ...]:
    if not left_out:
        return ()
    names = ", ".join(f"'{name}'" for name in left_out[:_MOST_NAMED])
    more = f" and {len(left_out) - _MOST_NAMED} more" * (len(left_out) > _MOST_NAMED)
    return (
        f"Parts with no surface, or that the model's scene does not place, are left out: {names}"
        f"{more}. If one is in the space, export it as a mesh.",
    )


def _weld(path: Path, corners: Array) -> Surface:
    sides = corners[:, 1:] - corners[:, :1]
    corners = corners[np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1) > 1e-14]
    if len(corners) == 0:
        raise InputError(
            f"{path} holds no triangles that have an area, and no scan. Export a triangle mesh."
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
