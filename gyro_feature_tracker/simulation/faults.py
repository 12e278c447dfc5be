"""Sensors that fail or lie. Each fault takes a scenario's readings, and gives what is left of them."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats
from ..sensors import GRAVITY, SECOND_NS, Frame, ImuSample, Reading, WheelTwist
from .scenario import Scenario
from .simulate import START_NS


@dataclass(frozen=True)
class Faults:
    """Those that pass do so from `start` to `end` seconds."""

    run: Scenario
    start: float
    end: float

    def none(self, reading: Reading) -> Reading | None:
        """The control."""
        return reading

    def outage(self, reading: Reading) -> Reading | None:
        """No frames come."""
        return None if isinstance(reading, Frame) and self._is_on(reading) else reading

    def stall(self, reading: Reading) -> Reading | None:
        """Nothing comes."""
        return None if self._is_on(reading) else reading

    def covered_lens(self, reading: Reading) -> Reading | None:
        """The frames are black."""
        if not (isinstance(reading, Frame) and self._is_on(reading)):
            return reading
        image = np.random.default_rng(reading.stamp_ns).integers(4, 10, reading.image.shape, np.uint8)
        return Frame(reading.stamp_ns, image, None, None if reading.right is None else image)

    def imu_gap(self, reading: Reading) -> Reading | None:
        """No IMU samples come."""
        return None if isinstance(reading, ImuSample) and self._is_on(reading) else reading

    def lift(self, reading: Reading) -> Reading | None:
        """The whole scene speeds up at 0.8 m/s^2."""
        return self._pushed(reading, 0.8 * self._is_on(reading))

    def gravity_removed(self, reading: Reading) -> Reading | None:
        """The accelerometer reads zero at rest, throughout."""
        return self._pushed(reading, -GRAVITY)

    def slip(self, reading: Reading) -> Reading | None:
        """The wheels read 0.3 m/s too much, for at most a second."""
        if isinstance(reading, WheelTwist) and self._is_on(reading) and _seconds(reading) < self.start + 1:
            return replace(reading, linear=reading.linear + np.array((0.3, 0.0, 0.0)))
        return reading

    def dead_wheels(self, reading: Reading) -> Reading | None:
        """The wheels read zero, throughout."""
        return WheelTwist(reading.stamp_ns, np.zeros(3), np.zeros(3)) if isinstance(reading, WheelTwist) else reading

    def _pushed(self, reading: Reading, upward: float) -> Reading:
        if not (isinstance(reading, ImuSample) and upward and self.run.imu and reading.accel is not None):
            return reading
        up: Floats = self.run.motion(_seconds(reading))[2, :3] @ self.run.imu.camera_from_imu
        return replace(reading, accel=reading.accel + upward * up)

    def _is_on(self, reading: Reading) -> bool:
        return self.start <= _seconds(reading) < self.end


def spoiled(readings: Iterable[Reading], fault: Callable[[Reading], Reading | None]) -> Iterator[Reading]:
    """The readings, through one of the `Faults`."""
    return (each for each in map(fault, readings) if each is not None)


def _seconds(reading: Reading) -> float:
    return (reading.stamp_ns - START_NS) / SECOND_NS
