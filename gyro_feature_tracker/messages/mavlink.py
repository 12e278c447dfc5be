"""nav_msgs/Odometry as MAVLink's ODOMETRY, and when an autopilot may be given one."""

import math
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from ..odometry.estimate import UNKNOWN_VARIANCE, Status
from .standard import quaternion, vector

_FLIP = np.array([1.0, -1.0, -1.0])
"""Between forward, left, up and forward, right, down."""
_FLIP_COVARIANCE = np.outer(np.tile(_FLIP, 2), np.tile(_FLIP, 2))
_UPPER = np.triu_indices(6)
_LOCAL_FRD, _BODY_FRD, _VIO = 20, 12, 3
"""MAVLink's numbers. The first frame is NED with an arbitrary north, and the only one that ArduPilot takes."""
_COASTING_QUALITY, _MAX_COASTING_SIGMA = 50, 0.3


def odometry_fields(message: Any) -> dict[str, Any] | None:
    """All but the time, `reset_counter` and `quality`; None unless every number is finite and the position known."""
    pose, twist = message.pose.pose, message.twist.twist
    position, turn = _FLIP * vector(pose.position), quaternion(pose.orientation)
    velocity, rate = _FLIP * vector(twist.linear), _FLIP * vector(twist.angular)
    of_pose, of_twist = (np.reshape(each.covariance, (6, 6)) for each in (message.pose, message.twist))
    numbers = np.concatenate((position, turn, velocity, rate, of_pose.ravel(), of_twist.ravel()))
    if not (np.abs(numbers) < 1e30).all() or not turn.any() or of_pose.diagonal()[:3].max() >= UNKNOWN_VARIANCE / 2:
        return None
    attitude, axes = Rotation.from_quat(turn), np.eye(6)
    axes[3:, 3:] = attitude.as_matrix().T  # PX4 takes the attitude's variances in the body's axes
    x, y, z, w = attitude.as_quat().tolist()
    names = "x", "y", "z", "vx", "vy", "vz", "rollspeed", "pitchspeed", "yawspeed"
    return dict(zip(names, np.concatenate((position, velocity, rate)).tolist(), strict=True)) | {
        "frame_id": _LOCAL_FRD,
        "child_frame_id": _BODY_FRD,
        "estimator_type": _VIO,
        "q": [w, x, -y, -z],
        "pose_covariance": (axes @ of_pose @ axes.T * _FLIP_COVARIANCE)[_UPPER].tolist(),
        "velocity_covariance": (of_twist * _FLIP_COVARIANCE)[_UPPER].tolist(),
    }


class Quality:
    """100 while tracking. While coasting it falls from 50, to 0 once the position's sigma has grown by 0.3 m."""

    def __init__(self) -> None:
        self._tracked_variance = 0.0

    def of(self, message: Any, status: str) -> int:
        """For the next nav_msgs/Odometry with a known position. 0 says that it is not to be sent."""
        variance = float(np.reshape(message.pose.covariance, (6, 6))[:3, :3].trace())
        if status == Status.TRACKING:
            self._tracked_variance = variance
            return 100
        share = 1 - math.sqrt(max(variance - self._tracked_variance, 0.0)) / _MAX_COASTING_SIGMA
        return max(math.ceil(_COASTING_QUALITY * share), 0) if status == Status.COASTING else 0
