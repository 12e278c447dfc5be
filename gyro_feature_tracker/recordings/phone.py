"""The phone logs of the Transform Flow data sets: rows of `sequence, Type, seconds, values...`."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import groupby, islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..errors import InputError, Notices
from ..estimation.calibration import Calibration
from ..geometry.camera import Camera
from ..inertial.gyro_model import GyroModel
from ..messages.pixels import read_pixels
from ..sensors import GRAVITY, CompassHeading, GnssFix, ImuSample
from ..text.layout import split
from ..text.lines import read_lines
from ..text.numbers import exact_number, number, to_nanoseconds
from .source import Source, StoredFrame

_CAMERA_FROM_DEVICE = ((0.0, -1.0, 0.0), (-1.0, 0.0, 0.0), (0.0, 0.0, -1.0))
_FIELD_OF_VIEW = math.radians(55)
_FOCAL_SIGMA = 0.04
_VALUE_COUNTS = {
    "gyroscope": (3,), "accelerometer": (3,), "gravity": (3,), "heading": (2,), "location": (5,), "frame": (1, 2),
}  # fmt: skip
_KIND = re.compile(rf"""(?:^|[,;\t|])[\s"']*({"|".join(_VALUE_COUNTS)})[ "']*([,;\t|])""", re.IGNORECASE)


class _Row(NamedTuple):
    kind: str
    stamp_ns: int
    values: list[float]


def is_phone_log(path: Path) -> bool:
    """Whether a text file begins like one of these logs."""
    return any(_KIND.search(line) for _, line in islice(read_lines(path), 200))


def open_phone_log(log: Path, notices: Notices, *, with_fixes: bool = True) -> Source:
    """Open a log, whose frames are `<index>.jpg` beside it."""
    # A frame is logged once it has been saved, well after its stamp, so frames are a stream of their own.
    frames = sorted({row.stamp_ns: row for row in _rows(log, ("frame",), notices)}.values())
    if not frames:
        raise InputError(f"{log} has no rows like `7, Frame, 12.5, 0`: give a log that lists its frames")
    files = {file.stem.lstrip("0"): file for file in log.parent.iterdir() if file.suffix.lower() in (".jpg", ".png")}
    stems = [str(int(row.values[0])) for row in frames]
    paths = [files.get(stem.lstrip("0"), log.parent / f"{stem}.jpg") for stem in stems]
    for file in sorted({file for file in files.values() if file.stem.isdigit()} - set(paths)):
        notices.warn("unlisted frame", f"{file} has no row in the log, and so no time: it was skipped")

    def stored_frames(_: Notices) -> Iterator[StoredFrame]:
        for row, path in zip(frames, paths, strict=True):
            yield StoredFrame(row.stamp_ns, partial(read_pixels, path))

    streams = stored_frames, partial(_samples, log), partial(_headings, log), partial(_fixes, log)
    return Source(
        "phone log", streams if with_fixes else streams[:-1], len(frames), lambda _: _calibration(frames[0], paths)
    )


def _rows(log: Path, kinds: tuple[str, ...], notices: Notices) -> Iterator[_Row]:
    for at, line in read_lines(log):
        found = _KIND.search(line)
        if found and (kind := found[1].lower()) in kinds and not line.startswith("#"):
            time, *cells = split(line[found.end() :], found[2]) or [""]
            stamp_ns = to_nanoseconds(exact_number(time), "s")
            values = [value for value in map(number, cells) if value is not None and math.isfinite(value)]
            whole = len(values) == len(cells) and len(values) in _VALUE_COUNTS[kind]
            if stamp_ns is None or not whole or (kind == "frame" and not _is_frame(values)):
                notices.warn(f"stray row in {log}", f"{log}, line {at}: not a whole {found[1]} row, so it was skipped")
            else:
                yield _Row(kind, stamp_ns, values)


def _is_frame(values: list[float]) -> bool:
    return values[0].is_integer() and 0 <= values[0] < 1e9 and all(0 < view < math.pi for view in values[1:])


def _samples(log: Path, notices: Notices) -> Iterator[ImuSample]:
    rows = _rows(log, ("gyroscope", "accelerometer", "gravity"), notices)
    for stamp_ns, group in groupby(rows, lambda row: row.stamp_ns):
        parts = {row.kind: np.array(row.values) for row in group}
        if "gyroscope" not in parts:
            continue
        down = parts.get("gravity")
        if down is None or not 0.5 < math.hypot(*down) < 2:
            yield ImuSample(stamp_ns, parts["gyroscope"])
        else:
            accel = -GRAVITY * (parts["accelerometer"] + down) if "accelerometer" in parts else None
            yield ImuSample(stamp_ns, parts["gyroscope"], accel, _tilt(-down / math.hypot(*down)))


def _tilt(up: Floats) -> Floats:
    """The quaternion of the smallest rotation that takes `up` to z."""
    half_way = np.array((up[1], -up[0], 0.0, 1 + up[2]))
    length = math.hypot(*half_way)
    return half_way / length if length > 1e-9 else np.array((1.0, 0.0, 0.0, 0.0))


def _headings(log: Path, notices: Notices) -> Iterator[CompassHeading]:
    for row in _rows(log, ("heading",), notices):
        true = row.values[1]
        if true >= 0:  # the phone gives -1 until it knows where it is
            yield CompassHeading(row.stamp_ns, math.radians(true))


def _fixes(log: Path, notices: Notices) -> Iterator[GnssFix]:
    for row in _rows(log, ("location",), notices):
        *geodetic, across, up = row.values  # a negative accuracy marks its part as unknown
        covariance = np.diag(np.square((across, across, up if up >= 0 else math.inf)))
        yield GnssFix(row.stamp_ns, np.array(geodetic), covariance, has_fix=across >= 0)


def _calibration(first: _Row, paths: list[Path]) -> Calibration:
    gyro = GyroModel(np.array(_CAMERA_FROM_DEVICE))
    for path in paths:
        try:
            height, width = read_pixels(path).shape
        except InputError:
            continue
        view = first.values[1] if len(first.values) > 1 else _FIELD_OF_VIEW
        return Calibration(replace(Camera.from_field_of_view(width, height, view), focal_sigma=_FOCAL_SIGMA), gyro)
    return Calibration(gyro=gyro)
