"""What every reader of a model file returns, and the limits on its size.

A reader takes the file's path and its bytes, and returns `Contents`. It raises `UnreadableError`
for a cause that it can name. Any other error is reported as damage.
"""

from dataclasses import dataclass, field

import numpy as np

from hemap_common.arrays import Array
from hemap_common.files.documents import decode_text

MAX_TRIANGLES = 5_000_000
MAX_POINTS = 20_000_000
MAX_INSTANCES = 200_000
MAX_MESH_BYTES = 1_000_000_000


class UnreadableError(Exception):
    """The cause and the remedy, worded to follow the file's name."""


@dataclass(frozen=True, eq=False)
class Contents:
    """Geometry in the file's own coordinates: triangles, or for a scan points."""

    corners: Array = field(default_factory=lambda: np.empty((0, 3, 3)))
    """(F, 3, 3)"""
    points: Array = field(default_factory=lambda: np.empty((0, 3)))
    """(N, 3)"""
    metres_per_unit: float = 1.0
    up: str = "z"
    left_out: tuple[str, ...] = ()
    """Parts that have no surface, or that the file itself does not show."""
    rounding: float = 0.0
    """The step to which single precision has rounded the coordinates, in the file's unit."""


def plain_text(data: bytes) -> bytes:
    """A text file as UTF-8 with plain line ends. A legacy code page only affects its names."""
    return decode_text(data, "replace").encode()


def single_precision_step(values: Array) -> float:
    """The spacing of float32 numbers at the largest of `values`."""
    return float(np.spacing(np.float32(np.abs(values[np.isfinite(values)]).max(initial=0))))


def not_read(part: str, cause: str, remedy: str = "Export it again.") -> UnreadableError:
    """The error for one `part` of a model, whose `cause` is worded to follow its name."""
    return UnreadableError(f"has a part that cannot be read: '{part}' {cause}. {remedy}")


def check_triangles(count: int) -> None:
    """Raise `UnreadableError` if a model has too many triangles."""
    if count > MAX_TRIANGLES:
        raise UnreadableError(
            f"has {count:,} triangles, over the limit of {MAX_TRIANGLES:,}. "
            "Export it with a coarser tolerance; 2 mm is fine enough."
        )


def check_points(count: int) -> None:
    """Raise `UnreadableError` if a scan has too many points."""
    if count > MAX_POINTS:
        raise UnreadableError(
            f"has {count:,} points, over the limit of {MAX_POINTS:,}. Subsample it to 5 or 10 mm."
        )


def check_instances(count: int) -> None:
    """Raise `UnreadableError` if a model places too many parts."""
    if count > MAX_INSTANCES:
        raise UnreadableError(
            f"places over {MAX_INSTANCES:,} parts, which is the limit. Export only the space to "
            "inspect, without its fasteners."
        )


def assemble(instances: list[tuple[Array, Array]]) -> Array:
    """The corners (F, 3, 3) of all instances: each a part's corners, and its matrix (4, 4)."""
    check_triangles(sum(len(corners) for corners, _ in instances))
    placed = (corners @ matrix[:3, :3].T + matrix[:3, 3] for corners, matrix in instances)
    return np.concatenate([np.empty((0, 3, 3)), *placed])
