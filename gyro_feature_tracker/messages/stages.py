"""What passes between the nodes, as standard messages, serialized. docs/nodes.md gives the layouts."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..bearing.bearing import Bearing
from ..errors import InputError
from ..geometry import so3
from ..geometry.pose_change import EdgeTurn
from ..inertial.frame_motion import FrameMotion
from ..inertial.rest import RestBias
from ..sensors import GRAVITY, SECOND_NS, ImuSample
from .serialization import Imu, write
from .standard import fill_header, imu_sample, stamp_ns, vector

_UNMEASURED = 1e6
_TINY = 1e-12
"""The variance of what is exact by definition. Readers take a zero to mean that none was given."""
_RATE_VARIANCES, _ACCEL_VARIANCES = (0.01**2,) * 3, (0.1**2,) * 3
_ORIENTATION_VARIANCES = math.radians(2) ** 2, math.radians(2) ** 2, _UNMEASURED
"""Of one reading of a cheap part on a moving robot."""
_ABSENT, _ZERO, _IDENTITY = (-1.0, 0.0, 0.0), (0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 1.0)
_Part = tuple[Sequence[float], Sequence[float]]
"""A third of an Imu: the values, and their covariance's diagonal."""


def stamped(message: Any, stamp: int, frame_id: str) -> Any:
    """The message, with its header filled."""
    fill_header(message, stamp, frame_id)
    return message


def imu_message(sample: ImuSample, frame_id: str, orientation: Sequence[float] = _ORIENTATION_VARIANCES) -> bytes:
    """A sample, with its absent parts marked, and typical variances for the others. Its yaw is arbitrary."""
    return _written(
        sample.stamp_ns,
        frame_id,
        (_IDENTITY, _ABSENT) if sample.world_from_imu is None else (sample.world_from_imu.tolist(), orientation),
        (_ZERO, _ABSENT) if sample.gyro is None else (sample.gyro.tolist(), _RATE_VARIANCES),
        (_ZERO, _ABSENT) if sample.accel is None else (sample.accel.tolist(), _ACCEL_VARIANCES),
    )


def motion_message(motion: FrameMotion, frame_id: str) -> bytes:
    """An IMU in the camera's frame, whose orientation starts anywhere and whose acceleration is gravity alone."""
    gravity = None if motion.up is None else GRAVITY * motion.up
    sample = ImuSample(motion.stamp_ns, motion.rate, gravity, so3.to_quaternion(motion.start_from_camera))
    return imu_message(sample, frame_id, (max(motion.variance, _TINY),) * 3)


def motion_from(message: Imu) -> FrameMotion:
    """The inverse of `motion_message`."""
    sample = imu_sample(message)
    if sample.world_from_imu is None:
        raise InputError("frame_motion has no orientation: only gyro_flow should publish on that topic")
    attitude, up = so3.from_quaternion(sample.world_from_imu), None if sample.accel is None else sample.accel / GRAVITY
    return FrameMotion(sample.stamp_ns, attitude, float(message.orientation_covariance[0]), sample.gyro, up)


def bearing_message(bearing: Bearing, frame_id: str) -> bytes:
    """A level IMU that measures yaw and, where the edges did not abstain, its rate."""
    stamp, turn, half = bearing.stamp_ns, bearing.turn, bearing.yaw / 2
    seconds = (stamp - turn.since_ns) / SECOND_NS if turn else 0.0
    yaw = (0, 0, math.sin(half), math.cos(half)), (_UNMEASURED, _UNMEASURED, max(bearing.variance, _TINY))
    rate = turn and ((0, 0, turn.angle / seconds), (_UNMEASURED, _UNMEASURED, turn.variance / seconds**2))
    # The acceleration is marked absent, so other readers pass over the three numbers kept there.
    notes = (seconds, bearing.confidence, float(bearing.tied_to_north)), _ABSENT
    return _written(stamp, frame_id, yaw, rate or (_ZERO, _ABSENT), notes)


def edge_turn_from(message: Imu, stamp_ns: int) -> EdgeTurn | None:
    """The turn in a `bearing_message`, for a frame that has this stamp by the reader's clock."""
    if (seconds := message.linear_acceleration.x) <= 0:
        return None
    angle, variance = message.angular_velocity.z * seconds, float(message.angular_velocity_covariance[8]) * seconds**2
    return EdgeTurn(stamp_ns - round(seconds * SECOND_NS), angle, variance)


def rest_message(rest: RestBias, frame_id: str) -> bytes:
    """An IMU that reads its own bias."""
    bias = rest.bias.tolist(), (max(rest.sigma**2, _TINY),) * 3
    return _written(rest.stamp_ns, frame_id, (_IDENTITY, _ABSENT), bias, (_ZERO, _ABSENT))


def rest_from(message: Imu) -> RestBias:
    """The inverse of `rest_message`."""
    sigma = float(np.sqrt(message.angular_velocity_covariance[0]))
    return RestBias(stamp_ns(message.header.stamp), vector(message.angular_velocity), sigma)


def _written(stamp: int, frame_id: str, *parts: _Part) -> bytes:
    numbers: list[float] = []
    for values, (xx, yy, zz) in parts:
        numbers += (*values, xx, 0.0, 0.0, 0.0, yy, 0.0, 0.0, 0.0, zz)
    return write((stamp, (frame_id,), numbers))
