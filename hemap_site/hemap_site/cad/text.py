"""Model files that are text."""

from pathlib import Path

from hemap_common.errors import InputError
from hemap_common.files.documents import read_text
from hemap_site.cad.contents import MAX_MESH_BYTES


def plain_text(path: Path, data: bytes) -> bytes:
    """The file's `data` as UTF-8 with plain line ends."""
    try:
        return read_text(path, MAX_MESH_BYTES).encode()
    except InputError:  # A legacy code page can only affect names and comments.
        return data.decode("latin-1").replace("\r\n", "\n").encode()
