"""Reading serialized (CDR) image messages in place.

Four nodes receive each image. rclpy would copy the pixels twice more for each, though one needs only the stamp.
The results have the fields of the messages that they stand for.
"""

import struct
from typing import Any, NamedTuple

import numpy as np
from builtin_interfaces.msg import Time

from ..arrays import Image


class Header(NamedTuple):
    """std_msgs/Header."""

    stamp: Time
    frame_id: str


class Unread(NamedTuple):
    """Any stamped message, with all that follows the header left as it came."""

    header: Header
    rest: memoryview
    serialized: bytes


class RawImage(NamedTuple):
    """sensor_msgs/Image."""

    header: Header
    height: int
    width: int
    encoding: str
    is_bigendian: int
    step: int
    data: Image


class CompressedImage(NamedTuple):
    """sensor_msgs/CompressedImage."""

    header: Header
    format: str
    data: Image


def read_header(serialized: bytes) -> Unread:
    """The header of any message that starts with one."""
    reader = _Reader(serialized)
    return Unread(reader.header(), reader.rest(), serialized)


def read_image(serialized: bytes) -> RawImage:
    """An Image, whose data is a view of the bytes."""
    reader = _Reader(serialized)
    header, (height, width), encoding = reader.header(), reader.numbers("II"), reader.text()
    (is_bigendian,), (step,) = reader.numbers("B"), reader.numbers("I")
    return RawImage(header, height, width, encoding, is_bigendian, step, reader.octets())


def read_compressed_image(serialized: bytes) -> CompressedImage:
    """A CompressedImage, whose data is a view of the bytes."""
    reader = _Reader(serialized)
    return CompressedImage(reader.header(), reader.text(), reader.octets())


class _Reader:
    """CDR: four bytes that give the byte order, then each number aligned to its own size."""

    def __init__(self, serialized: bytes) -> None:
        self._order = "<" if serialized[1] & 1 else ">"
        self._body = memoryview(serialized)[4:]
        self._at = 0

    def numbers(self, layout: str) -> tuple[Any, ...]:
        """Numbers of one size, in `struct`'s notation."""
        self._at += -self._at % struct.calcsize(layout[-1])
        values = struct.unpack_from(self._order + layout, self._body, self._at)
        self._at += struct.calcsize(layout)
        return values

    def octets(self) -> Image:
        return np.frombuffer(self._sequence(), np.uint8)

    def text(self) -> str:
        return str(self._sequence()[:-1], "utf-8", "replace")

    def header(self) -> Header:
        sec, nanosec = self.numbers("iI")
        return Header(Time(sec=sec, nanosec=nanosec), self.text())

    def rest(self) -> memoryview:
        return self._body[self._at :]

    def _sequence(self) -> memoryview:
        (length,) = self.numbers("I")
        self._at += length
        return self._body[self._at - length : self._at]
