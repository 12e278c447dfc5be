"""Reading and writing the frequent messages as serialized bytes (CDR), without rclpy's objects.

Four nodes receive each image. rclpy would copy the pixels twice more for each, though one needs only the stamp. And its
object for an IMU sample costs more than all that is done with the sample.
What is read has the fields of the message that it stands for. A publisher takes what is written in place of a message.
"""

import struct
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from builtin_interfaces.msg import Time

from ..arrays import Image
from ..sensors import SECOND_NS

_LITTLE_ENDIAN = b"\0\1\0\0"
Stamped = tuple[int, Sequence[str], Sequence[float]]
"""Any message that is a stamp in ns, one or two frames, and float64s: an Imu, an Odometry, a pose or a transform."""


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


class Vector(NamedTuple):
    """geometry_msgs/Vector3."""

    x: float
    y: float
    z: float


class Quaternion(NamedTuple):
    """geometry_msgs/Quaternion."""

    x: float
    y: float
    z: float
    w: float


class Imu(NamedTuple):
    """sensor_msgs/Imu."""

    header: Header
    orientation: Quaternion
    orientation_covariance: Sequence[float]
    angular_velocity: Vector
    angular_velocity_covariance: Sequence[float]
    linear_acceleration: Vector
    linear_acceleration_covariance: Sequence[float]


def read_imu(serialized: bytes) -> Imu:
    """An Imu."""
    reader = _Reader(serialized)
    header, at = reader.header(), reader.numbers("37d")
    return Imu(header, Quaternion(*at[:4]), at[4:13], Vector(*at[13:16]), at[16:25], Vector(*at[25:28]), at[28:])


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


def write(message: Stamped) -> bytes:
    """One message."""
    return _LITTLE_ENDIAN + _appended(b"", *message)


def write_sequence(items: Sequence[Stamped]) -> bytes:
    """A message whose only field is a sequence of them, as a TFMessage's is."""
    body = struct.pack("<I", len(items))
    for item in items:
        body = _appended(body, *item)
    return _LITTLE_ENDIAN + body


def _appended(body: bytes, stamp_ns: int, frames: Sequence[str], numbers: Sequence[float]) -> bytes:
    sec, nanosec = divmod(int(stamp_ns), SECOND_NS)
    body += struct.pack("<II", sec % 2**32, nanosec)
    for frame in frames:
        text = frame.encode()
        body += struct.pack(f"<{-len(body) % 4}xI{len(text)}sx", len(text) + 1, text)
    return body + struct.pack(f"<{-len(body) % 8}x{len(numbers)}d", *numbers)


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
        sec, nanosec, length = struct.unpack_from(self._order + "iII", self._body)
        self._at = 12 + length
        return Header(Time(sec=sec, nanosec=nanosec), str(self._body[12 : self._at - 1], "utf-8", "replace"))

    def rest(self) -> memoryview:
        return self._body[self._at :]

    def _sequence(self) -> memoryview:
        (length,) = self.numbers("I")
        self._at += length
        return self._body[self._at - length : self._at]
