"""What passes between the nodes, as standard messages. docs/nodes.md gives the layouts."""

import math
from typing import Any

import numpy as np
from sensor_msgs.msg import Imu

from ..bearing.bearing import Bearing
from ..errors import InputError
from ..geometry import so3
from ..geometry.pose_change import EdgeTurn
from ..inertial.frame_motion import FrameMotion
from ..inertial.rest import RestBias
from ..sensors import GRAVITY, SECOND_NS, ImuSample
from .standard import fill_header, fill_imu, imu_sample, stamp_ns, vector

_UNMEASURED = 1e6
_TINY = 1e-12
"""The variance of what is exact by definition. Readers take a zero to mean that none was given."""
_RATE_VARIANCE, _ACCEL_VARIANCE, _TILT_VARIANCE = 0.01**2, 0.1**2, math.radians(2) ** 2
"""Of one reading of a cheap part on a moving robot."""


def stamped(message: Any, stamp: int, frame_id: str) -> Any:
    """The message, with its header filled."""
    fill_header(message, stamp, frame_id)
    return message


def imu_message(sample: ImuSample, frame_id: str) -> Imu:
    """A sample, with its absent parts marked, and typical variances for the others. Its yaw is arbitrary."""
    message = Imu()
    fill_imu(message, sample, frame_id)
    if sample.gyro is not None:
        message.angular_velocity_covariance[::4] = _RATE_VARIANCE
    if sample.accel is not None:
        message.linear_acceleration_covariance[::4] = _ACCEL_VARIANCE
    if sample.world_from_imu is not None:
        message.orientation_covariance[::4] = _TILT_VARIANCE, _TILT_VARIANCE, _UNMEASURED
    return message


def motion_message(motion: FrameMotion, frame_id: str) -> Imu:
    """An IMU in the camera's frame, whose orientation starts anywhere and whose acceleration is gravity alone."""
    gravity = None if motion.up is None else GRAVITY * motion.up
    sample = ImuSample(motion.stamp_ns, motion.rate, gravity, so3.to_quaternion(motion.start_from_camera))
    message = imu_message(sample, frame_id)
    message.orientation_covariance[::4] = max(motion.variance, _TINY)
    return message


def motion_from(message: Imu) -> FrameMotion:
    """The inverse of `motion_message`."""
    sample = imu_sample(message)
    if sample.world_from_imu is None:
        raise InputError("frame_motion has no orientation: only gyro_flow should publish on that topic")
    attitude, up = so3.from_quaternion(sample.world_from_imu), None if sample.accel is None else sample.accel / GRAVITY
    return FrameMotion(sample.stamp_ns, attitude, float(message.orientation_covariance[0]), sample.gyro, up)


def bearing_message(bearing: Bearing, frame_id: str) -> Imu:
    """A level IMU that measures yaw and, where the edges did not abstain, its rate."""
    stamp, turn = bearing.stamp_ns, bearing.turn
    seconds = (stamp - turn.since_ns) / SECOND_NS if turn else 0.0
    rate = np.array((0, 0, turn.angle / seconds)) if turn else None
    yaw = np.array((0, 0, np.sin(bearing.yaw / 2), np.cos(bearing.yaw / 2)))
    message = imu_message(ImuSample(stamp, rate, None, yaw), frame_id)
    message.orientation_covariance[::4] = _UNMEASURED, _UNMEASURED, max(bearing.variance, _TINY)
    if turn:
        message.angular_velocity_covariance[::4] = _UNMEASURED, _UNMEASURED, turn.variance / seconds**2
    # The acceleration is marked absent, so other readers pass over the three numbers kept there.
    notes = message.linear_acceleration
    notes.x, notes.y, notes.z = seconds, float(bearing.confidence), float(bearing.tied_to_north)
    return message


def edge_turn_from(message: Imu, stamp_ns: int) -> EdgeTurn | None:
    """The turn in a `bearing_message`, for a frame that has this stamp by the reader's clock."""
    if (seconds := message.linear_acceleration.x) <= 0:
        return None
    angle, variance = message.angular_velocity.z * seconds, float(message.angular_velocity_covariance[8]) * seconds**2
    return EdgeTurn(stamp_ns - round(seconds * SECOND_NS), angle, variance)


def rest_message(rest: RestBias, frame_id: str) -> Imu:
    """An IMU that reads its own bias."""
    message = imu_message(ImuSample(rest.stamp_ns, rest.bias), frame_id)
    message.angular_velocity_covariance[::4] = max(rest.sigma**2, _TINY)
    return message


def rest_from(message: Imu) -> RestBias:
    """The inverse of `rest_message`."""
    sigma = float(np.sqrt(message.angular_velocity_covariance[0]))
    return RestBias(stamp_ns(message.header.stamp), vector(message.angular_velocity), sigma)
