"""Tilt from a gyro and an accelerometer. It runs on every sample, so it works on plain floats."""

import math
from collections.abc import Sequence

import numpy as np

from ..arrays import Floats
from ..errors import Notices

Quaternion = tuple[float, float, float, float]

_LAG = 3.0
"""Seconds by which the low-pass filter trails the acceleration."""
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

    def update(self, rate: Floats, accel: Floats, seconds: float) -> Floats:
        """Advance by `seconds` at the bias-free `rate`, and return world_from_imu as (x, y, z, w)."""
        x, y, z = rate.tolist()
        speed = math.hypot(x, y, z)
        gain = math.sin(speed * seconds / 2) / speed if speed else 0.0
        turn = gain * x, gain * y, gain * z, math.cos(speed * seconds / 2)
        self._still_from_imu = _product(self._still_from_imu, turn)
        self._low_pass(_rotated(self._still_from_imu, accel.tolist()), seconds)
        x, y, z = _rotated(self._world_from_still, self._gravity)
        w = z + math.hypot(x, y, z)  # (y, -x, 0, w) is the shortest turn from (x, y, z) to straight up
        self._world_from_still = _product((y, -x, 0.0, w) if w > 1e-9 else (1.0, 0.0, 0.0, 0.0), self._world_from_still)
        return np.array(_product(self._world_from_still, self._still_from_imu))

    def _low_pass(self, accel: Sequence[float], seconds: float) -> None:
        self._seconds, self._count = self._seconds + seconds, self._count + 1
        gravity, slope = self._gravity, self._slope
        for axis in range(3):
            error = accel[axis] - gravity[axis]
            if self._seconds < _LAG:
                gravity[axis] += error / self._count
            else:
                slope[axis] += 2 * (error / _LAG - slope[axis]) / _LAG * seconds
                gravity[axis] += slope[axis] * seconds


class OrientationCheck:
    """Holds a sensor's own orientation against its accelerometer, which points up on average."""

    def __init__(self, notices: Notices) -> None:
        self._notices = notices
        self._cosine, self._count = 0.0, 0

    def checked(self, world_from_imu: Floats, accel: Floats) -> Floats | None:
        """The orientation in a world whose z is up; None if no such reading of it fits the accelerometer."""
        (x, y, z, w), values = world_from_imu.tolist(), accel.tolist()
        self._count = min(self._count + 1, _MAX_SAMPLES)
        self._cosine += (_rotated((x, y, z, w), values)[2] / math.hypot(*values) - self._cosine) / self._count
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
        return np.array(_product((1.0, 1.0, 0.0, 0.0), (x, y, z, w))) if upside_down else None


def _product(a: Quaternion, b: Quaternion) -> Quaternion:
    """Normalized."""
    x = a[3] * b[0] + a[0] * b[3] + a[1] * b[2] - a[2] * b[1]
    y = a[3] * b[1] + a[1] * b[3] + a[2] * b[0] - a[0] * b[2]
    z = a[3] * b[2] + a[2] * b[3] + a[0] * b[1] - a[1] * b[0]
    w = a[3] * b[3] - a[0] * b[0] - a[1] * b[1] - a[2] * b[2]
    norm = math.hypot(x, y, z, w)
    return x / norm, y / norm, z / norm, w / norm


def _rotated(q: Quaternion, v: Sequence[float]) -> tuple[float, float, float]:
    x, y, z, w = q
    a, b, c = 2 * (y * v[2] - z * v[1]), 2 * (z * v[0] - x * v[2]), 2 * (x * v[1] - y * v[0])
    return v[0] + w * a + y * c - z * b, v[1] + w * b + z * a - x * c, v[2] + w * c + x * b - y * a
