"""Reads MCAP and ROS 1 files from the front: rosbags needs their index, which a power loss leaves unwritten."""

import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from io import BytesIO
from pathlib import Path
from typing import BinaryIO

from .compression import decompress
from .finding import MCAP_MAGIC, ROS1_MAGIC
from .message import MAX_RECORD_BYTES, RawMessage

_MCAP_SCHEMA, _MCAP_CHANNEL, _MCAP_MESSAGE, _MCAP_CHUNK = 3, 4, 5, 6
_ROS1_MESSAGE, _ROS1_CHUNK, _ROS1_CONNECTION = b"\x02", b"\x05", b"\x07"


def scan_mcap(path: Path) -> Iterator[RawMessage]:
    """The CDR messages of an MCAP file, in the file's order."""
    schemas: dict[int, str] = {}
    channels: dict[int, tuple[str, str]] = {}
    with path.open("rb") as file:
        file.seek(len(MCAP_MAGIC))
        for opcode, body in _mcap_records(file):
            with suppress(struct.error, KeyError):
                (key,) = struct.unpack_from("<H", body)
                if opcode == _MCAP_SCHEMA:
                    schemas[key] = _string(body, 2)[0]
                elif opcode == _MCAP_CHANNEL:
                    topic, end = _string(body, 4)
                    if _string(body, end)[0] == "cdr":
                        channels[key] = topic, schemas[struct.unpack_from("<H", body, 2)[0]]
                elif opcode == _MCAP_MESSAGE:
                    yield RawMessage(*channels[key], struct.unpack_from("<Q", body, 6)[0], body[22:])


def _mcap_records(file: BinaryIO, *, in_chunk: bool = False) -> Iterator[tuple[int, bytes]]:
    while len(prefix := file.read(9)) == 9 and prefix[0]:
        opcode, length = struct.unpack("<BQ", prefix)
        if length > MAX_RECORD_BYTES:
            return
        body = file.read(length)
        if opcode != _MCAP_CHUNK:
            if len(body) == length:
                yield opcode, body
        elif not in_chunk and len(body) > 40:
            size, checksum = struct.unpack_from("<QI", body, 16)
            scheme, end = _string(body, 28)
            records = decompress(body[end + 8 :], scheme, size)
            if len(body) < length or checksum in (0, zlib.crc32(records)):
                yield from _mcap_records(BytesIO(records), in_chunk=True)


def _string(body: bytes, at: int) -> tuple[str, int]:
    """A string after its length, and where it ends."""
    end = at + 4 + struct.unpack_from("<I", body, at)[0]
    return body[at + 4 : end].decode(errors="replace"), end


def scan_ros1(path: Path) -> Iterator[RawMessage]:
    """The messages of a ROS 1 bag, in the file's order."""
    connections: dict[bytes, tuple[str, str]] = {}
    with path.open("rb") as file:
        file.seek(len(ROS1_MAGIC))
        for header, body in _ros1_records(file):
            with suppress(struct.error, KeyError):
                if header[b"op"] == _ROS1_CONNECTION:
                    type_name = _fields(body)[b"type"].decode(errors="replace").replace("/", "/msg/")
                    connections[header[b"conn"]] = header[b"topic"].decode(errors="replace"), type_name
                elif header[b"op"] == _ROS1_MESSAGE:
                    seconds, nanoseconds = struct.unpack("<II", header[b"time"])
                    yield RawMessage(*connections[header[b"conn"]], seconds * 10**9 + nanoseconds, body)


def _ros1_records(file: BinaryIO, *, in_chunk: bool = False) -> Iterator[tuple[dict[bytes, bytes], bytes]]:
    while 0 < (length := int.from_bytes(file.read(4), "little")) < 2**16:
        header = _fields(file.read(length))
        length = int.from_bytes(file.read(4), "little")
        if length > MAX_RECORD_BYTES:
            return
        if header.get(b"op") != _ROS1_CHUNK:
            if len(body := file.read(length)) == length and body:
                yield header, body
        elif not in_chunk:
            # The chunk that was being written still has a length of 0.
            scheme = header.get(b"compression", b"").decode(errors="replace")
            size = int.from_bytes(header.get(b"size", b""), "little") or 2**26
            yield from _ros1_records(BytesIO(decompress(file.read(length or 2**26), scheme, size)), in_chunk=True)


def _fields(header: bytes) -> dict[bytes, bytes]:
    """Each field is its length, then name=value."""
    fields, at = {}, 0
    while at < len(header):
        end = at + 4 + int.from_bytes(header[at : at + 4], "little")
        name, _, value = header[at + 4 : end].partition(b"=")
        fields[name], at = value, end
    return fields
