"""What a compass or a magnetometer says about the yaw of a frame."""

import math
from collections import deque

import numpy as np

from ..arrays import Floats
from ..inertial.gyro_model import GyroModel
from ..sensors import SECOND_NS, CompassHeading, MagneticField

MAX_AGE = 0.25
"""Seconds between a reading and the frame that it may be used for."""
MIN_HORIZONTAL = 0.1
"""The share of the field that must be horizontal for it to have a direction."""


class Compass:
    """Holds the latest readings, which may run ahead of the frames."""

    def __init__(self) -> None:
        self.gyro = GyroModel()
        self._readings: deque[CompassHeading | MagneticField] = deque(maxlen=256)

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
