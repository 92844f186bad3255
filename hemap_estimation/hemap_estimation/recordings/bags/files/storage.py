"""One file of a bag, whether it is whole, compressed or cut off."""

import shutil
import sqlite3
import tempfile
import weakref
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import closing, suppress
from itertools import islice
from pathlib import Path
from typing import Any

from rosbags import rosbag1, rosbag2

from hemap_common.errors import InputError
from hemap_estimation.recordings.bags.files.compression import expand_file
from hemap_estimation.recordings.bags.files.parts import storage_kind
from hemap_estimation.recordings.bags.files.salvage import Record, scan_mcap, scan_ros1, scan_sqlite

_SCANS = {".bag": scan_ros1, ".mcap": scan_mcap, ".db3": scan_sqlite}


class Storage:
    """The file at `path` is only read. What must be unpacked goes to a temporary folder."""

    def __init__(self, path: Path) -> None:
        self.path, self.kind = path, storage_kind(path)
        self.plain = self._unpacked()
        """The file to read, which is `path` unless that had to be unpacked."""
        self.sizes: Counter[tuple[str, str]] = Counter()
        """The number of messages, by topic and type."""
        self.start = self.end = 0
        """Nanoseconds by the recorder's clock."""
        self.damage = ""
        """Why the file's index cannot be used; empty if it can."""
        try:
            self._read_index()
        except PermissionError as error:
            raise InputError(f"{path}: cannot be read ({error.strerror}). Allow that.") from error
        except Exception as error:  # Damage surfaces from SQLite, three codecs and struct alike.
            self.damage = _cause(error)
            self._count_what_is_left()

    def records(self, topics: Collection[str]) -> Iterator[Record]:
        """The undecoded messages on `topics`, in the order received.

        Raises:
            InputError: The file is damaged.
        """
        if not any(topic in topics for topic, _ in self.sizes):
            return
        try:
            if self.damage:
                sound = islice(_SCANS[self.kind](self.plain), self.sizes.total())
                yield from (record for record in sound if record.topic in topics)
                return
            with self._reader() as reader:
                links = [link for link in reader.connections if link.topic in topics]
                for link, nanoseconds, data in reader.messages(links):
                    yield Record(link.topic, link.msgtype, nanoseconds, data)
        except Exception as error:
            raise self.refusal(_cause(error)) from error

    def refusal(self, cause: str) -> InputError:
        """The error for damage that cannot be read around."""
        repair = {".bag": "rosbag reindex", ".mcap": "mcap recover", ".db3": "sqlite3 .recover"}
        return InputError(
            f"{self.path}: the bag is damaged or cut off ({cause}). Copy it again, or repair a "
            f"copy with `{repair[self.kind]}`."
        )

    def _reader(self) -> Any:
        return (rosbag1.Reader if self.kind == ".bag" else rosbag2.Reader)(self.plain)

    def _read_index(self) -> None:
        with self._reader() as reader:
            self.start, self.end = reader.start_time, reader.end_time
            for link in reader.connections:
                if link.msgcount:
                    self.sizes[link.topic, link.msgtype] += link.msgcount

    def _count_what_is_left(self) -> None:
        self.sizes.clear()
        with suppress(Exception):  # The scan goes on until it meets the damage.
            for topic, kind, nanoseconds, _ in _SCANS[self.kind](self.plain):
                self.start, self.end = self.start if self.sizes else nanoseconds, nanoseconds
                self.sizes[topic, kind] += 1

    def _unpacked(self) -> Path:
        # rosbags ignores SQLite's log, which has the last messages of a recorder that was killed.
        log = self.path.with_name(f"{self.path.name}-wal")
        packed = self.path.suffix.lower() == ".zstd"
        if not (packed or (log.is_file() and log.stat().st_size)):
            return self.path
        try:
            folder = tempfile.mkdtemp(prefix="hemap-bag-")
            weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
            plain = Path(folder, f"part{self.kind}")
            if packed:
                expand_file(self.path, plain)
            else:
                shutil.copyfile(self.path, plain)
                shutil.copyfile(log, f"{plain}-wal")
                with closing(sqlite3.connect(plain)) as database:
                    database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        except sqlite3.Error as error:
            raise self.refusal(_cause(error)) from error
        except OSError as error:
            raise InputError(
                f"{self.path}: cannot be unpacked ({error.strerror}). Check that it can be read, "
                "and that TMPDIR names a folder with room for it."
            ) from error
        return plain


def _cause(error: Exception) -> str:
    return str(error).rstrip(".") or type(error).__name__
