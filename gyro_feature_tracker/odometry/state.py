"""The window's unknowns, and how a step moves them.

A step is one vector: KEYFRAME entries for each keyframe, oldest first, and then SHARED entries. All add to what they
change, except that a rotation R becomes exp(step) R. So steps are in the world's axes, and its z is up.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..compiled import kernel
from ..geometry import se3, so3
from ..geometry.vectors import at, put

# Of a keyframe. The pose is the camera's; the velocity is the IMU's; the biases are in the IMU's axes.
ROTATION, POSITION, VELOCITY, GYRO_BIAS, ACCEL_BIAS = (slice(first, first + 3) for first in range(0, 15, 3))
FLEX = slice(15, 18)
"""A small turn from the camera to where the IMU's path has it: a mount that gives, or a stamp that jitters."""
POSE = slice(0, 6)
KEYFRAME = 18

# Shared by all keyframes. Those of the sensors are corrections to the calibration that the window began with.
READOUT = 0
"""Seconds: the rolling shutter's readout time."""
SCENE = 1
"""The log of the inverse distance of a typical landmark."""
TIME_OFFSET = 2
GYRO_SCALE = 3
"""The log of the factor on the gyro's scale."""
MOUNTING = slice(4, 7)
"""A rotation vector in the camera's axes, applied after camera_from_imu."""
LEVER = slice(7, 10)
"""Metres: where the IMU is, in the camera's frame."""
WHEEL_SCALES = slice(10, 12)
"""The logs of the factors on the wheels' speed and on their rate of turn."""
SHARED = 12


class State(NamedTuple):
    """The estimate of k keyframes. Its arrays are never changed in place."""

    rotations: Floats
    """(k, 3, 3): world_from_camera."""
    vectors: Floats
    """(k, KEYFRAME), with zeros under ROTATION."""
    rates: Floats
    """(k, 3): rad/s in the camera's axes. They are given, not estimated."""
    shared: Floats

    def pose(self, index: int) -> Floats:
        """A keyframe's world_from_camera, 4x4."""
        return se3.from_parts(self.rotations[index], self.vectors[index, POSITION])

    def take(self, indices: list[int]) -> "State":
        """Only these keyframes."""
        return State(self.rotations[indices], self.vectors[indices], self.rates[indices], self.shared)

    def extended(self, other: "State") -> "State":
        """With the newest keyframe of another state after ours."""
        rotations, vectors, rates = (np.concatenate((self[part], other[part][-1:])) for part in range(3))
        return State(rotations, vectors, rates, self.shared)

    def plus(self, step: Floats) -> "State":
        """Moved by a step."""
        rotations, vectors = _moved(self.rotations, self.vectors, step[:-SHARED].reshape(-1, KEYFRAME))
        return State(rotations, vectors, self.rates, self.shared + step[-SHARED:])

    def minus(self, origin: "State") -> Floats:
        """The step that leads here from `origin`."""
        steps = self.vectors - origin.vectors
        _put_turns(steps, self.rotations, origin.rotations)
        return np.concatenate((steps.ravel(), self.shared - origin.shared))


@kernel
def _moved(rotations: Floats, vectors: Floats, steps: Floats) -> tuple[Floats, Floats]:
    rotations, vectors = rotations.copy(), vectors + steps
    for k in range(len(steps)):
        # Through a quaternion, so that it stays a rotation after any number of steps.
        turned = so3.from_quaternion(so3.to_quaternion(so3.exp(steps[k]) @ rotations[k]))
        for row in range(3):
            put(rotations[k], row, 0, at(turned, row, 0))
        put(vectors, k, 0, (0.0, 0.0, 0.0))
    return rotations, vectors


@kernel
def _put_turns(steps: Floats, rotations: Floats, origins: Floats) -> None:
    for k in range(len(steps)):
        steps[k, 0], steps[k, 1], steps[k, 2] = so3.log(rotations[k] @ origins[k].T)
