"""The site folder, which stands alone and holds no pickles."""

import io
import json
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np
import yaml
from pydantic import ValidationError

from hemap_common.arrays import Array
from hemap_common.errors import InputError
from hemap_common.files.documents import read_text
from hemap_common.files.folders import claim_folder, transaction, write_together
from hemap_common.geometry.poses import Pose2D
from hemap_common.geometry.surface import Surface
from hemap_site.cad.formats.stl import stl_bytes
from hemap_site.exclusions import known_parts
from hemap_site.exclusions.assets import asset_folder
from hemap_site.exclusions.baseline import push_baseline, read_baseline
from hemap_site.exclusions.known_parts import read_known_parts
from hemap_site.floor.maps import map_files
from hemap_site.floor.storage import floor_arrays, floor_summary, stored_floor
from hemap_site.layout.surveyed import SurveyedSpace
from hemap_site.site import Site
from hemap_site.space.derivation import derive_space
from hemap_site.space.storage import space_arrays, space_summary, stored_space
from hemap_site.spec import KnownPart
from hemap_site.tags.layout import Tag, TagLayout

FORMAT = 1

_SUMMARY, _ARRAYS = "summary.json", "site.npz"
_PLAIN = {"name": str, "floor_z": float, "step_height": float, "tags_placed": bool}
_STALE_BASELINE = (
    "The baseline is not used, because the site has been built again since it was made. Make a new "
    "one with `hemap baseline`."
)


def save_site(site: Site, folder: Path | str, force: bool = False) -> Path:
    """Write `site` to a new or empty folder.

    With `force`, an earlier site there is replaced. Its known parts and any other files stay.
    After a kill or a full disk, the folder holds the earlier site or the new one.
    """
    from hemap_site.preview import draw_preview

    folder = Path(folder)
    replacing = force and _holds_site(folder)
    if replacing:
        parts = dict.fromkeys(
            [*site.known_parts, *read_known_parts(asset_folder(folder, site.asset))]
        )
        site = replace(site, known_parts=tuple(parts))
    files = {
        _ARRAYS: _arrays(site),
        "mesh.stl": stl_bytes(site.surface),
        **(map_files(site.floor.grid) if site.floor else {}),
        "tags.yaml": _tag_list(site.tags),
        "preview.png": draw_preview(site),
        _SUMMARY: json.dumps(_summary(site), indent=2).encode() + b"\n",
    }
    if not replacing:
        claim_folder(folder, _ARRAYS)
    with transaction(folder):
        own = asset_folder(folder, site.asset)
        files[known_parts.FILE] = known_parts.edited_list(
            folder, () if site.asset else site.known_parts
        )
        write_together(folder, files)
        if site.asset:
            known_parts.write_list(own, site.known_parts)
        for part, shape in site.known_shapes.items():
            known_parts.write_shape(own, part, shape)
        if site.baseline and not replacing:
            push_baseline(own, site.baseline)
    return folder


def load_site(folder: Path | str, asset: str = "") -> Site:
    """The site that `save_site` wrote, with the known parts and the baseline of the tank `asset`.

    Raises:
        InputError: `folder` holds no site, or a damaged one.
    """
    folder, own = Path(folder), asset_folder(folder, asset)
    with editing(folder) as summary:
        try:
            with np.load(folder / _ARRAYS, allow_pickle=False) as stored:
                site = _assemble(summary, dict(stored), read_known_parts(own))
            if site.fingerprint != summary["fingerprint"]:
                raise ValueError(f"{_ARRAYS} and {_SUMMARY} do not belong together")
        except (
            *(OSError, EOFError, zipfile.BadZipFile, zlib.error, RuntimeError),
            *(ValueError, TypeError, LookupError, TokenError),
        ) as error:
            raise InputError(
                f"{folder}: {_ARRAYS} or {_SUMMARY} is missing or corrupt ({error}). Build the "
                "site again with `hemap site`."
            ) from error
        baseline = read_baseline(own)
        shapes = known_parts.read_shapes(own, site.known_parts)
        site = replace(site, known_shapes=shapes, asset=asset.strip())
    if baseline and baseline.fingerprint != site.fingerprint:
        return replace(site, warnings=(*site.warnings, _STALE_BASELINE))
    return replace(site, baseline=baseline) if baseline else site


@contextmanager
def editing(folder: Path) -> Iterator[dict[str, Any]]:
    """Make other commands wait for the site in `folder`, and give its summary.

    Raises:
        InputError: `folder` holds no site.
    """
    with transaction(folder) if folder.is_dir() else nullcontext():
        yield _read_summary(folder)


def add_known_part(
    folder: Path | str,
    name: str,
    position: Sequence[float],
    size: Sequence[float],
    shape: Array | None = None,
    asset: str = "",
) -> None:
    """Save a part with the site, so that it is not raised again. Adding it twice adds it once.

    Args:
        folder: The site's folder.
        name: What reports call the part.
        position, size: The centre and sides (3,) of its box along the axes, in metres.
        shape: Points (K, 3) on it. Without any, everything in its box is excused.
        asset: The tank that has it.

    Raises:
        InputError: `folder` holds no site, or the part is not valid.
    """
    folder = Path(folder)
    sides = [max(round(float(side), 4), 0.001) for side in size]
    centre = [round(float(value), 4) for value in position]
    try:
        part = KnownPart.model_validate({"name": name, "position": centre, "size": sides})
    except ValidationError as error:
        problem = error.errors()[0]
        raise InputError(f"A known part's {problem['loc'][0]}: {problem['msg']}.") from error
    with editing(folder):
        if shape is not None and len(shape):
            known_parts.write_shape(asset_folder(folder, asset), part, shape)
        known_parts.write_list(asset_folder(folder, asset), [part])


def remove_known_part(folder: Path, part: KnownPart, asset: str = "") -> None:
    """Take `part` off the list of the tank `asset`, so that later runs raise it again."""
    with editing(folder):
        known_parts.write_list(asset_folder(folder, asset), remove=[part])


def _holds_site(folder: Path) -> bool:
    with transaction(folder) if folder.is_dir() else nullcontext():
        return (folder / _ARRAYS).is_file()


def _read_summary(folder: Path) -> dict[str, Any]:
    path = folder / _SUMMARY
    if not folder.exists():
        raise InputError(f"{folder} does not exist. Give a folder that `hemap site` wrote.")
    if not path.is_file():
        source = folder if folder.is_file() else "SPEC.yaml"
        raise InputError(
            f"{folder} is not a site folder: it has no {_SUMMARY}. Build one with "
            f"`hemap site {source} --out SITE`."
        )
    try:
        summary = json.loads(read_text(path))
        newer = summary["format"] > FORMAT
    except (ValueError, TypeError, LookupError, RecursionError) as error:
        raise InputError(f"{path} is corrupt. Build the site again with `hemap site`.") from error
    if newer:
        raise InputError(
            f"{folder} is a site of format {summary['format']}, newer than the format {FORMAT} "
            "that this version reads. Upgrade HEMaP, or build the site again."
        )
    return dict(summary)


def _summary(site: Site) -> dict[str, Any]:
    return {
        "format": FORMAT,
        **{key: getattr(site, key) for key in _PLAIN},
        **space_summary(site.space),
        **floor_summary(site.floor),
        "inspectable_area": round(float(site.patches.areas[site.patches.inspectable].sum()), 3),
        "upward_area": {"total": round(site.upward_area.total, 4), **site.upward_area._asdict()},
        "extents": np.ptp(site.surface.bounds, axis=0).round(3).tolist(),
        "start": site.start,
        "tag_family": site.tags.family,
        "tag_size": site.tags.size,
        "warnings": site.warnings,
        "robot_warnings": site.robot_warnings,
        "fingerprint": site.fingerprint,
    }


def _arrays(site: Site) -> bytes:
    arrays: dict[str, Any] = {
        "vertices": site.surface.vertices,
        "faces": site.surface.faces.astype(np.int32),
        **space_arrays(site.space),
        **(floor_arrays(site.floor) if site.floor else {}),
        "tag_ids": np.array([tag.id for tag in site.tags.tags], int),
        "tag_poses": np.reshape([tag.map_from_tag for tag in site.tags.tags], (-1, 4, 4)),
    }
    if site.survey is not None:
        arrays |= {f"survey_{key}": value for key, value in vars(site.survey).items()}
    data = io.BytesIO()
    np.savez_compressed(data, **{key: value for key, value in arrays.items() if value is not None})
    return data.getvalue()


def _assemble(
    summary: dict[str, Any], arrays: dict[str, Any], parts: tuple[KnownPart, ...]
) -> Site:
    surface, floor = Surface(arrays["vertices"], arrays["faces"]), stored_floor(summary, arrays)
    tags = map(Tag, arrays["tag_ids"].tolist(), arrays["tag_poses"])
    survey = None
    if "survey_free" in arrays:
        resolution = float(arrays["survey_resolution"])
        survey = SurveyedSpace(arrays["survey_origin"], resolution, arrays["survey_free"])
    floor_z = float(summary["floor_z"])
    if "space_labels" in arrays:
        space = stored_space(summary, arrays)
    else:  # Earlier releases stored only the floor.
        space = derive_space(surface, floor_z, floor, survey)
    return Site(
        surface=surface,
        space=space,
        floor=floor,
        tags=TagLayout(summary["tag_family"], float(summary["tag_size"]), tuple(tags)),
        start=Pose2D(*map(float, summary["start"])),
        known_parts=parts,
        survey=survey,
        warnings=tuple(summary["warnings"]),
        robot_warnings=tuple(summary.get("robot_warnings", ())),
        **{key: kind(summary[key]) for key, kind in _PLAIN.items()},
    )


def _tag_list(layout: TagLayout) -> bytes:
    """The tags as a spec lists them, to fix them in place and to correct their poses from."""
    poses = [
        {
            "id": int(tag.id),
            "position": tag.map_from_tag[:3, 3].round(4).tolist(),
            "facing": round(float(np.arctan2(*tag.map_from_tag[1::-1, 2])), 4),
        }
        for tag in layout.tags
    ]
    listing = {"tags": {"family": layout.family, "size": float(layout.size), "poses": poses}}
    return b"# For reference. To change the tags, copy this into the site's spec.\n" + _yaml(
        listing
    )


def _yaml(value: Any) -> bytes:
    return yaml.safe_dump(value, sort_keys=False, default_flow_style=None).encode()
