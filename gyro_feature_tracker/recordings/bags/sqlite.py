"""Bags in SQLite files, which keep their messages in one table and their topics in another."""

import sqlite3
import struct
from collections.abc import Collection, Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import BinaryIO

from .message import MAX_RECORD_BYTES, RawMessage, Topic

_TABLE_LEAF = 0x0D
_INTEGER_SIZES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8, 8: 0, 9: 0}
"""In bytes, by SQLite's serial type. Types 8 and 9 are the constants 0 and 1."""


def _connect(path: Path) -> "closing[sqlite3.Connection]":
    # A recorder that was killed leaves its last messages in the write-ahead log, which `immutable` would ignore.
    log = path.with_name(f"{path.name}-wal")
    mode = "mode=ro" if log.is_file() and log.stat().st_size else "immutable=1"
    return closing(sqlite3.connect(f"{path.resolve().as_uri()}?{mode}", uri=True, check_same_thread=False))


def _topics_by_id(database: sqlite3.Connection) -> dict[int, tuple[str, str]]:
    rows = database.execute("SELECT id, name, type FROM topics WHERE serialization_format = 'cdr'")
    return {key: (str(name), str(type_name)) for key, name, type_name in rows}


def sqlite_topics(path: Path) -> dict[str, Topic]:
    """The topics of an undamaged file."""
    with _connect(path) as database:
        counts = dict(database.execute("SELECT topic_id, count(*) FROM messages GROUP BY topic_id"))
        return {
            name: Topic(kind, counts[key]) for key, (name, kind) in _topics_by_id(database).items() if key in counts
        }


def sqlite_messages(path: Path, names: Collection[str], *, by_place: bool = False) -> Iterator[RawMessage]:
    """The messages of some topics of an undamaged file, in order of time or else as they lie in it."""
    with _connect(path) as database:
        topics = {key: topic for key, topic in _topics_by_id(database).items() if topic[0] in names}
        places = ",".join("?" * len(topics))
        # The data is fetched apart, or a file that has no index would have all of it sorted.
        order = f"SELECT id, topic_id, timestamp FROM messages WHERE topic_id IN ({places}) ORDER BY "
        order += "id" if by_place else "timestamp, id"
        for row, key, log_ns in database.execute(order, list(topics)):
            (data,) = database.execute("SELECT data FROM messages WHERE id = ?", (row,)).fetchone()
            yield RawMessage(*topics[key], log_ns, data)


def sqlite_spans(path: Path) -> Iterator[tuple[int, int, list[int]]]:
    """The time of each message, twice, and its topic's number, as they lie in the file."""
    with _connect(path) as database:
        for log_ns, key in database.execute("SELECT timestamp, topic_id FROM messages ORDER BY id"):
            yield log_ns, log_ns, [key]


def scan_sqlite(path: Path) -> Iterator[RawMessage]:
    """The messages in a damaged file, taken straight from its leaf pages: the pages that index them may be gone."""
    topics = {}
    with suppress(sqlite3.Error, UnicodeError), _connect(path) as database:
        database.execute("PRAGMA writable_schema = ON")  # lets SQLite read a file shorter than its header says
        topics = _topics_by_id(database)
    with path.open("rb") as file:
        pages = _Pages(file)
        for record in pages.records() if topics else ():
            with suppress(IndexError, KeyError):
                key, log_ns, data = _message_columns(record)
                yield RawMessage(*topics[key], log_ns, data)


class _Pages:
    """SQLite's file format, as far as it takes to find the rows of tables."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        header = file.read(100).ljust(100, b"\0")
        self._size = max(int.from_bytes(header[16:18], "little") << 8, 512)  # big-endian, with 1 for 65536
        self._usable = self._size - header[20]

    def records(self) -> Iterator[bytes]:
        leaves = []
        for number in range(2, self._file.seek(0, 2) // self._size + 1):
            page = self._page(number)
            if page[0] == _TABLE_LEAF:
                with suppress(IndexError, struct.error):
                    first_row, _ = _varint(page, _varint(page, _cells(page)[0])[1])
                    leaves.append((first_row, number))
        for _, number in sorted(leaves):
            page = self._page(number)
            with suppress(IndexError):
                yield from filter(None, (self._record(page, cell) for cell in _cells(page)))

    def _page(self, number: int) -> bytes:
        self._file.seek((number - 1) * self._size)
        return self._file.read(self._usable)

    def _record(self, page: bytes, cell: int) -> bytes | None:
        """A row's bytes: some in its leaf, and the rest in a chain of overflow pages."""
        length, at = _varint(page, cell)
        _, at = _varint(page, at)
        most, least = self._usable - 35, (self._usable - 12) * 32 // 255 - 23
        if length <= most:
            return page[at : at + length]
        local = least + (length - least) % (self._usable - 4)
        local = local if local <= most else least
        record, link = bytearray(page[at : at + local]), page[at + local : at + local + 4]
        while len(record) < length <= MAX_RECORD_BYTES and (number := int.from_bytes(link, "big")):
            page = self._page(number)
            record += page[4:]
            link = page[:4]
        return bytes(record[:length]) if len(record) >= length else None


def _cells(page: bytes) -> tuple[int, ...]:
    return struct.unpack_from(f">{int.from_bytes(page[3:5], 'big')}H", page, 8)


def _varint(data: bytes, at: int) -> tuple[int, int]:
    """A number of up to eight 7-bit bytes, and where it ends."""
    value = 0
    for end in range(at + 1, at + 9):
        value = value << 7 | data[end - 1] & 0x7F
        if data[end - 1] < 0x80:
            break
    return value, end


def _message_columns(record: bytes) -> tuple[int, int, bytes]:
    """(topic_id, timestamp, data) of a row of the messages table; KeyError for a row of another table."""
    body, at = _varint(record, 0)
    types: list[int] = []
    while at < body and len(types) < 5:
        serial, at = _varint(record, at)
        types.append(serial)
    if len(types) != 4 or types[0] != 0 or types[3] < 12 or types[3] % 2:
        raise KeyError(types)
    integers = []
    for serial in types[1:3]:
        end = body + _INTEGER_SIZES[serial]
        integers.append(serial - 8 if end == body else int.from_bytes(record[body:end], "big", signed=True))
        body = end
    return integers[0], integers[1], record[body:]
