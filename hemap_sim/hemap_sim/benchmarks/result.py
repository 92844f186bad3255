"""What every benchmark gives: tables to read, data for scripts, and a plot."""

from __future__ import annotations

import io
import json
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from hemap_common.arrays import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Table:
    """Floats get three significant digits and None a dash; give a string for any other form."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Any]]

    def __str__(self) -> str:
        """The table in Markdown, aligned so that it also reads well in a terminal."""
        cells = [[_cell(value) for value in row] for row in (self.columns, *self.rows)]
        widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
        cells.insert(1, ["-" * width for width in widths])
        lines = [f"| {' | '.join(map(str.ljust, row, widths))} |" for row in cells]
        return "\n".join([self.title, "", *lines])


@dataclass(frozen=True)
class Result:
    """One run of a benchmark."""

    tables: Sequence[Table]
    data: Mapping[str, Any]
    """The keys of the JSON. Values may hold NumPy arrays and scalars."""
    draw: Callable[[Figure], None]
    """Draws on an empty figure with constrained layout, and may set its size."""
    notes: Sequence[str] = ()

    def text(self) -> str:
        return "\n\n".join([*map(str, self.tables), *self.notes])

    def json(self) -> str:
        """Strict JSON: a figure that is undefined or infinite becomes null."""
        return json.dumps(_plain({"format": 1, **self.data, "notes": self.notes}))

    def plot(self, image_format: str = "png") -> bytes:
        from matplotlib import rc_context
        from matplotlib.figure import Figure

        image = io.BytesIO()
        # Labels hold users' names, in which a dollar sign is not mathematics.
        with rc_context({"text.parse_math": False}):
            figure = Figure(figsize=(11, 4), dpi=110, layout="constrained")
            self.draw(figure)
            figure.savefig(image, format=image_format)
        return image.getvalue()


def half_interval(values: Array) -> Array:
    """Half the width of the 95% interval of the mean of `values` (trials, ...), by Student's t."""
    from scipy import stats

    if len(values) < 2:
        return np.full(values.shape[1:], np.nan)
    return stats.t.ppf(0.975, len(values) - 1) * values.std(axis=0, ddof=1) / np.sqrt(len(values))


def _cell(value: Any) -> str:
    if isinstance(value, float | np.floating):
        if not math.isfinite(value):
            return "-"
        return f"{value:.0f}" if math.fabs(value) >= 99.95 else f"{value:#.3g}"
    return "-" if value is None else " ".join(str(value).split()).replace("|", r"\|")


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
