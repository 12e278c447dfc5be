"""From the camera's pose to the robot's, in frames that outlive a restart of the fusion or a late mounting."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Floats
from ...errors import InputError
from ...geometry import se3, so3
from ...pose_fusion import PoseEstimate

UNKNOWN_VARIANCE = 1e6
"""Of what was not measured. Filters such as robot_localization need it finite."""
BASE_FROM_FORWARD_CAMERA = se3.from_parts(np.array([[0.0, 0, 1], [-1, 0, 0], [0, -1, 0]]))
"""The base where nothing else is known: at the camera, with x forward and z up (REP 103)."""
_UP = np.array([0.0, 0.0, 1.0])
_LEVELLING_STEP = math.radians(0.1)


@dataclass(frozen=True, slots=True)
class BaseState:
    """As ROS has them: pose covariances in the fixed frame's axes, and the twist in the base's."""

    odom_from_base: Floats
    odom_covariance: Floats
    map_from_base: Floats
    map_covariance: Floats
    twist: Floats
    twist_covariance: Floats

    def widened(self, variance: float) -> "BaseState":
        """With this much more variance on every axis."""
        names = ("odom_covariance", "map_covariance", "twist_covariance")
        return replace(self, **{name: getattr(self, name) + variance * np.eye(6) for name in names})


class ContinuedPose:
    """The base's pose in a published frame. It follows the camera's in a fusion's own frame, which may start anew."""

    def __init__(self, pose: Floats | None = None) -> None:
        self.pose = pose
        self._offset: Floats | None = None
        self._previous: Floats | None = None

    def rejoin(self) -> None:
        """Take the next camera pose to be where the base is now."""
        self._offset = self._previous = None

    def follow(self, own_from_camera: Floats, camera_from_base: Floats, *, has_position: bool, level: bool) -> Floats:
        """The next pose. `level` says that the fusion's z is up, and the published frame's should be too."""
        own_from_base = own_from_camera @ camera_from_base
        rotation = own_from_base[:3, :3]
        if self.pose is None:
            heading = math.atan2(rotation[1, 0] - rotation[0, 1], rotation[0, 0] + rotation[1, 1])
            self.pose = se3.from_parts(so3.exp(-heading * _UP) @ rotation if level else np.eye(3))
        if self._offset is None:
            self._offset = self.pose[:3, :3] @ rotation.T
        elif level and self._offset[2, 2] < 1 - 1e-12:
            tilt = so3.log(so3.between(self._offset[:, 2].copy(), _UP))
            self._offset = so3.exp(tilt * min(1.0, _LEVELLING_STEP / math.hypot(*tilt))) @ self._offset
        # Without depth the base may be turning about any point, so the lever arm tells nothing: the position holds.
        position = self.pose[:3, 3]
        if has_position and self._previous is not None:
            position = position + self._offset @ (own_from_base[:3, 3] - self._previous)
        self._previous = own_from_base[:3, 3] if has_position else None
        self.pose = se3.from_parts(self._offset @ rotation, position)
        return self.pose


class BaseFrame:
    """Both frames start at the base, with its heading as zero."""

    def __init__(self, base_from_camera: Floats = BASE_FROM_FORWARD_CAMERA) -> None:
        self.odom, self.map = ContinuedPose(), ContinuedPose()
        self.mount(base_from_camera)
        self.rejoin()

    def mount(self, base_from_camera: Floats) -> None:
        """Move the camera on the base, without moving the base."""
        self.base_from_camera = base_from_camera
        self._camera_from_base = np.asarray(np.linalg.inv(base_from_camera), np.float64)
        rotation = base_from_camera[:3, :3]
        self._adjoint = _twice(rotation)
        self._adjoint[:3, 3:] = so3.hat(base_from_camera[:3, 3].copy()) @ rotation
        self.odom.rejoin()
        self.map.rejoin()

    def rejoin(self, camera_turn: Floats | None = None) -> None:
        """Go on with a new fusion. `camera_turn` is `earlier_from_later` over the break, where the gyro saw it."""
        self._odom_is_level: bool | None = None
        for frame in (self.odom, self.map):
            frame.rejoin()
            if frame.pose is not None and camera_turn is not None:
                rotation = self.base_from_camera[:3, :3]
                frame.pose = frame.pose @ se3.from_parts(rotation @ camera_turn @ rotation.T)

    def place(self, estimate: PoseEstimate, *, has_gravity: bool) -> BaseState:
        """The base's state at the next frame."""
        if self._odom_is_level is None:
            self._odom_is_level = has_gravity  # odometry is levelled at its start or never
        mount, known = self._camera_from_base, estimate.has_position
        in_odom = self.odom.follow(estimate.odom_from_camera, mount, has_position=known, level=self._odom_is_level)
        in_map = self.map.follow(estimate.map_from_camera, mount, has_position=known, level=has_gravity)
        twist = self._adjoint @ estimate.velocity
        twist[:3] *= known
        return BaseState(
            in_odom, _covariance(_twice(in_odom[:3, :3]) @ self._adjoint, estimate.odom_covariance, known),
            in_map, _covariance(_twice(in_map[:3, :3]) @ self._adjoint, estimate.map_covariance, known),
            twist, _covariance(self._adjoint, estimate.velocity_covariance, known),
        )  # fmt: skip

    def path(self, map_from_cameras: Floats) -> Floats:
        """The base's poses (n, 4, 4) in the map, given the camera's in the fusion's map up to the latest frame."""
        poses = map_from_cameras @ self._camera_from_base
        if not map_from_cameras[:, :3, 3].any():  # there has been no depth
            poses[:, :3, 3] = 0.0
        return self.map.pose @ np.linalg.inv(poses[-1]) @ poses


def parse_camera_pose(text: str) -> Floats:
    """The transform that "x y z qx qy qz qw" spells."""
    try:
        numbers = np.array(text.replace(",", " ").split(), float)
    except ValueError:
        numbers = np.zeros(0)
    if len(numbers) != 7 or not np.isfinite(numbers).all() or abs(np.linalg.norm(numbers[3:]) - 1) > 0.02:
        raise InputError(f"base_from_camera cannot be {text!r:.80}: give 'x y z qx qy qz qw', with a unit quaternion")
    return se3.from_parts(so3.from_quaternion(numbers[3:]), numbers[:3])


def _twice(rotation: Floats) -> Floats:
    both = np.zeros((6, 6))
    both[:3, :3] = both[3:, 3:] = rotation
    return both


def _covariance(jacobian: Floats, covariance: Floats, has_position: bool) -> Floats:
    if has_position:
        return jacobian @ covariance @ jacobian.T
    result = UNKNOWN_VARIANCE * np.eye(6)
    result[3:, 3:] = jacobian[3:, 3:] @ covariance[3:, 3:] @ jacobian[3:, 3:].T
    return result
