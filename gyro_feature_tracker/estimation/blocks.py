"""The named unknowns.

A step is one vector: KEYFRAME entries for each keyframe, oldest first, and then SHARED entries. All add to what they
change, except that a ROTATION R becomes exp(step) R. So steps are in the world's axes, and its z is up.

To add an unknown, declare it here, and give its Jacobian in the factors that see it.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats


@dataclass(frozen=True, eq=False)
class Block:
    """Some unknowns that belong together."""

    name: str
    unit: str
    at: slice
    """Its place in a keyframe's vector, or in the shared one."""
    is_shared: bool
    sigmas: Floats
    """Of its prior, unless a calibration says otherwise."""
    wide: Floats | None
    """The sigmas that the prior gives way to when the data reject it; None for a prior that stands."""
    walk: float
    """Of a shared block: the sigma by which it wanders in a second."""

    @property
    def size(self) -> int:
        """How many unknowns it has."""
        return len(self.sigmas)


KEYFRAME_BLOCKS: list[Block] = []
SHARED_BLOCKS: list[Block] = []


def _declare(blocks: list[Block], name: str, unit: str, sigmas: Floats, wide: Floats | None, walk: float) -> Block:
    first = blocks[-1].at.stop if blocks else 0
    blocks.append(Block(name, unit, slice(first, first + len(sigmas)), blocks is SHARED_BLOCKS, sigmas, wide, walk))
    return blocks[-1]


def _of_keyframe(name: str, unit: str, sigma: float) -> Block:
    return _declare(KEYFRAME_BLOCKS, name, unit, np.full(3, sigma), None, 0.0)


def _shared(name: str, unit: str, sigmas: ArrayLike, *, wide: ArrayLike | None = None, walk: float = 0.0) -> Block:
    tight = np.atleast_1d(np.array(sigmas, float))
    return _declare(SHARED_BLOCKS, name, unit, tight, None if wide is None else np.ones_like(tight) * wide, walk)


GAUGE_SIGMA = 1e-4
"""Radians and metres: of what is zero by definition."""

ROTATION = _of_keyframe("rotation", "rad", GAUGE_SIGMA)
POSITION = _of_keyframe("position", "m", GAUGE_SIGMA / 10)
"""The pose is the camera's."""
VELOCITY = _of_keyframe("velocity", "m/s", 2.0)
"""The IMU's."""
VIBRATION = _of_keyframe("vibration", "rad", 5e-4)
"""A small turn from the camera to where the IMU's path has it: a mount that gives, or a stamp that jitters."""
SHAKE = _of_keyframe("shake", "rad", 1.5e-3)
"""The turn during a rolling shutter's readout that the mean rate around it does not explain."""
GYRO_BIAS = _of_keyframe("gyro_bias", "rad/s", 0.1)
ACCEL_BIAS = _of_keyframe("accel_bias", "m/s^2", 0.02)
"""How far the accelerometer's zero has wandered from ACCEL_OFFSET. Both biases are in the IMU's axes."""

_LENS_SIGMAS = 2e-3, 3e-4, 2e-3, 2e-3, 2e-3, 2e-3, 3e-4, 3e-4
_WIDE_LENS_SIGMAS = 0.1, 3e-3, 0.02, 0.02, 0.1, 0.1, 3e-3, 3e-3

SCENE = _shared("scene", "log(1/m)", 1.7, walk=0.5)
"""The inverse distance of a typical landmark. While nothing measures the scale, it is held, and is the unit."""
READOUT = _shared("readout", "s", 1e-4, wide=0.02)
"""From the first row's exposure to the last row's."""
LENS = _shared("lens", "share", _LENS_SIGMAS, wide=_WIDE_LENS_SIGMAS)
"""Corrections to the focal length, the aspect, the centre and four terms of distortion: see `optics`."""
RIGHT_LENS = _shared("right_lens", "share", _LENS_SIGMAS, wide=_WIDE_LENS_SIGMAS)
RIGHT_ROTATION = _shared("right_rotation", "rad", [3e-4] * 3, wide=0.02)
"""A turn of the second camera about its own axes."""
BASELINE = _shared("baseline_direction", "rad", [3e-3] * 2, wide=0.05)
"""Along two tangents of the direction to the second camera. Its distance stays."""
DEPTH = _shared("depth", "log, 1/m", (1e-3, 2e-4), wide=(0.05, 0.01))
"""A depth camera's errors: the true inverse distance is its own times exp(-first), plus the second."""
TIME_OFFSET = _shared("time_offset", "s", 0.05, walk=1e-4)
CLOCK_DRIFT = _shared("clock_drift", "s/s", 1e-4)
"""The IMU's time is the camera's, plus the given offset, plus TIME_OFFSET, plus this times the window's age."""
MOUNTING = _shared("mounting", "rad", [0.01] * 3, wide=0.1)
"""A rotation vector in the camera's axes, applied after the given camera_from_imu."""
LEVER = _shared("lever", "m", [0.005] * 3, wide=0.2)
"""Where the IMU is, in the camera's frame."""
GYRO_GAIN = _shared("gyro_gain", "log", [0.01] * 3, wide=0.1)
ACCEL_GAIN = _shared("accel_gain", "log", [0.003] * 3, wide=0.05)
ACCEL_OFFSET = _shared("accel_offset", "m/s^2", [0.1] * 3, wide=2.0)
WHEEL_SCALES = _shared("wheel_scales", "log", (0.05, 0.1), walk=1e-4)
"""The factors on the wheels' speed and on their rate of turn."""
WHEEL_DELAY = _shared("wheel_delay", "s", 0.01, wide=0.1)
"""By how much the wheels' stamps are late."""

KEYFRAME, SHARED = KEYFRAME_BLOCKS[-1].at.stop, SHARED_BLOCKS[-1].at.stop
POSE = slice(ROTATION.at.start, POSITION.at.stop)


def index_of(block: Block, keyframe: int, keyframes: int) -> slice:
    """Where a block is in the step of so many keyframes. `keyframe` is of no account for a shared one."""
    first = KEYFRAME * (keyframes if block.is_shared else keyframe % keyframes)
    return slice(first + block.at.start, first + block.at.stop)
