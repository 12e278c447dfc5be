"""What an IMU on the moving camera reads."""

import math
from collections.abc import Iterator

import numpy as np

from ..arrays import Floats
from ..geometry import so3
from ..sensors import GRAVITY, SECOND_NS, ImuSample
from .motions import PoseFunction
from .scenario import Imu

_STEP = 5e-4
"""Seconds either side of a sample, for central differences."""
_MARGIN = 0.25
"""The IMU runs for this long before the first frame and after the last."""


def camera_rate(motion: PoseFunction, seconds: float) -> Floats:
    """The true rad/s in the camera's axes."""
    return so3.log(motion(seconds - _STEP)[:3, :3].T @ motion(seconds + _STEP)[:3, :3]) / (2 * _STEP)


class _RandomWalk:
    """Three values that take a random step each second, and change linearly in between."""

    def __init__(self, start: tuple[float, ...], sigma: float, duration: float, seed: tuple[int, int]) -> None:
        steps = np.random.default_rng(seed).normal(0, sigma, (math.ceil(duration) + 2, 3))
        self._each_second, self._duration = np.add(start, np.cumsum(steps, axis=0) - steps[0]), duration

    def __call__(self, seconds: float) -> Floats:
        whole, part = divmod(min(max(seconds, 0.0), self._duration), 1.0)
        return (1 - part) * self._each_second[int(whole)] + part * self._each_second[int(whole) + 1]


class SimulatedImu:
    """One IMU over one run. `bias(seconds)` and `accel_bias(seconds)` are the true biases."""

    def __init__(self, imu: Imu, motion: PoseFunction, duration: float, seed: int) -> None:
        self._imu, self._motion, self._duration, self._seed = imu, motion, duration, seed
        self.bias = _RandomWalk(imu.bias, imu.bias_drift, duration, (seed, 1))
        self.accel_bias = _RandomWalk(imu.accel_bias, imu.accel_bias_drift, duration, (seed, 5))

    def samples(self, start_ns: int) -> Iterator[ImuSample]:
        """Every reading, stamped on the IMU's clock. `start_ns` is the camera's stamp at 0 s."""
        imu, rng = self._imu, np.random.default_rng((self._seed, 2))
        sigmas = math.sqrt(imu.rate) * np.array([[imu.gyro_noise], [imu.accel_noise]])
        for index in range(-math.ceil(_MARGIN * imu.rate), math.ceil((self._duration + _MARGIN) * imu.rate)):
            seconds = index / imu.rate
            gyro_noise, accel_noise = sigmas * rng.standard_normal((2, 3))
            yield ImuSample(
                start_ns + round((seconds + imu.time_offset) * SECOND_NS),
                camera_rate(self._motion, seconds) @ imu.camera_from_imu / imu.scale + self.bias(seconds) + gyro_noise,
                self._specific_force(seconds) @ imu.camera_from_imu + self.accel_bias(seconds) + accel_noise,
            )

    def _specific_force(self, seconds: float) -> Floats:
        """In the camera's axes."""
        before, now, after = (self._motion(seconds + step) for step in (-_STEP, 0, _STEP))
        acceleration = (before - 2 * now + after)[:3] @ (*self._imu.position, 1.0) / _STEP**2
        acceleration[2] += GRAVITY
        return acceleration @ now[:3, :3]
