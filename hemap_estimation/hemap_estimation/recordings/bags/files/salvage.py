"""The messages of a file whose recorder never closed it.

A recorder writes the index last, and rosbags opens nothing without one. These go through the
records from the start instead. Each raises, or just ends, where the file stops making sense.
The `mcap` package is not used, because it gives nothing of the chunk in which the cut lies.
"""

import sqlite3
import struct
import zlib
from collections.abc import Iterator
from contextlib import closing
from io import BytesIO
from pathlib import Path
from typing import BinaryIO, NamedTuple

from hemap_estimation.recordings.bags.files.compression import expand

_MAX_RECORD = 1 << 30
"""Bytes. A longer record is a damaged length."""
_ROS1_MAGIC, _MCAP_MAGIC = b"#ROSBAG V2.0\n", b"\x89MCAP0\r\n"
_ROS1_MESSAGE, _ROS1_CHUNK, _ROS1_CONNECTION = b"\x02", b"\x05", b"\x07"
_MCAP_SCHEMA, _MCAP_CHANNEL, _MCAP_MESSAGE, _MCAP_CHUNK = 3, 4, 5, 6


class Record(NamedTuple):
    """A message that has not been parsed."""

    topic: str
    type: str
    nanoseconds: int
    data: bytes


def scan_ros1(path: Path) -> Iterator[Record]:
    """By the layout at wiki.ros.org/Bags/Format/2.0."""
    links: dict[bytes, tuple[str, str]] = {}
    with path.open("rb") as file:
        if file.read(len(_ROS1_MAGIC)) != _ROS1_MAGIC:
            return
        for header, data in _ros1_records(file):
            if header["op"] == _ROS1_CONNECTION:
                kind = _ros1_fields(data)["type"].decode().replace("/", "/msg/")
                links[header["conn"]] = header["topic"].decode(), kind
            elif header["op"] == _ROS1_MESSAGE:
                seconds, nanoseconds = struct.unpack("<II", header["time"])
                yield Record(*links[header["conn"]], seconds * 10**9 + nanoseconds, data)


def scan_mcap(path: Path) -> Iterator[Record]:
    """By the layout at mcap.dev/spec."""
    types: dict[bytes, str] = {}
    links: dict[bytes, tuple[str, str]] = {}
    with path.open("rb") as file:
        if file.read(len(_MCAP_MAGIC)) != _MCAP_MAGIC:
            return
        for opcode, body in _mcap_records(file):
            id = body.read(2)
            if opcode == _MCAP_SCHEMA:
                types[id] = _sized(body).decode()
            elif opcode == _MCAP_CHANNEL:
                kind = types.get(body.read(2), "")
                links[id] = _sized(body).decode(), kind
            elif opcode == _MCAP_MESSAGE:
                _, logged, _ = struct.unpack("<IQQ", body.read(20))
                yield Record(*links[id], logged, body.read())


def scan_sqlite(path: Path) -> Iterator[Record]:
    """In the order of the table, which needs none of its indexes."""
    with closing(sqlite3.connect(f"{path.resolve().as_uri()}?immutable=1", uri=True)) as database:
        # Without this, SQLite refuses a file that is shorter than its header says.
        database.execute("PRAGMA writable_schema = ON")
        topics = database.execute("SELECT id, name, type FROM topics")
        links = {id: (name, kind) for id, name, kind in topics}
        rows = database.execute("SELECT topic_id, timestamp, data FROM messages ORDER BY id")
        for id, nanoseconds, data in rows:
            yield Record(*links[id], int(nanoseconds), bytes(data))


def _ros1_records(file: BinaryIO) -> Iterator[tuple[dict[str, bytes], bytes]]:
    while length := file.read(4):
        header = _ros1_fields(_exactly(file, int.from_bytes(length, "little")))
        if header["op"] != _ROS1_CHUNK:
            yield header, _sized(file)
            continue
        # The chunk that was being written still has the length 0, and runs to the file's end.
        size = int.from_bytes(file.read(4), "little") or _MAX_RECORD
        codec = header["compression"].decode()
        if codec != "none":  # The records of a plain chunk simply come next.
            yield from _ros1_records(BytesIO(expand(_at_most(file, size), codec, _MAX_RECORD)))


def _ros1_fields(data: bytes) -> dict[str, bytes]:
    stream, fields = BytesIO(data), {}
    while stream.tell() < len(data):
        name, value = _sized(stream).split(b"=", 1)
        fields[name.decode()] = value
    return fields


def _mcap_records(file: BinaryIO) -> Iterator[tuple[int, BinaryIO]]:
    # A power cut can leave zeros at a file's end, and no record has the opcode 0.
    while (head := file.read(9)) and head[0]:
        opcode, size = struct.unpack("<BQ", head)
        if opcode != _MCAP_CHUNK:
            yield opcode, BytesIO(_exactly(file, size))
            continue
        chunk = BytesIO(_at_most(file, size))
        _, _, whole_size, checksum = struct.unpack("<QQQI", chunk.read(28))
        codec, packed_size = _sized(chunk).decode(), int.from_bytes(chunk.read(8), "little")
        records = expand(_at_most(chunk, packed_size), codec, _MAX_RECORD)
        if checksum and len(records) == whole_size and zlib.crc32(records) != checksum:
            raise ValueError("a chunk fails its checksum")
        yield from _mcap_records(BytesIO(records))


def _sized(file: BinaryIO) -> bytes:
    return _exactly(file, int.from_bytes(_exactly(file, 4), "little"))


def _exactly(file: BinaryIO, size: int) -> bytes:
    if len(data := _at_most(file, size)) < size:
        raise EOFError("a record is cut off")
    return data


def _at_most(file: BinaryIO, size: int) -> bytes:
    """`read` would first set aside all of a damaged length."""
    here, end = file.tell(), file.seek(0, 2)
    file.seek(here)
    return file.read(min(size, end - here, _MAX_RECORD))
