"""The codecs of bags, used so that a stream that was cut off gives what it holds."""

import bz2
import sys
from pathlib import Path

import lz4.frame

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_DECODERS = {
    "bz2": bz2.BZ2Decompressor,
    "lz4": lz4.frame.LZ4FrameDecompressor,
    "zstd": zstd.ZstdDecompressor,
}


def expand(data: bytes, codec: str, limit: int = -1) -> bytes:
    """At most `limit` bytes of what `data` holds. Raises `ValueError` if it is not in `codec`."""
    if codec in ("", "none"):
        return data
    try:
        return bytes(_DECODERS[codec]().decompress(data, limit))
    except (KeyError, OSError, RuntimeError, zstd.ZstdError) as error:
        raise ValueError(f"not {codec} data") from error


def expand_file(source: Path, target: Path) -> None:
    """Write as much of a zstd file as is sound. The format inside shows whether that was all."""
    with zstd.open(source) as packed, target.open("wb") as plain:
        try:
            while block := packed.read1(1 << 17):
                plain.write(block)
        except (EOFError, zstd.ZstdError):
            return
