"""What a site keeps of the space when it was clean, with the earlier ones under it."""

import io
import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from hemap_common.arrays import Array, State
from hemap_common.errors import InputError
from hemap_common.files.folders import locked, write_atomically
from hemap_site.exclusions.excused import ExcusedObject, pack_objects, unpack_objects

FOLDER, FORMAT = "baselines", 1
NEAR_FIXTURE = 0.025
"""Metres. The next run sees a fixture from other sides, with other errors."""
_PLAIN = {"fingerprint": str, "made": str, "source": str, "seen": float, "unseen": float}


@dataclass(frozen=True, eq=False)
class Baseline:
    fingerprint: str
    """Of the site that it was made for."""
    made: str
    """When its run began, in ISO 8601."""
    source: str
    seen: float
    unseen: float
    """Square metres of level surface that it can be compared on, and cannot."""
    fixtures: Array
    """(K, 3) points on what the space has and the model lacks."""
    arrays: State
    """The detector's picture of the surface, and the bends that it learned."""
    objects: tuple[ExcusedObject, ...] | None = None
    """What it took in. None in a baseline of an earlier release, which has only `fixtures`."""
    asset: str = ""
    """The tank that it is of, if it was asked for by that name. It is not stored."""

    def explains(self, points: Array) -> Array:
        """Which of points (N, 3) are on a fixture."""
        return self.gaps(points, NEAR_FIXTURE) < np.inf

    def gaps(self, points: Array, reach: float) -> Array:
        """Metres (N,) from points (N, 3) to the nearest fixture; infinite beyond `reach`."""
        return self._tree.query(points, distance_upper_bound=reach)[0]

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.fixtures)


def describe(baseline: Baseline | None) -> str:
    if baseline is None:
        return "There is no baseline."
    count = "" if baseline.objects is None else f" Objects taken in: {len(baseline.objects)}."
    return (
        f"Baseline of {baseline.made.replace('T', ' ')}, from {baseline.source}.{count}\n"
        f"It has a picture of {baseline.seen:.2f} m2 of level surface. It did not see "
        f"{baseline.unseen:.2f} m2 well enough, and later runs are first visits there."
    )


def read_baseline(site_folder: Path) -> Baseline | None:
    """The latest, whichever site it was made for."""
    if not (paths := _stack(site_folder)):
        return None
    remedy = "`hemap baseline` with --undo goes back to the one before."
    try:
        with np.load(paths[-1], allow_pickle=False) as archive:
            stored = dict(archive)
        if (found := int(stored.pop("format"))) > FORMAT:
            raise InputError(f"{paths[-1]} is in format {found}, not {FORMAT}. Upgrade HEMaP.")
        plain = {name: kind(stored.pop(name)) for name, kind in _PLAIN.items()}
        fixtures, objects = stored.pop("fixtures").reshape(-1, 3), None
        if "objects" in stored:
            objects = unpack_objects({name: stored.pop(name) for name in pack_objects([])})
        return Baseline(**plain, fixtures=fixtures, arrays=stored, objects=objects)
    except (
        *(OSError, EOFError, zipfile.BadZipFile, zlib.error, RuntimeError),
        *(ValueError, TypeError, LookupError),
    ) as error:
        raise InputError(f"{paths[-1]} is damaged or cut off. {remedy}") from error


def push_baseline(site_folder: Path, baseline: Baseline) -> Path:
    """Make it the site's baseline. The one before is kept."""
    data = io.BytesIO()
    plain = {name: getattr(baseline, name) for name in (*_PLAIN, "fixtures")}
    if baseline.objects is not None:
        plain |= pack_objects(baseline.objects)
    np.savez_compressed(data, format=FORMAT, **plain, **baseline.arrays)  # type: ignore[arg-type]
    site_folder.mkdir(parents=True, exist_ok=True)
    with locked(site_folder):
        paths = _stack(site_folder)
        path = site_folder / FOLDER / f"{int(paths[-1].stem) + 1 if paths else 1}.npz"
        path.parent.mkdir(exist_ok=True)
        write_atomically(path, data.getvalue())
    return path


def pop_baseline(site_folder: Path) -> Path:
    """Go back to the baseline before, or to none. Returns where the undone one is kept."""
    if not (paths := _stack(site_folder)):
        raise InputError(f"{site_folder} has no baseline to undo.")
    undone = len(list(paths[-1].parent.glob("undone-*"))) + 1
    while (kept := paths[-1].with_name(f"undone-{undone}.npz")).exists():
        undone += 1
    return paths[-1].rename(kept)


def export_photos(site_folder: Path, objects: Sequence[ExcusedObject]) -> dict[str, Path]:
    """Write the photos of a baseline's `objects` for a person to open. Returns paths by label."""
    folder = site_folder / "baseline_photos"
    paths = {own.label: folder / f"{own.label}.jpg" for own in objects if own.photo}
    if not site_folder.is_dir():
        return {}
    with locked(site_folder):
        for stale in set(folder.glob("B*.jpg")) - set(paths.values()):
            stale.unlink()
        for own in objects:
            path = paths.get(own.label)
            if path and not (path.exists() and path.read_bytes() == own.photo):
                folder.mkdir(exist_ok=True)
                write_atomically(path, own.photo)
    return paths


def _stack(site_folder: Path) -> list[Path]:
    paths = (path for path in (site_folder / FOLDER).glob("*.npz") if path.stem.isdecimal())
    return sorted(paths, key=lambda path: int(path.stem))
