"""Tables of numbers in text, with whatever separator, decimal mark and header they were saved."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from hemap_common.arrays import Array

_DELIMITERS = (",", ";", "|", "\t", None)
"""None stands for runs of white space."""
_NUMBER = re.compile(r"\s*[-+]?(?:(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?|nan|inf)\s*", re.I)
_GROUPED = re.compile(
    r'(?<![^;\t"\n]) *[-+]?\d{1,3}'
    r"([., \xa0\u202f'])\d{3}(?:\1\d{3})*(?!\1)[.,]\d+"
    r'(?= *(?:[;\t"\n]|$))'
)
"""A whole cell with thousands separators and a decimal mark, as a spreadsheet saves it."""
_SAMPLE = 51
"""The number of lines, spread over the file, that decide its layout."""


class Table:
    """The rows of a text, without its title, header, comments and blank lines.

    Commas separate columns if that gives enough numbers, and are decimal marks otherwise.

    Args:
        text: The file's content, with plain line ends.
        least_columns: How many numbers a row has at least.

    Raises:
        ValueError: No separator gives rows with that many numbers.
    """

    def __init__(self, text: str, least_columns: int) -> None:
        if any(mark in text[-1000:].strip() for mark in ';\t"'):
            text = _GROUPED.sub(lambda match: match[0].replace(match[1], ""), text)
        lines = text.split("\n")
        filled = [line for line in lines if line[:1] != "#" and line.strip(" \t,;|")]
        sample = filled[:: len(filled) // _SAMPLE + 1] + filled[-1:]
        layouts = Counter(_layout(line, least_columns) for line in reversed(sample))
        del layouts[None]
        if not layouts or not (layout := layouts.most_common(1)[0][0]):
            raise ValueError(f"no line has {least_columns} numbers")
        self._delimiter, numeric = layout
        self.width = len(numeric)
        """The number of cells in most rows."""
        self._start = next(n for n, line in enumerate(lines) if self._is_row(line, numeric))
        self.counts = [int(line) for line in filled if len(line) < 20 and line.strip().isdecimal()]
        """Lines of one whole number. PTS and CloudCompare put the number of rows there."""
        titles = [line for line in lines[: self._start] if re.search("[A-Za-z]", line)]
        self._headers = [_names(line) for line in titles]
        self._lines = self._cleaned(lines[self._start :], set(titles))

    def named_columns(self, patterns: Sequence[str]) -> list[int] | None:
        """The column whose name matches each regular expression, or None if the header lacks one.

        Names are matched whole, in lower case, and without a unit in brackets.

        Raises:
            ValueError: The header contradicts the rows, or the order of `patterns`.
        """
        for names in reversed(self._headers):
            found = [[i for i, n in enumerate(names) if re.fullmatch(p, n)] for p in patterns]
            if all(found):
                if self._delimiter == "," and len(names) < self.width:
                    raise ValueError(
                        f"its rows have {self.width} columns, but its header names {len(names)}, "
                        "so commas may be both separators and decimal marks"
                    )
                return [columns[0] for columns in found]
            moved = any(columns and place not in columns for place, columns in enumerate(found))
            if moved and 2 * sum(map(bool, found)) > len(patterns):
                raise ValueError(f"its header, '{' '.join(names)}', lacks a column that is needed")
        return None

    def rows(self, columns: Sequence[int]) -> Iterator[tuple[int, list[float] | None]]:
        """Each row's line number, and its numbers in `columns` or None if it lacks any."""
        for number, line in enumerate(self._lines, self._start + 1):
            if line:
                try:
                    cells = line.split(self._delimiter)
                    yield number, [float(cells[column]) for column in columns]
                except (ValueError, IndexError):
                    yield number, None

    def numbers(self, columns: Sequence[int]) -> Array:
        """All rows (N, len(columns)). Raises `ValueError`, with its line, for a bad row."""
        try:
            return np.loadtxt(self._lines, delimiter=self._delimiter, usecols=columns, ndmin=2)
        except (ValueError, IndexError) as error:
            line = next((number for number, row in self.rows(columns) if row is None), None)
            if line is None:
                raise
            shown = self._lines[line - self._start - 1][:60]
            raise ValueError(f"line {line}, '{shown}', is cut off or is not numbers") from error

    def _is_row(self, line: str, numeric: tuple[bool, ...]) -> bool:
        """A damaged first row counts too, so that it is not passed over as a title."""
        cells = _numeric_cells(line, self._delimiter)
        alike = len(cells) == len(numeric) and sum(cells) >= sum(numeric) - 1
        return alike or cells[:2] == (True, True)

    def _cleaned(self, lines: list[str], titles: set[str]) -> list[str]:
        """The same lines with decimal points, and empty if they hold no row."""
        text = "\n".join("" if line in titles else line for line in lines)
        text = re.sub(r'"([^"\n]*)"', lambda match: match[1].replace(",", "."), text)
        if self._delimiter != ",":
            text = text.replace(",", ".")
        text = re.sub(r"(#|//).*", "", text)
        return re.sub(r"(?m)^[ \t]*\d*[ \t,;|]*$", "", text).split("\n")


def _numeric_cells(line: str, delimiter: str | None) -> tuple[bool, ...]:
    line = line.partition("#")[0].strip(" ")[:10_000].replace("\0", "?")
    cells = next(csv.reader([line], delimiter=delimiter)) if delimiter else line.split()
    while cells and not cells[-1].strip():
        cells.pop()
    return tuple(bool(_NUMBER.fullmatch(cell.strip(' "'))) for cell in cells)


def _layout(line: str, least: int) -> tuple[str | None, tuple[bool, ...]] | None:
    """The separator that gives most numbers, and which cells those are; None if too few."""
    layouts = ((delimiter, _numeric_cells(line, delimiter)) for delimiter in _DELIMITERS)
    best = max(layouts, key=lambda layout: sum(layout[1]))
    return best if sum(best[1]) >= least else None


def _names(header: str) -> list[str]:
    header = re.sub(r"\s*[\[(].*?[\])]|[\"']", "", header.lower()).lstrip("#/% ")
    names = re.split(r"[,;|\t]", header) if re.search(r"[,;|\t]", header) else header.split()
    return [name.strip() for name in names]
