"""The tanks that are built to one site's model. Each has its own known parts and baselines."""

import hashlib
import re
import unicodedata
from pathlib import Path

FOLDER = "assets"


def asset_key(name: str) -> str:
    """What two spellings of one tank's name have in common: case and spacing do not count."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def asset_folder(site_folder: Path | str, name: str) -> Path:
    """The folder of a tank's known parts and baselines, which need not exist yet.

    With an empty `name` it is the site's own folder, which serves the runs that name no tank.
    """
    if not (key := asset_key(name)):
        return Path(site_folder)
    legible = re.sub(r"\W+", "-", key)[:40].strip("-")
    return Path(site_folder, FOLDER, f"{legible}-{hashlib.sha256(key.encode()).hexdigest()[:8]}")
