"""The pose_fusion stage: a smooth pose and a drift-reduced one, from everything that the other stages measured."""

import math

import numpy as np

from ..alignment.pose_change import PoseChange
from ..alignment.rotation import fit_rotation
from ..alignment.rotation_estimator import LazyLandmarks, RotationEstimator
from ..alignment.settings import RgbdSettings
from ..arrays import Floats, Image
from ..bearing.bearing import Bearing
from ..errors import Notices
from ..geometry import so3
from ..geometry.camera import Camera
from ..geometry.trajectory import Trajectory
from ..inertial.frame_motion import FrameMotion
from ..sensors import SECOND_NS, Frame
from ..tracking.tracks import Tracks
from .estimate import PoseEstimate
from .reducer import DriftReducer, ReducedPose
from .rotation_odometry import RotationOdometry
from .settings import AnchorSettings

GRAVITY_SIGMA = math.radians(3.0)
UNKNOWN_VARIANCE = 1e6
LEVEL_CAMERA = np.array([[0.0, 0, 1], [-1, 0, 0], [0, -1, 0]])
"""world_from_camera for an upright camera that looks along x: the start where gravity is not known yet."""


class PoseFusion:
    """Joins gyro, tracks and bearing into steps, and holds the steps to anchor frames and gravity."""

    def __init__(
        self,
        camera: Camera,
        rgbd: RgbdSettings,
        anchors: AnchorSettings,
        notices: Notices,
        *,
        mask: Image | None = None,
        history: int | None = None,
    ) -> None:
        self.rgbd, self.anchors = rgbd, anchors
        self._camera, self._notices, self._mask, self._history = camera, notices, mask, history
        self._rotation = RotationOdometry()
        self._reducer: DriftReducer | None = None
        self._stamp_ns = 0

    def warm_up(self) -> None:
        """Compile the kernels."""
        bearings = self._camera.unproject(np.random.default_rng(0).uniform(0, 15, (20, 2)))
        fit_rotation(bearings, bearings, np.ones(20), np.eye(3))

    def set_camera(self, camera: Camera) -> None:
        """Go on at a new resolution. Anchors hold bearings, so they stay valid."""
        self._camera = camera

    def process(self, frame: Frame, motion: FrameMotion, tracks: Tracks, bearing: Bearing | None) -> PoseEstimate:
        """Take the next frame."""
        step = self._rotation.step(motion, tracks, bearing)
        if self._reducer is None:
            self._reducer = DriftReducer(
                RotationEstimator(self._camera), self.anchors, start=_start(motion.up), history=self._history
            )
        self._reducer.settings = self.anchors
        up = None if motion.up is None else (motion.up, GRAVITY_SIGMA)
        pose = self._reducer.add(frame.stamp_ns, LazyLandmarks(self._camera, frame.image), step.change, up)
        seconds, self._stamp_ns = (frame.stamp_ns - self._stamp_ns) / SECOND_NS, frame.stamp_ns
        velocity, velocity_covariance = _velocity(step.change, seconds)
        return PoseEstimate(
            frame.stamp_ns, _pose(pose.odom_from_body), _covariance(pose.odom_covariance),
            _pose(pose.map_from_body), _covariance(pose.map_covariance), velocity, velocity_covariance,
            has_position=False, lost=pose.lost, anchors_ns=pose.anchors_ns, seen_turn=step.seen_turn,
        )  # fmt: skip

    def trajectory(self) -> Trajectory:
        """The drift-reduced pose of every frame so far."""
        if self._reducer is None:
            return Trajectory(np.empty(0, np.int64), np.empty((0, 4, 4)))
        rotations = self._reducer.trajectory()
        return Trajectory(rotations.stamps_ns, np.array([_pose(rotation) for rotation in rotations.poses]))


def _start(up: Floats | None) -> ReducedPose:
    """The first pose: looking along x as nearly as gravity allows."""
    rotation = LEVEL_CAMERA if up is None else so3.between(LEVEL_CAMERA @ up, np.array([0.0, 0, 1])) @ LEVEL_CAMERA
    return ReducedPose(rotation, np.zeros((3, 3)), rotation, np.zeros((3, 3)), lost=False, anchors_ns=())


def _velocity(step: PoseChange | None, seconds: float) -> tuple[Floats, Floats]:
    if step is None or seconds <= 0:
        return np.zeros(6), UNKNOWN_VARIANCE * np.eye(6)
    return np.array([0, 0, 0, *so3.log(step.earlier_from_later) / seconds]), _covariance(step.covariance / seconds**2)


def _pose(rotation: Floats) -> Floats:
    pose = np.eye(4)
    pose[:3, :3] = rotation
    return pose


def _covariance(of_rotation: Floats) -> Floats:
    covariance = UNKNOWN_VARIANCE * np.eye(6)
    covariance[3:, 3:] = of_rotation
    return covariance
