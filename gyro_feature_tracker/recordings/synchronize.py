"""Ties footage to an IMU file that was started at some other moment, or stamped by another clock."""

import math
from array import array
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from ..arrays import Floats, Ints
from ..errors import Notices
from ..estimation.calibration import Calibration
from ..sensors import SECOND_NS, Frame, ImuSample
from .decoding import decoded, in_order
from .lag import find_lag
from .source import Entry, Source, Stream

_NEAR_ZERO_S = 2.0
_UNLOGGED_S = 3600.0
"""Frames that are stamped this long before the log, or after its end, are on another clock."""
_TRACKED_OFFSET_S = 0.05
"""An error of the time offset up to this is left to the online calibration."""
_NO_MATCH = (
    "The motion in the frames matches no one part of the gyro's log, so the two were taken to start together. If they "
    "did not, trim the IMU file to begin with the first frame. If the video is stabilized, record it again without"
)


def synchronized(source: Source, calibration: Calibration, notices: Notices) -> tuple[Source, Calibration]:
    """Find the lag between the motion in the frames and in the gyro.

    The frames keep their times, and the lag becomes the time offset. Only frames that count from zero, beside an IMU
    that does not, are restamped on the IMU's clock.
    """
    if not source.is_footage or len(source.streams) < 2:
        return source, calibration
    assert calibration.camera is not None
    readings = decoded(in_order(source.streams[0](Notices()), Notices()), calibration, Notices())
    frames = (reading for reading in readings if isinstance(reading, Frame))
    first, (stamps_ns, rates) = next(frames, None), _gyro_log(source.streams[1])
    if first is None or not len(stamps_ns):
        return source, calibration
    found_s = find_lag(chain([first], frames), calibration.camera, stamps_ns, rates)
    stated_s = first.stamp_ns / SECOND_NS + calibration.gyro.time_offset
    begin_s, end_s = next(source.streams[1](Notices())).stamp_ns / SECOND_NS, int(stamps_ns[-1]) / SECOND_NS
    is_restamped = source.counts_from_zero and begin_s - stated_s >= _NEAR_ZERO_S
    is_apart = is_restamped or not begin_s - _UNLOGGED_S < stated_s < end_s
    if found_s is None:
        if is_apart or source.counts_from_zero:
            notices.warn("start", _NO_MATCH)
        shift_s = begin_s - stated_s if is_apart else 0.0
    elif is_restamped or abs(found_s - stated_s) > _TRACKED_OFFSET_S:
        when = f"{abs(found_s - begin_s):.2f} s {'before' if found_s < begin_s else 'after'}"
        notices.warn("start", f"By its motion, the first frame was taken {when} the first IMU sample")
        shift_s = found_s - stated_s
    else:
        shift_s = 0.0
    if is_restamped:
        source = replace(source, streams=(_shifted(source.streams[0], round(shift_s * SECOND_NS)), *source.streams[1:]))
    else:
        gyro = replace(calibration.gyro, time_offset=calibration.gyro.time_offset + shift_s)
        calibration = replace(calibration, gyro=gyro)
    return replace(source, counts_from_zero=False), calibration


def _gyro_log(imu: Stream) -> tuple[Ints, Floats]:
    """All the finite rates, in order of time."""
    stamps_ns, rates = array("q"), array("d")
    for sample in imu(Notices()):
        if isinstance(sample, ImuSample) and sample.gyro is not None and math.isfinite(sum(sample.gyro.tolist())):
            stamps_ns.append(sample.stamp_ns)
            rates.extend(sample.gyro.tolist())
    rising_ns, places = np.unique(np.array(stamps_ns, np.int64), return_index=True)
    return rising_ns, np.array(rates).reshape(-1, 3)[places]


def _shifted(stream: Stream, shift_ns: int) -> Stream:
    def entries(notices: Notices) -> Iterator[Entry]:
        return (replace(entry, stamp_ns=entry.stamp_ns + shift_ns) for entry in stream(notices))

    return entries
