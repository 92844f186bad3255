"""The progress bar of a long job."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tqdm import tqdm


def progress(
    description: str, total: float | None, unit: str, done: int = 0, *, shown: bool = True
) -> tqdm:
    """A bar on standard error, redrawn rarely when that is a log and not a terminal."""
    from tqdm import tqdm

    interval = 0.2 if sys.stderr.isatty() else 10
    return tqdm(
        desc=description,
        total=total,
        unit=unit,
        initial=done,
        mininterval=interval,
        disable=not shown,
    )
