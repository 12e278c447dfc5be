"""What wheel odometry under the moving camera reads."""

import math
from collections.abc import Iterator

import numpy as np

from ..geometry import se3
from ..sensors import SECOND_NS, WheelTwist
from .motions import PoseFunction
from .scenario import Wheels

_STEP = 5e-4
"""Seconds either side of a sample, for central differences."""


def wheel_twists(
    wheels: Wheels, motion: PoseFunction, duration: float, seed: int, start_ns: int
) -> Iterator[WheelTwist]:
    """A differential drive's readings: the forward speed and the yaw rate, and zero for the rest."""
    rng, camera_from_base = np.random.default_rng((seed, 6)), np.linalg.inv(wheels.base_from_camera)
    for index in range(math.ceil(duration * wheels.rate)):
        seconds = index / wheels.rate
        before, after = (motion(seconds + step) @ camera_from_base for step in (-_STEP, _STEP))
        true = se3.log(np.linalg.solve(before, after))[[0, 5]] / (2 * _STEP)
        noise = rng.normal(0, (wheels.speed_noise, wheels.turn_noise))
        is_moving = np.abs(true).max() > 1e-9  # encoders at rest count nothing
        speed, turn_rate = true * (wheels.speed_scale, wheels.turn_scale) + is_moving * noise
        for slip in wheels.slips:
            if slip.start <= seconds < slip.end:
                speed, turn_rate = speed + slip.speed, turn_rate + slip.turn_rate
        yield WheelTwist(start_ns + round(seconds * SECOND_NS), np.array((speed, 0, 0)), np.array((0, 0, turn_rate)))
