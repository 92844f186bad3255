"""A site's `known_parts.yaml`, and the measured shapes of the parts in it.

Users edit the list too, so HEMaP changes only the lines that it must.
"""

import hashlib
import io
import math
from collections.abc import Collection, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import yaml

from hemap_common.arrays import Array
from hemap_common.errors import InputError
from hemap_common.files.documents import read_text, read_yaml
from hemap_common.files.folders import write_atomically
from hemap_site.spec import KnownPart

FILE = "known_parts.yaml"
_HEADER = "# Boxes that are never reported: - {name: ..., position: [x, y, z], size: [x, y, z]}"


def read_known_parts(folder: Path | str) -> tuple[KnownPart, ...]:
    """The known parts saved with the site in `folder`. The file may be empty or missing.

    Raises:
        InputError: The file is not a list of known parts.
    """
    path = Path(folder) / FILE
    lines = read_text(path).split("\n") if path.exists() else []
    if not any(line.split("#")[0].strip() for line in lines):
        return ()
    return tuple(read_yaml(path, list[KnownPart] | None) or ())


def read_shapes(folder: Path, parts: Sequence[KnownPart]) -> dict[KnownPart, Array]:
    """The points (K, 3) of each of `parts` that has been measured.

    Raises:
        InputError: A shape's file is damaged.
    """
    shapes = {}
    for part in parts:
        if (path := _shape_path(folder, part)).exists():
            try:
                shapes[part] = np.load(path, allow_pickle=False).reshape(-1, 3)
            except (OSError, EOFError, ValueError) as error:
                raise InputError(
                    f"{path}, the shape of the known part '{part.name}', is damaged. Take the "
                    f"part out of {FILE}, and mark it again."
                ) from error
    return shapes


def write_shape(folder: Path, part: KnownPart, points: Array) -> None:
    path, data = _shape_path(folder, part), io.BytesIO()
    path.parent.mkdir(parents=True, exist_ok=True)
    np.save(data, points)
    write_atomically(path, data.getvalue())


def _shape_path(folder: Path, part: KnownPart) -> Path:
    """It is named for the part's box, so a part whose box the user edits is a plain box again."""
    digest = hashlib.sha256(np.array([part.position, part.size], "<f8").tobytes())
    return folder / "known_parts" / f"{digest.hexdigest()[:16]}.npy"


def write_list(
    folder: Path, add: Sequence[KnownPart] = (), remove: Collection[KnownPart] = ()
) -> None:
    """Change the list in `folder`, which is created if need be."""
    folder.mkdir(parents=True, exist_ok=True)
    write_atomically(folder / FILE, edited_list(folder, add, remove))


def edited_list(
    folder: Path, add: Sequence[KnownPart] = (), remove: Collection[KnownPart] = ()
) -> bytes:
    """The file's next content. No text is lost: a part that is removed becomes a comment."""
    path, parts = folder / FILE, read_known_parts(folder)
    lines = (read_text(path) if path.exists() else _HEADER).rstrip("\n").split("\n")
    kept = [part for part in parts if part not in remove]
    new = [part for part in dict.fromkeys(add) if part not in kept]
    if not (new or remove):
        return _joined(lines).encode()
    with suppress(yaml.YAMLError):
        items, indent = _items(_joined(lines))
        dropped = {
            line
            for part, item in zip(parts, items, strict=True)
            if part in remove
            for line in range(item.start_mark.line, _last_line(item) + 1)
        }
        text = _joined(_commented(lines, dropped) + [" " * indent + _item(part) for part in new])
        if len(_items(text)[0]) == len(kept + new):
            return text.encode()
    # A list in brackets, or one with anchors, cannot be edited line by line.
    return _joined(_commented(lines, range(len(lines))) + list(map(_item, kept + new))).encode()


def _items(text: str) -> tuple[list[yaml.Node], int]:
    """The nodes of a YAML list, and the column in which it starts."""
    root = yaml.compose(text, yaml.SafeLoader)
    return (root.value, root.start_mark.column) if root and root.value else ([], 0)


def _last_line(node: yaml.Node) -> int:
    """A block's own end mark is at the next item, after any comments on that one."""
    if isinstance(node, yaml.CollectionNode) and not node.flow_style:
        last = node.value[-1]
        return _last_line(last[1] if isinstance(node, yaml.MappingNode) else last)
    return int(node.end_mark.line - (node.end_mark.column == 0))


def _commented(lines: list[str], numbers: Collection[int]) -> list[str]:
    return [
        f"# {line}" if number in numbers and not line.startswith("#") else line
        for number, line in enumerate(lines)
    ]


def _item(part: KnownPart) -> str:
    entry = part.model_dump(mode="json")
    return (
        "- " + yaml.safe_dump(entry, sort_keys=False, default_flow_style=True, width=math.inf)[:-1]
    )


def _joined(lines: list[str]) -> str:
    return "\n".join(lines) + "\n"
