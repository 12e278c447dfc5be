"""The pose_fusion stage: a smooth pose and a drift-reduced one, from everything that the other stages measured."""

import math

import cv2
import numpy as np

from ..alignment.pose_change import PoseChange
from ..alignment.rgbd.settings import RgbdSettings
from ..alignment.rotation_estimator import LazyLandmarks, RotationEstimator, RotationView
from ..anchors.reducer import DriftReducer, ReducedPose
from ..anchors.settings import AnchorSettings
from ..arrays import Floats, Image
from ..bearing.bearing import Bearing
from ..errors import Notices
from ..geometry import se3, so3
from ..geometry.camera import Camera
from ..geometry.groups import SE3, SO3
from ..geometry.trajectory import Trajectory
from ..inertial.frame_motion import FrameMotion
from ..sensors import SECOND_NS, Frame
from ..tracking.tracks import Tracks
from .estimate import PoseEstimate
from .mixed_estimator import MixedEstimator, MixedView
from .rgbd_odometry import BRIDGE_NS, RgbdOdometry, RgbdStep
from .rotation_odometry import RotationOdometry

GRAVITY_SIGMA = math.radians(2.0)
_GRAVITY_SETTLES = 4.0
"""Seconds. Until the accelerometer has been averaged for this long, the camera's own acceleration passes for tilt."""
UNKNOWN_VARIANCE = 1e6
LEVEL_CAMERA = np.array([[0.0, 0, 1], [-1, 0, 0], [0, -1, 0]])
"""world_from_camera for an upright camera that looks along x: the start where gravity is not known yet."""


class PoseFusion:
    """Joins gyro, tracks, bearing and depth into steps, and holds the steps to anchor frames and gravity.

    The pose is a rotation until the first frame with depth, and rigid from then on, with its origin at that frame.
    Whenever depth is missing after that, the position holds.
    """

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
        self._camera, self._notices, self._history = camera, notices, history
        self._rotation = RotationOdometry(camera.focal_sigma)
        self._odometry = RgbdOdometry(camera, rgbd, notices, mask)
        self._estimator = MixedEstimator(camera)
        self._rotation_reducer: DriftReducer[RotationView] | None = None
        self._rigid_reducer: DriftReducer[MixedView] | None = None
        self._before_depth = Trajectory(np.empty(0, np.int64), np.empty((0, 3, 3)))
        self._stamp_ns = self._depth_ns = 0
        self._gravity_seconds = 0.2

    def warm_up(self) -> None:
        """Compile the kernels, by running a still scene through a stage of its own: first without depth, then with."""
        camera, rng = Camera.from_field_of_view(160, 120, 1.0), np.random.default_rng(0)
        image = cv2.resize(rng.integers(256, size=(30, 40), dtype=np.uint8), (160, 120))
        points, ids = rng.uniform(0, 119, (40, 2)), np.arange(40)
        stage = PoseFusion(camera, RgbdSettings(), AnchorSettings(interval=0.0), Notices())
        for index, depth in enumerate([None, None, *np.ones((2, 120, 160), np.float32)]):
            motion = FrameMotion(index * BRIDGE_NS, np.eye(3), 1e-6 * index, np.zeros(3), np.array([0.0, -1, 0]))
            tracks = Tracks(ids, points, np.tile(np.eye(2), (40, 1, 1)), camera.unproject(points), np.full(40, index))
            stage.process(Frame(motion.stamp_ns, image, depth), motion, tracks, None)  # type: ignore[arg-type]
        stage.trajectory()

    def set_camera(self, camera: Camera) -> None:
        """Go on at a new resolution. Anchors hold bearings and points, so they stay valid."""
        if camera.focal_sigma != self._camera.focal_sigma:
            self._rotation = RotationOdometry(camera.focal_sigma)
        self._camera = camera
        self._odometry.set_camera(camera)

    def process(self, frame: Frame, motion: FrameMotion, tracks: Tracks, bearing: Bearing | None) -> PoseEstimate:
        """Take the next frame."""
        turn = self._rotation.step(motion, tracks, bearing)
        self._odometry.settings = self.rgbd
        step = self._odometry.step(frame, tracks, turn.change, has_gyro=motion.rate is not None)
        if step.view is not None:
            self._depth_ns = frame.stamp_ns
            self._estimator.rgbd.look_at(step.view)
        up = self._gravity(motion)
        if self._rigid_reducer is None and step.view is None:
            pose, change, has_position = (
                _rigid(self._turn(frame, turn.change, up), UNKNOWN_VARIANCE),
                turn.change,
                False,
            )
        else:
            has_position = 0 <= frame.stamp_ns - self._depth_ns <= BRIDGE_NS
            pose, change = self._move(frame, turn.change, step, up, has_position), step.change
        seconds, self._stamp_ns = (frame.stamp_ns - self._stamp_ns) / SECOND_NS, frame.stamp_ns
        velocity, velocity_covariance = _velocity(change, seconds)
        return PoseEstimate(
            frame.stamp_ns, pose.odom_from_body, pose.odom_covariance, pose.map_from_body, pose.map_covariance,
            velocity if step.velocity is None else step.velocity, velocity_covariance,
            has_position, pose.lost, pose.anchors_ns, turn.visual_turn,
        )  # fmt: skip

    def trajectory(self) -> Trajectory:
        """The drift-reduced pose of every frame so far."""
        if self._rigid_reducer is None:
            turns = self._rotation_reducer.trajectory() if self._rotation_reducer else self._before_depth
            return Trajectory(turns.stamps_ns, se3.from_parts(turns.poses))
        early, late = self._before_depth, self._rigid_reducer.trajectory()
        if not (len(early) and len(late) and early.stamps_ns[-1] == late.stamps_ns[0]):
            return late
        # The first frame with depth is in both, so the frames before it can follow its later corrections.
        joined = se3.from_parts(late.poses[0, :3, :3] @ early.poses[-1].T @ early.poses[:-1])
        kept = slice(-(self._history or 0), None)
        stamps_ns = np.concatenate([early.stamps_ns[:-1], late.stamps_ns])
        return Trajectory(stamps_ns[kept], np.concatenate([joined, late.poses])[kept])

    def _gravity(self, motion: FrameMotion) -> tuple[Floats, float] | None:
        """Which way is up, and its standard deviation."""
        if motion.up is None or self._odometry.follows_object:
            return None
        self._gravity_seconds += min(abs(motion.stamp_ns - self._stamp_ns) / SECOND_NS, 0.2)
        return motion.up, GRAVITY_SIGMA * max(_GRAVITY_SETTLES / self._gravity_seconds, 1.0)

    def _turn(self, frame: Frame, turn: PoseChange | None, up: tuple[Floats, float] | None) -> ReducedPose:
        """A frame of a run that has had no depth."""
        if self._rotation_reducer is None:
            estimator = RotationEstimator(self._camera)
            self._rotation_reducer = DriftReducer(estimator, self.anchors, start=_start(up), history=self._history)
        self._rotation_reducer.settings = self.anchors
        return self._rotation_reducer.add(frame.stamp_ns, LazyLandmarks(self._camera, frame.image), turn, up)

    def _move(
        self, frame: Frame, turn: PoseChange | None, step: RgbdStep, up: tuple[Floats, float] | None, has_position: bool
    ) -> ReducedPose:
        """A frame of a run that has had depth."""
        if self._rigid_reducer is None:
            start = _start(up)
            if self._rotation_reducer is not None:
                start = self._turn(frame, turn, up)
                self._before_depth, self._rotation_reducer = self._rotation_reducer.trajectory(), None
                self._notices.warn("late depth", "Depth began after the images, so the first frames have no position.")
            self._rigid_reducer = DriftReducer(
                self._estimator, self.anchors, start=_rigid(start, 0.0), history=self._history
            )
        self._rigid_reducer.settings = self.anchors
        view: MixedView | None = None if step.is_plain else step.view
        if not (has_position or self._odometry.follows_object):
            view = LazyLandmarks(self._camera, frame.image)
        return self._rigid_reducer.add(frame.stamp_ns, view, step.change, up)


def _start(up: tuple[Floats, float] | None) -> ReducedPose:
    """The first pose: looking along x as nearly as gravity allows."""
    rotation = LEVEL_CAMERA if up is None else so3.between(LEVEL_CAMERA @ up[0], np.array([0.0, 0, 1])) @ LEVEL_CAMERA
    return ReducedPose(rotation, np.zeros((3, 3)), rotation, np.zeros((3, 3)), lost=False, anchors_ns=())


def _velocity(step: PoseChange | None, seconds: float) -> tuple[Floats, Floats]:
    """The twist a second and its covariance, of a rigid step or of a rotation."""
    if step is None or seconds <= 0:
        return np.zeros(6), UNKNOWN_VARIANCE * np.eye(6)
    if len(step.covariance) == SE3.dof:
        return SE3.log(step.earlier_from_later) / seconds, step.covariance / seconds**2
    rate = SO3.log(step.earlier_from_later) / seconds
    return np.array([0, 0, 0, *rate]), _with_position(step.covariance / seconds**2, UNKNOWN_VARIANCE)


def _rigid(pose: ReducedPose, position_variance: float) -> ReducedPose:
    """A rotation as a rigid pose at the origin."""
    return ReducedPose(
        se3.from_parts(pose.odom_from_body), _with_position(pose.odom_covariance, position_variance),
        se3.from_parts(pose.map_from_body), _with_position(pose.map_covariance, position_variance),
        pose.lost, pose.anchors_ns,
    )  # fmt: skip


def _with_position(of_rotation: Floats, position_variance: float) -> Floats:
    covariance = position_variance * np.eye(6)
    covariance[3:, 3:] = of_rotation
    return covariance
