"""What a compass or a magnetometer says about the yaw of a frame, and how far to believe it."""

import math
from collections import deque

import numpy as np

from ..arrays import Floats
from ..errors import Notices
from ..geometry import so3
from ..inertial.frame_motion import UNKNOWN_TURN_VARIANCE
from ..inertial.gyro_model import GyroModel
from ..sensors import SECOND_NS, CompassHeading, MagneticField

MAX_AGE = 1.0
"""Seconds between a reading and the frame that it may be used for. A phone's compass reports only changes."""
MIN_HORIZONTAL = 0.1
"""The share of the field that must be horizontal for it to have a direction."""
SIGMA = math.radians(5)
"""The error of a compass that is working well."""
PERSISTENCE = 20.0
"""Seconds for which a compass repeats its error, so that faster readings tell nothing new."""
_SETTLING = 2.0
"""Seconds. A disagreement that changes faster than this is the compass's doing, for the gyro drifts slowly."""
_ERROR_OVER_WANDER = 10.0
_WARNING_WANDER = math.radians(8)


class Compass:
    """Holds the latest readings, which may run ahead of the frames."""

    def __init__(self) -> None:
        self.gyro = GyroModel()
        self._readings: deque[CompassHeading | MagneticField] = deque(maxlen=256)

    @property
    def has_readings(self) -> bool:
        """Whether any reading waits for its frame."""
        return bool(self._readings)

    def add(self, reading: CompassHeading | MagneticField) -> None:
        """Keep a reading, unless it is not a number."""
        if np.isfinite(reading.heading if isinstance(reading, CompassHeading) else reading.field).all():
            if self._readings and reading.stamp_ns < self._readings[-1].stamp_ns - SECOND_NS:
                self._readings.clear()
            self._readings.append(reading)

    def take_yaw(self, stamp_ns: int, level: Floats | None, yaw_rate: float, declination: float) -> float | None:
        """The yaw from east by the last reading up to this frame, which is then used up. None if there is none."""
        imu_stamp_ns = stamp_ns + round(self.gyro.time_offset * SECOND_NS)
        reading = None
        while self._readings and self._readings[0].stamp_ns <= imu_stamp_ns:
            reading = self._readings.popleft()
        if reading is None or (age := (imu_stamp_ns - reading.stamp_ns) / SECOND_NS) > MAX_AGE:
            return None
        heading = reading.heading if isinstance(reading, CompassHeading) else self._heading(reading, level, declination)
        return None if heading is None else math.pi / 2 - heading + yaw_rate * age

    def _heading(self, reading: MagneticField, level: Floats | None, declination: float) -> float | None:
        if level is None or self.gyro.camera_from_imu is None:
            return None
        ahead, left, upward = level @ self.gyro.camera_from_imu @ reading.field
        if math.hypot(ahead, left) <= MIN_HORIZONTAL * abs(upward):
            return None
        return math.atan2(left, ahead) + declination


class CompassNoise:
    """Trusts a steady compass, and all but ignores one that wanders against the gyro and the images, as near iron."""

    def __init__(self, notices: Notices) -> None:
        self._notices, self._wander = notices, 0.0
        self.mean: float | None = None
        """Of the latest disagreements."""

    def variance(self, disagreement: float, seconds: float) -> float:
        """Of a second's readings, given how far the latest is from the other sensors, and how long after the last."""
        mean = disagreement if self.mean is None else self.mean
        change = so3.wrap(disagreement - mean)
        self.mean = mean + min(seconds / _SETTLING, 1.0) * change
        self._wander += min(seconds / PERSISTENCE, 1.0) * (change**2 - self._wander)
        if self._wander > _WARNING_WANDER**2:
            self.warn("does not turn with the camera")
        return (SIGMA**2 + _ERROR_OVER_WANDER**2 * self._wander) * PERSISTENCE

    def warn(self, symptom: str) -> None:
        """Once, whatever the symptom."""
        if "compass" not in self._notices.counts:
            self._notices.warn(
                "compass",
                f"The compass {symptom}, so it counts for little, and a north that rests on it may be far off. "
                "Calibrate it away from iron and motors, or set bearing.use_compass to false.",
            )


class NorthTie:
    """A Kalman update of the bearing's yaw."""

    def __init__(self, notices: Notices) -> None:
        self._noise = CompassNoise(notices)
        self._stamp_ns: int | None = None

    @property
    def tied(self) -> bool:
        """Whether a compass has given north."""
        return self._stamp_ns is not None

    def update(self, stamp_ns: int, yaw: float, variance: float, by_compass: float) -> tuple[float, float]:
        """The yaw and its variance after one reading."""
        last_ns, self._stamp_ns = self._stamp_ns, stamp_ns
        if last_ns is None or variance >= UNKNOWN_TURN_VARIANCE:  # no north yet, or the sensors have lost count
            self._noise.mean = 0.0
            return so3.wrap(by_compass), SIGMA**2
        seconds, innovation = max(abs(stamp_ns - last_ns), 1) / SECOND_NS, so3.wrap(by_compass - yaw)
        gain = variance / (variance + self._noise.variance(innovation, seconds) / min(seconds, PERSISTENCE))
        return so3.wrap(yaw + gain * innovation), (1 - gain) * variance
