"""What a run was begun with: the site, the settings and the source, which a resume must match."""

from collections.abc import Mapping
from contextlib import suppress
from importlib import metadata
from operator import attrgetter
from pathlib import Path
from typing import Any

from hemap_common.errors import InputError
from hemap_common.settings import StageSettings
from hemap_estimation.run.migrations.settings import CHANGED_DEFAULTS
from hemap_estimation.run.review.entries import new_id, now
from hemap_estimation.run.store.folder import FORMAT, SETTINGS, Manifest
from hemap_site.exclusions.assets import asset_key
from hemap_site.site import Site


def new_manifest(site: Site, settings: StageSettings, source: Mapping[str, Any]) -> Manifest:
    manifest = Manifest(
        format=FORMAT,
        site=site.name,
        asset=site.asset,
        fingerprint=site.fingerprint,
        id=new_id(),
        started=now(),
        software=_version(),
        source=dict(source),
        settings={name: attrgetter(name)(settings) for name, _ in settings.fields()},
    )
    # As it will read back, so that a resumed run compares like with like.
    return Manifest.model_validate_json(manifest.model_dump_json())


def _version() -> str:
    """Of the wheel, or of this package in a colcon workspace."""
    for name in ("hemap", "hemap_estimation"):
        with suppress(metadata.PackageNotFoundError):
            return metadata.version(name)
    return "of unknown version"


def refuse_other_asset(folder: Path, stored: Manifest, asset: str) -> None:
    """Raises `InputError` unless the run in `folder` is of the tank `asset`."""
    if not stored.asset and asset:
        raise InputError(
            f"{folder} names no tank. If it is of '{asset}', say so first with "
            f"`hemap mark {folder} --asset NAME`."
        )
    if asset_key(stored.asset) != asset_key(asset):
        raise InputError(
            f"{folder} is a run of the tank '{stored.asset}', and not of '{asset}'. Give each tank "
            "a run of its own."
        )


def refuse_changes(folder: Path, stored: Manifest, given: Manifest) -> None:
    """Raises `InputError` unless the run in `folder` may go on as `given` describes."""
    if stored.fingerprint != given.fingerprint:
        raise InputError(
            f"{folder} was begun on the site '{stored.site}', and the site given now "
            f"('{given.site}') is not the same. Resume with the site as it was, or start anew."
        )
    # A setting that only one side has was added by a later release, or is none of this job's.
    in_both = {name: value for name, value in stored.settings.items() if name in given.settings}
    wanted = given.source | given.settings
    for name, value in (stored.source | in_both).items():
        if wanted.get(name) != value and CHANGED_DEFAULTS.get(name) != (value, wanted.get(name)):
            kept = f", which {folder / SETTINGS} keeps as a config file" if name in in_both else ""
            raise InputError(
                f"{folder} was begun with {name} = {value}, but now it is {wanted.get(name)}. "
                f"Resume with the same{kept}, or start anew in another folder."
            )
