"""Tilt from a gyro and an accelerometer. It runs on every sample, so it works on plain floats."""

import math
from collections.abc import Sequence

from ..errors import Notices

Quaternion = tuple[float, float, float, float]

_LAG = 3.0
"""Seconds by which the low-pass filter trails the acceleration."""
_PERIOD, _YOUNG = 0.04, 0.5
"""Seconds. Once it is past its start, so slow a filter steps only this often, by the mean of the samples between."""
_AGREES = math.cos(math.radians(45))
_MIN_SAMPLES, _MAX_SAMPLES = 30, 200


class GravityFilter:
    """Low-passes the acceleration in a frame that the gyro holds still, where all but gravity averages out.

    This is the tilt correction of Laidig and Seel (2023): a second-order Butterworth filter that starts as a mean.
    """

    def __init__(self) -> None:
        self._still_from_imu: Quaternion = (0.0, 0.0, 0.0, 1.0)
        self._world_from_still: Quaternion = (0.0, 0.0, 0.0, 1.0)
        self._gravity, self._slope = [0.0] * 3, [0.0] * 3
        self._seconds, self._count = 0.0, 0
        self._waiting: list[tuple[float, float, float]] = []
        self._stepped_at = 0.0

    def update(self, turn: Sequence[float], accel: Sequence[float], seconds: float) -> Quaternion:
        """Advance by `seconds` and by the rotation vector `turn`, and return world_from_imu as (x, y, z, w)."""
        x, y, z = turn
        angle = math.hypot(x, y, z)
        gain = math.sin(angle / 2) / angle if angle else 0.0
        self._still_from_imu = _product(self._still_from_imu, (gain * x, gain * y, gain * z, math.cos(angle / 2)))
        self._waiting.append(_rotated(self._still_from_imu, accel))
        self._seconds += seconds
        if self._seconds - self._stepped_at >= _PERIOD or self._seconds < _YOUNG:
            self._low_pass()
            x, y, z = _rotated(self._world_from_still, self._gravity)
            w = z + math.hypot(x, y, z)  # (y, -x, 0, w) is the shortest turn from (x, y, z) to straight up
            correction = (y, -x, 0.0, w) if w > 1e-9 else (1.0, 0.0, 0.0, 0.0)
            self._world_from_still = _normalized(_product(correction, self._world_from_still))
            self._still_from_imu = _normalized(self._still_from_imu)
        return _product(self._world_from_still, self._still_from_imu)

    def _low_pass(self) -> None:
        seconds, count = self._seconds - self._stepped_at, len(self._waiting)
        gravity, slope, self._stepped_at, self._count = self._gravity, self._slope, self._seconds, self._count + count
        for axis, total in enumerate(map(sum, zip(*self._waiting, strict=True))):
            error = total / count - gravity[axis]
            if self._seconds < _LAG:
                gravity[axis] += error * count / self._count
            else:
                slope[axis] += 2 * (error / _LAG - slope[axis]) / _LAG * seconds
                gravity[axis] += slope[axis] * seconds
        self._waiting.clear()


class OrientationCheck:
    """Holds a sensor's own orientation against its accelerometer, which points up on average."""

    def __init__(self, notices: Notices) -> None:
        self._notices = notices
        self._cosine, self._count = 0.0, 0

    def checked(self, world_from_imu: Sequence[float], accel: Sequence[float]) -> Sequence[float] | None:
        """The orientation in a world whose z is up; None if no such reading of it fits the accelerometer."""
        self._count = min(self._count + 1, _MAX_SAMPLES)
        self._cosine += (_rotated(world_from_imu, accel)[2] / math.hypot(*accel) - self._cosine) / self._count
        if self._cosine > _AGREES:
            return world_from_imu
        upside_down = self._cosine < -_AGREES
        if self._count >= _MIN_SAMPLES and "imu_orientation" not in self._notices.texts:
            self._notices.warn(
                "imu_orientation",
                "The IMU's own orientation is upside down against its accelerometer, as north-east-down (NED) is, so "
                "it was turned over. Set the driver to east-north-up (ENU), as REP 145 asks."
                if upside_down
                else "The IMU's own orientation disagrees with its accelerometer about which way is up, so it is not "
                "used. Check the order and the direction of the driver's quaternion.",
            )
        return _normalized(_product((1.0, 1.0, 0.0, 0.0), world_from_imu)) if upside_down else None


def _product(first: Sequence[float], second: Sequence[float]) -> Quaternion:
    (a, b, c, d), (x, y, z, w) = first, second
    return (
        d * x + a * w + b * z - c * y,
        d * y + b * w + c * x - a * z,
        d * z + c * w + a * y - b * x,
        d * w - a * x - b * y - c * z,
    )


def _normalized(q: Quaternion) -> Quaternion:
    norm = math.hypot(*q)
    return q[0] / norm, q[1] / norm, q[2] / norm, q[3] / norm


def _rotated(q: Sequence[float], v: Sequence[float]) -> tuple[float, float, float]:
    (x, y, z, w), (i, j, k) = q, v
    a, b, c = 2.0 * (y * k - z * j), 2.0 * (z * i - x * k), 2.0 * (x * j - y * i)
    return i + w * a + y * c - z * b, j + w * b + z * a - x * c, k + w * c + x * b - y * a
