"""From the camera's pose to the robot's, in frames that outlive a restart of the fusion or a late mounting."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..geometry import se3, so3
from ..odometry.estimate import UNKNOWN_VARIANCE, Motion
from ..pose_fusion import PoseEstimate

_UP = np.array([0.0, 0.0, 1.0])
_LEVELLING_STEP = math.radians(0.1)


class BasePose(NamedTuple):
    """As ROS has it: the covariance is in the fixed frame's axes."""

    frame_from_base: Floats
    covariance: Floats


class BaseOdometry(NamedTuple):
    """The pose in odom, and the twist in the base's axes."""

    pose: BasePose
    twist: Floats
    twist_covariance: Floats


class ContinuedPose:
    """The base's pose in a published frame. It follows the camera's in a fusion's own frame, which may start anew."""

    def __init__(self) -> None:
        self.pose: Floats | None = None
        self.drift = np.zeros(6)
        """The latest known variances of what a new fusion cannot observe: the position and the heading."""
        self._inherited = self.drift
        self._offset: Floats | None = None
        self._previous: Floats | None = None

    def rejoin(self) -> None:
        """Take the next pose to be where the base is now."""
        self._offset = self._previous = None

    def inherit(self) -> None:
        """Add the drift so far to every later covariance, since a new fusion counts its own from zero."""
        self._inherited = self.drift

    def follow(self, own: BasePose, *, has_position: bool, level: bool) -> BasePose:
        """The next pose. `level` says that the fusion's z is up, and the published frame's should be too."""
        rotation = own.frame_from_base[:3, :3]
        if self.pose is None:
            heading = math.atan2(rotation[1, 0] - rotation[0, 1], rotation[0, 0] + rotation[1, 1])
            self.pose = se3.from_parts(so3.exp(-heading * _UP) @ rotation if level else np.eye(3))
        tilt = np.zeros(3)
        if self._offset is None:
            self._offset = self.pose[:3, :3] @ rotation.T
        elif level and self._offset[2, 2] < 1 - 1e-12:
            # The fusion levels its own frame. This is the tilt that a restart or a late mounting left between the two.
            tilt = so3.log(so3.between(self._offset[:, 2].copy(), _UP))
            self._offset = so3.exp(tilt * min(1.0, _LEVELLING_STEP / math.hypot(*tilt))) @ self._offset
        self.pose, covariance = self.ahead(own, has_position=has_position)
        covariance[3:, 3:] += np.outer(tilt, tilt)
        self._previous = own.frame_from_base[:3, 3] if has_position else None
        variances = covariance.diagonal()
        self.drift = np.concatenate(((variances if has_position else self.drift)[:3], (0, 0, variances[5])))
        return BasePose(self.pose, covariance)

    def ahead(self, own: BasePose, *, has_position: bool) -> BasePose:
        """A pose after the latest that was followed."""
        assert self.pose is not None
        assert self._offset is not None
        # Without a scale the base may be turning about any point, so the lever arm tells nothing: the position holds.
        position = self.pose[:3, 3]
        if has_position and self._previous is not None:
            position = position + self._offset @ (own.frame_from_base[:3, 3] - self._previous)
        covariance = _covariance(_twice(self._offset), own.covariance, has_position)
        pose = se3.from_parts(self._offset @ own.frame_from_base[:3, :3], position)
        return BasePose(pose, covariance + np.diag(self._inherited * np.repeat((has_position, 1), 3)))


class BaseFrame:
    """Both frames start at the base, with its heading as zero."""

    def __init__(self, base_from_camera: Floats) -> None:
        self.odom, self.map = ContinuedPose(), ContinuedPose()
        self._has_had_position = False
        self.mount(base_from_camera)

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
        self._has_had_position = False
        for frame in (self.odom, self.map):
            frame.rejoin()
            frame.inherit()
            if frame.pose is not None and camera_turn is not None:
                rotation = self.base_from_camera[:3, :3]
                frame.pose = frame.pose @ se3.from_parts(rotation @ camera_turn @ rotation.T)

    def place(
        self, estimate: PoseEstimate, *, has_gravity: bool, in_given_map: bool = False
    ) -> tuple[BaseOdometry, BasePose]:
        """The base at the next frame: in odom, and in the map. A saved or forced map has its own origin."""
        flags = {"has_position": estimate.has_position, "level": has_gravity}
        in_odom = self.odom.follow(self._of_base(estimate.odom_from_camera, estimate.odom_covariance), **flags)
        in_map = self._of_base(estimate.map_from_camera, estimate.map_covariance)
        self._has_had_position |= estimate.has_position  # the anchors may move a position that the odometry has lost
        if in_given_map:
            self.map.pose = in_map.frame_from_base
            self.map.rejoin()
        else:
            in_map = self.map.follow(in_map, has_position=self._has_had_position, level=has_gravity)
        odometry = self._odometry(in_odom, estimate.velocity, estimate.velocity_covariance, estimate.has_position)
        return odometry, in_map

    def ahead(self, motion: Motion, *, has_position: bool) -> BaseOdometry:
        """The base at a time after the frame that was last placed."""
        pose = self.odom.ahead(self._of_base(motion.world_from_camera, motion.covariance), has_position=has_position)
        return self._odometry(pose, motion.twist, motion.twist_covariance, has_position)

    def carry(self, motion: Motion, *, has_position: bool) -> BaseOdometry:
        """The same in an outage, where it is from here that the base goes on, even if the position is then lost."""
        own = self._of_base(motion.world_from_camera, motion.covariance)
        pose = self.odom.follow(own, has_position=has_position, level=False)
        return self._odometry(pose, motion.twist, motion.twist_covariance, has_position)

    def path(self, map_from_cameras: Floats) -> Floats:
        """The base's poses (n, 4, 4) in the map, given the camera's in the fusion's map up to the latest frame."""
        poses = map_from_cameras @ self._camera_from_base
        if not map_from_cameras[:, :3, 3].any():  # there has been no position
            poses[:, :3, 3] = 0.0
        return self.map.pose @ np.linalg.inv(poses[-1]) @ poses

    def _of_base(self, own_from_camera: Floats, covariance: Floats) -> BasePose:
        own_from_base = own_from_camera @ self._camera_from_base
        jacobian = _twice(own_from_base[:3, :3]) @ self._adjoint
        return BasePose(own_from_base, jacobian @ covariance @ jacobian.T)

    def _odometry(self, pose: BasePose, twist: Floats, covariance: Floats, has_position: bool) -> BaseOdometry:
        twist = self._adjoint @ twist
        twist[:3] *= has_position
        covariance = _covariance(self._adjoint, covariance, has_position)
        return BaseOdometry(pose, twist, covariance)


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
