"""The gyro and the accelerometer that a GoPro records in its video's GPMF track."""

import math
import os
import struct
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Floats
from ..errors import InputError, Notices
from ..sensors import SECOND_NS, ImuSample
from ..text.lines import open_binary
from .source import Source

_TRACK_NAME = b"GoPro MET"
_INDEX_BYTES = 4 << 20
"""The list of a video's tracks lies within this of its start or its end."""
_MAX_PAYLOAD_BYTES = 16 << 20
"""A second of telemetry is some tens of kB."""
_DAMAGED = "its GPMF track is damaged or has no gyro; give the camera's original file, or --imu FILE"


def with_gopro_imu(video: Source, path: Path, notices: Notices) -> Source:
    """The video with its own IMU, if it has one. The two share a clock."""
    if (index := _track_index(path)) is None:
        return video
    try:
        period_ns, gyro, accel = _read(path, index)
    except InputError as error:
        notices.warn("embedded imu", f"The IMU in {path} was left out: {error}")
        return video

    def samples(_: Notices) -> Iterator[ImuSample]:
        for at, rate in enumerate(gyro):
            yield ImuSample(round(at * period_ns), rate, None if accel is None else accel[at])

    return replace(video, streams=(video.streams[0], samples), counts_from_zero=False)


def _track_index(path: Path) -> bytes | None:
    """What follows the GPMF track's name in the list of tracks; None if there is no such track."""
    with open_binary(path) as file:
        for start in (0, max(file.seek(0, os.SEEK_END) - _INDEX_BYTES, 0)):
            file.seek(start)
            if (at := file.read(_INDEX_BYTES).find(_TRACK_NAME)) >= 0:
                file.seek(start + at)
                return file.read(_INDEX_BYTES)
    return None


def _claimed_bytes(index: bytes) -> int:
    """The largest payload by the track's table of sizes. The parser allocates that much before it reads any."""
    table = index.partition(b"stsz")[2].ljust(12, b"\0")
    _, common, count = struct.unpack_from(">III", table)
    return common or int(np.frombuffer(table[12:], ">u4", min(count, len(table) // 4 - 3)).max(initial=0))


def _read(path: Path, index: bytes) -> tuple[float, Floats, Floats | None]:
    """The gyro's period in ns, its rates, and the specific force at each of them, in the chip's own axes."""
    try:
        import telemetry_parser
    except ImportError:
        raise InputError("telemetry-parser is not installed; install this package's `gopro` extra") from None
    if _claimed_bytes(index) > _MAX_PAYLOAD_BYTES:
        raise InputError(_DAMAGED)
    try:
        parser = telemetry_parser.Parser(str(path))
        rows = parser.normalized_imu("XYZ") if _is_whole(parser.telemetry()) else []
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException:  # noqa: BLE001  (the parser's Rust panics are no Exception)
        rows = []
    # A row pairs the two sensors by count and not by time, which is wrong where their rates differ.
    gyro, accel = (np.array([row[key] for row in rows if row[key]]) for key in ("gyro", "accl"))
    period_ms = rows[1]["timestamp_ms"] - rows[0]["timestamp_ms"] if len(gyro) > 1 else 0.0
    if not (0 < period_ms < 250 and math.isfinite(gyro.sum() + accel.sum())):
        raise InputError(_DAMAGED)
    return period_ms * SECOND_NS / 1000, np.radians(gyro), _resampled(accel, len(gyro)) if len(accel) else None


def _is_whole(payloads: list[dict[str, Any]]) -> bool:
    """Samples are timed by counting them, so a lost payload would shift the rest. Each gives the count so far."""
    for sensor in ("Gyroscope", "Accelerometer"):
        parts = [each[sensor] for each in payloads if "Count" in each.get(sensor, ())]
        if any(later["Count"] - part["Count"] > 1.5 * len(later["Data"]) for part, later in pairwise(parts)):
            return False
    return True


def _resampled(values: Floats, count: int) -> Floats:
    """At `count` even steps over the same time."""
    places = np.arange(count) * len(values) / count
    return np.column_stack([np.interp(places, np.arange(len(values)), axis) for axis in values.T])
