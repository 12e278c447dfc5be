"""The odometry that the library offers: input checks around the pipeline."""

import contextlib
import copy
import logging
import numbers
import os
from array import array
from collections.abc import Mapping
from dataclasses import dataclass, replace
from threading import RLock
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .anchors.layer import ForcedPose
from .arrays import Depth, Floats, Image
from .calibration.files import load_calibration, save_calibration
from .calibration.lens_choice import LEARNING
from .config import Settings
from .cpu import without_thread_pools
from .drivers.resets import ResetCount
from .drivers.stage_clock import StageClock
from .drivers.stamp_unit import StampUnit
from .errors import InputError, Notices
from .estimation.calibration import Calibration
from .geometry import se3, so3
from .geometry.camera import Camera
from .geometry.trajectory import Trajectory
from .pipeline import FrameResult, Pipeline
from .sensors import SECOND_NS, Frame, ImuSample, WheelTwist
from .tracking import inputs
from .tracking.tracks import Tracks

_MILLIMETRE = np.float32(1e-3)


@dataclass(frozen=True, slots=True)
class Pose:
    """The camera at one frame. The world is `odom`: z is up where gravity is known, and the pose never jumps."""

    stamp_ns: int
    world_from_camera: Floats
    """4x4. The position is zero until the scale is observed."""
    velocity: Floats
    """(3,) m/s in the world's axes."""
    covariance: Floats
    """6x6, of the position and then the rotation, in the world's axes. A variance of 1e6 means unknown."""
    status: str
    """`rotation_only`, `tracking`, `coasting` or `lost`."""
    has_position: bool
    map_from_camera: Floats
    """4x4, with the anchors' corrections. It may jump."""
    tracks: Tracks
    resets: int = 0
    """How often the link to the earlier poses has broken."""


class PoseTracker:
    """Images and IMU samples in; a pose for each image out. Warnings go to the logger `gyro_feature_tracker`.

    Any thread may call it. Calls take turns.

    Args:
        calibration: A calibration file, or a `Camera`. Without one, the lens is learned from the motion.
        camera_from_imu: The IMU's mounting, in place of the file's: a 4x4 pose in metres, or a 3x3 rotation.
        base_from_camera: The camera's 4x4 pose on the base whose twist the wheels give, in place of the file's.
        mask: (height, width), 0 where no feature may be.
        settings: Values by their dotted names, such as `{"tracker.max_features": 200}`.
    """

    def __init__(
        self,
        calibration: str | os.PathLike[str] | Camera | None = None,
        camera_from_imu: ArrayLike | None = None,
        *,
        base_from_camera: ArrayLike | None = None,
        mask: ArrayLike | None = None,
        settings: Mapping[str, object] | None = None,
    ) -> None:
        notices = Notices(logging.getLogger(__package__).warning)
        known = _calibration(calibration, notices)
        if base_from_camera is not None:
            known = replace(known, base_from_camera=_rigid(base_from_camera, "base_from_camera"))
        self._calibration = known if camera_from_imu is None else _mounted(known, camera_from_imu)
        self._camera = known.camera or _guess(inputs.array(mask, "mask"))
        self._lock, self._clock, self._resets = RLock(), StageClock(notices), ResetCount()
        self._frame_unit = StampUnit("frames", 500_000, burst=2)
        self._imu_unit = StampUnit("IMU's samples", 100_000, burst=200)
        self._wheel_unit = StampUnit("wheels' twists", 500_000, burst=20)
        self._stamps_ns = array("q")
        """Of the frames, on the robot's clock."""
        self._latest_ns = 0
        """The latest frame's time on the pipeline's."""
        self._is_sized = known.camera is not None or mask is not None
        allowed = None if mask is None else inputs.mask_image(mask, self._camera)
        self._pipeline = Pipeline(
            replace(self._calibration, camera=self._camera), _settings(settings), notices, allowed, allowed
        )
        if known.camera is None:
            notices.warn("lens", f"There is no camera calibration, {LEARNING}.")
        with without_thread_pools():
            self._pipeline.warm_up()

    def add_imu(self, stamp_ns: int, rate: ArrayLike, acceleration: ArrayLike | None = None) -> None:
        """Take one raw sample in the IMU's axes: rad/s, and m/s^2 with +g upward at rest."""
        gyro = _vector(rate, "rate", "rad/s")
        accel = None if acceleration is None else _vector(acceleration, "acceleration", "m/s^2")
        sample = ImuSample(_stamp(stamp_ns), gyro, accel)
        with self._lock:
            self._imu_unit.check(sample.stamp_ns)
            self._pipeline.add(self._clock.timed(sample))

    def add_wheels(self, stamp_ns: int, linear: ArrayLike, angular: ArrayLike) -> None:
        """Take one twist of wheel odometry, on the camera's clock: m/s and rad/s in the base's axes."""
        if self._calibration.base_from_camera is None:
            raise InputError("the camera's place on the base is unknown: give base_from_camera=, a 4x4 pose")
        twist = _vector(linear, "linear velocity", "m/s", "base"), _vector(angular, "angular velocity", "rad/s", "base")
        stamp_ns = _stamp(stamp_ns)
        with self._lock:
            self._wheel_unit.check(stamp_ns)
            self._pipeline.add(WheelTwist(self._clock.time_of(stamp_ns), *twist))

    def add_image(
        self, stamp_ns: int, image: ArrayLike, *, right: ArrayLike | None = None, depth: ArrayLike | None = None
    ) -> Pose:
        """The pose at a frame, from the samples that have been added. The arrays are copied.

        Args:
            stamp_ns: Later than the previous frame's, unless a clock has jumped.
            image: 8-bit grey, BGR or BGRA.
            right: The same moment from the calibration's second camera.
            depth: Registered to the image: float metres or uint16 millimetres, with 0 or NaN for none.
        """
        stamp_ns, pixels = _stamp(stamp_ns), inputs.array(image, "image")
        with self._lock, without_thread_pools():
            camera = self._camera if self._is_sized or self._stamps_ns else _guess(pixels)
            grey, metres = inputs.grey_image(pixels, camera), None if depth is None else _depth(depth, camera)
            second = None if right is None else self._right(right)
            time_ns = self._time_frame(stamp_ns)
            self._camera, self._latest_ns = camera, time_ns
            result = self._pipeline.process(Frame(time_ns, grey, metres, camera=camera, right=second))
            self._stamps_ns.append(self._clock.robot_stamp(stamp_ns))
            self._resets.add_frame(time_ns, result.pose.resets)
            return _pose(result, stamp_ns, self._resets.total)

    def set_pose(self, map_from_camera: ArrayLike) -> None:
        """Move the map so that the latest frame, or else the first, has this 4x4 pose in it. `odom` does not move."""
        forced = ForcedPose(_rigid(map_from_camera, "map_from_camera"))
        with self._lock:
            self._pipeline.force_pose(forced)

    def trajectory(self) -> Trajectory:
        """The best pose of every frame so far, with what later frames showed: `stamps_ns` (n,), `poses` (n, 4, 4)."""
        with self._lock, without_thread_pools():
            return Trajectory(np.array(self._stamps_ns, np.int64), self._pipeline.trajectory().poses)

    def save_calibration(self, path: str | os.PathLike[str]) -> None:
        """Write all that was given or learned, for the next `PoseTracker` to begin with."""
        with self._lock:
            calibration = self._pipeline.calibration
        save_calibration(os.fspath(path), calibration)

    def _time_frame(self, stamp_ns: int) -> int:
        """A frame that is late, or has come before, is refused. Any other step back was a clock's."""
        self._frame_unit.check(stamp_ns)
        self._clock.add_frame(stamp_ns)
        time_ns = self._clock.time_of(stamp_ns)
        back_ns = self._latest_ns - time_ns
        if self._stamps_ns and back_ns >= 0 and (back_ns < SECOND_NS or stamp_ns in self._stamps_ns):
            raise InputError(
                f"the frame at {stamp_ns} ns is not after the one at {self._stamps_ns[-1]} ns: "
                "give frames in order, and make a new PoseTracker for another recording"
            )
        return time_ns

    def _right(self, image: ArrayLike) -> Image:
        if (second := self._calibration.right) is None:
            raise InputError("the calibration has no second camera: give a file that has two, or leave out right=")
        try:
            return inputs.grey_image(image, second.camera)
        except InputError as error:
            raise InputError(f"right=: {error}") from None


def _pose(result: FrameResult, stamp_ns: int, resets: int) -> Pose:
    pose = result.pose
    rotation = pose.odom_from_camera[:3, :3]
    turn = np.kron(np.eye(2), rotation)
    return Pose(
        stamp_ns, pose.odom_from_camera.copy(), rotation @ pose.velocity[:3], turn @ pose.odom_covariance @ turn.T,
        pose.status.value, bool(pose.has_position), pose.map_from_camera.copy(), copy.deepcopy(result.tracks), resets,
    )  # fmt: skip


def _calibration(given: object, notices: Notices) -> Calibration:
    if given is None or isinstance(given, Camera):
        return Calibration(given)
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"a {type(given).__name__} is not a calibration: give a file's name, or a Camera")
    return load_calibration(os.fspath(given), notices=notices)


def _guess(image: NDArray[Any]) -> Camera:
    """For images of this one's size. The checks of the image itself come later."""
    shape = image.shape
    return Camera.guessed(shape[1], shape[0]) if len(shape) >= 2 else Camera.guessed(640, 480)


def _mounted(calibration: Calibration, camera_from_imu: ArrayLike) -> Calibration:
    matrix = inputs.numbers(camera_from_imu, "mounting")
    is_pose = matrix.shape == (4, 4) and np.isfinite(matrix).all() and np.allclose(matrix[3], (0, 0, 0, 1))
    try:
        rotation = so3.nearest(inputs.rotation_matrix(matrix[:3, :3] if is_pose else matrix))
    except InputError:
        raise InputError("camera_from_imu is not rigid: give a 4x4 pose, or a 3x3 rotation") from None
    position = matrix[:3, 3].copy() if is_pose else calibration.imu_position
    return replace(calibration, gyro=replace(calibration.gyro, camera_from_imu=rotation), imu_position=position)


def _rigid(given: ArrayLike, name: str) -> Floats:
    matrix = inputs.numbers(given, name)
    if matrix.shape == (4, 4) and np.isfinite(matrix).all() and np.allclose(matrix[3], (0, 0, 0, 1)):
        with contextlib.suppress(InputError):
            return se3.from_parts(so3.nearest(inputs.rotation_matrix(matrix[:3, :3])), matrix[:3, 3].copy())
    raise InputError(f"{name} is not rigid: give a 4x4 pose in metres")


def _settings(given: Mapping[str, object] | None) -> Settings:
    if not (given is None or (isinstance(given, Mapping) and all(isinstance(name, str) for name in given))):
        raise InputError("the settings are not a dict of names: give one such as {'tracker.max_features': 200}")
    settings = Settings().changed(given or {})
    if settings.tracker.mask or settings.rgbd.mask:
        raise InputError("the library reads no mask file: read the image, and give the array as mask=")
    return settings


def _stamp(given: object) -> int:
    if isinstance(given, numbers.Real) and -(2**63) < cast(float, given) < 2**63 and float(given).is_integer():
        return int(given) if isinstance(given, numbers.Integral) else int(float(given))
    raise InputError(f"the stamp {given!r:.40} is not a whole number of nanoseconds: give round(seconds * 1e9)")


def _vector(given: ArrayLike, name: str, unit: str, frame: str = "IMU") -> Floats:
    vector = inputs.numbers(given, name)
    if vector.size != 3 or not np.isfinite(vector).all():
        raise InputError(f"the {name} is not three finite numbers: give {unit} in the {frame}'s axes")
    return vector.ravel()


def _depth(given: ArrayLike, camera: Camera) -> Depth:
    depth = inputs.array(given, "depth")
    if depth.shape != (camera.height, camera.width):
        raise InputError(f"the depth has the shape {depth.shape}: give ({camera.height}, {camera.width}), as the image")
    if depth.dtype == np.uint16:
        return np.ascontiguousarray(depth * _MILLIMETRE)
    if depth.dtype.kind != "f":
        raise InputError(f"the depth holds {depth.dtype}: give float metres or uint16 millimetres")
    return np.ascontiguousarray(np.where(np.isfinite(depth) & (depth > 0), depth, 0), np.float32)
