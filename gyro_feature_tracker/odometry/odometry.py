"""Tracks and IMU samples in; a pose for every frame out. When a window is lost, a new one goes on from where it was."""

from typing import NamedTuple

import numpy as np

from ..alignment.pose_change import PoseChange, VisualTurn
from ..arrays import Floats
from ..geometry import se3, so3
from ..geometry.camera import Camera
from ..geometry.groups import SE3
from ..geometry.trajectory import Trajectory
from ..inertial.gyro_model import GyroModel
from ..inertial.noise import ImuNoise
from ..sensors import SECOND_NS, ImuSample, WheelTwist
from ..tracking.tracks import Tracks
from .depth_cues import DepthCues
from .easing import Easing
from .estimate import Motion, OdometryEstimate, Status, WindowSummary
from .estimator import MIN_INLIERS, Estimator, Step
from .factors.motion import SCALE_ERROR
from .factors.reprojection import RANGE_WEIGHT
from .forecast import forecast, step_ahead
from .health import Health
from .imu import Imu
from .initial import SCENE_RHO, first_prior, held_unknowns
from .jitter import Jitter
from .link import Measurements, Sensors, Stamped
from .observations import Observations
from .past import Past
from .readout import keyframe_of, motion_of, summary_of
from .referee import Referee
from .settings import OdometrySettings, SelfCalibrationSettings
from .state import ACCEL_BIAS, GYRO_BIAS, POSE, POSITION, ROTATION, SCENE, WHEEL_SCALES
from .wheels import Wheels
from .window import Window

LEVEL_CAMERA = np.array([[0.0, 0, 1], [-1, 0, 0], [0, -1, 0]])
"""world_from_camera for an upright camera that looks along x: the start where gravity is not known."""
_UP, _NO_TURN = np.array([0.0, 0.0, 1.0]), np.eye(3)
_TILT_BIAS = np.radians([1.0, 1.0, 0, 0, 0, 0]) ** 2
"""A tilt filter takes the accelerometer's bias for gravity, however long it averages."""
_YAW, _START_TILT_SIGMA = 2, 0.02
_MAX_FRAME_GAP_NS = 3 * SECOND_NS
_STALE_UP_NS = SECOND_NS // 4
"""After the gyro's model is replaced, the verticals that are on their way were still made with the old one."""


class Rig(NamedTuple):
    """The sensors, as calibrated."""

    camera: Camera
    gyro: GyroModel
    imu_position: Floats
    """Metres, in the camera's frame; zero where it is unknown."""
    noise: ImuNoise
    base_from_camera: Floats | None = None
    """4x4. Wheels are of no use without it."""


class Odometry:
    """`history` is how many of the latest frames `trajectory` returns; None for all."""

    def __init__(self, rig: Rig, settings: OdometrySettings | None = None, *, history: int | None = None) -> None:
        self.settings, self.self_calibration = settings or OdometrySettings(), SelfCalibrationSettings()
        self.gyro = rig.gyro
        """The model that was given, with what the windows have learned."""
        self.health = Health()
        self._rig, self._sensors = rig, Sensors(Imu(rig.gyro, rig.noise), Jitter(), Wheels(), None)
        self._referee, self._easing, self._past = Referee(self._sensors.imu), Easing(), Past(history)
        self._estimator: Estimator | None = None
        self._position = np.zeros(3)
        """Where the camera last was while it had a position."""
        self._inherited = np.zeros(6)
        """The variances of rotation and position, in the world's axes, that earlier windows left."""
        self._net_yaw, self._replaced_ns = 0.0, -(2**62)
        self._is_level = self._is_stale = self._is_lost = False

    @property
    def wheel_scale(self) -> float:
        """The true speed over that which the wheels read."""
        return float(np.exp(self._estimator.window.state.shared[WHEEL_SCALES.start])) if self._estimator else 1.0

    def set_rig(self, rig: Rig) -> None:
        """Take another calibration. A new image size costs nothing, and anything else begins a new window."""
        if rig.gyro is not self._rig.gyro:
            if self._estimator:
                self._easing.hurry()
                self._estimator.drop_imu()
                self._replaced_ns = self._estimator.latest.stamp_ns if self._is_level else self._replaced_ns
            self.gyro, self._is_stale, self._is_level, self.health = rig.gyro, True, False, Health()
        self._is_stale |= rig.camera.focal_sigma != self._rig.camera.focal_sigma
        self._is_stale |= rig.base_from_camera is not self._rig.base_from_camera
        self._rig = rig

    def add_imu(self, sample: ImuSample) -> None:
        """Take one cleaned sample."""
        self._sensors.imu.add(sample)

    def add_wheels(self, twist: WheelTwist) -> None:
        """Take one reading of the wheels."""
        self._sensors.wheels.add(twist)

    def awaits_imu(self, stamp_ns: int) -> bool:
        """Whether the samples have yet to reach this frame."""
        return self._sensors.imu.latest_ns < stamp_ns + self.gyro.time_offset * SECOND_NS

    def process(
        self, stamp_ns: int, tracks: Tracks, up: Floats | None = None, depth: DepthCues | None = None
    ) -> OdometryEstimate:
        """Take the next frame. `up` is a tilt filter's vertical in the camera's axes."""
        up = None if 0 < stamp_ns - self._replaced_ns < _STALE_UP_NS else up
        seen = self._referee.judge(stamp_ns, Observations.of(tracks, self._rig.camera), self._rig.camera, self.gyro)
        now, estimator = Measurements(stamp_ns, seen, up, self._referee.at_rest, depth), self._estimator
        if estimator is None or not 0 < stamp_ns - estimator.latest.stamp_ns < _MAX_FRAME_GAP_NS:
            self._is_lost = estimator is not None
            self._past.add_frame(stamp_ns, None, is_metric=False)
            estimator = self._begin(*self._with_scale(now))
            return self._report(estimator, None, is_seen=not self._is_lost)

        seconds, key_ns = (stamp_ns - estimator.latest.stamp_ns) / SECOND_NS, estimator.window.stamps_ns[-1]
        step = estimator.locate(now)
        self._past.add_frame(stamp_ns, step.frame.state, is_metric=estimator.is_metric)
        is_broken = self.health.is_broken(now, step, is_metric=estimator.is_metric)
        self._is_lost = not step.is_seen and (
            self._is_lost or not step.is_carried or (is_broken and estimator.is_metric)
        )
        must_begin = is_broken or self._is_stale or (up is not None and not self._is_level)
        now, has_scale = self._with_scale(now) if must_begin or not estimator.is_metric else (now, False)
        if must_begin or has_scale:
            estimator = self._begin(now, has_scale)
        elif estimator.wants_keyframe(now, step):
            self._add_keyframe(estimator, now, step)
        self._easing.advance(seconds)
        self._net_yaw += seconds * float(step.frame.state.rotations[1, 2] @ step.frame.state.rates[1])
        return self._report(estimator, _turn(key_ns, stamp_ns, step) if step.is_seen else None, is_seen=step.is_seen)

    def predict(self, stamp_ns: int) -> Motion | None:
        """`odom` at a time after the latest frame, as the IMU carries it; None where the IMU has not got there."""
        estimator = self._estimator
        ahead = estimator and forecast(self._sensors, estimator, stamp_ns)
        return self._easing.applied(self._motion(estimator, *ahead)) if estimator and ahead else None

    def expected_step(self, stamp_ns: int) -> PoseChange | None:
        """The camera's pose at a coming frame in its pose at the latest one; None before the first."""
        return step_ahead(self._sensors, self._estimator, stamp_ns) if self._estimator else None

    def window_summary(self) -> WindowSummary:
        """As of the newest keyframe."""
        assert self._estimator
        return summary_of(self._estimator.window, self._past.revised, self._referee.riders, is_level=self._is_level)

    def trajectory(self) -> Trajectory:
        """The best pose of every frame so far."""
        if self._estimator:
            self._past.update(self._estimator.window)
        return self._past.trajectory(self._position)

    def _add_keyframe(self, estimator: Estimator, now: Measurements, step: Step) -> None:
        window, oldest, was_metric = estimator.window, estimator.window.state.rotations[0], estimator.is_metric
        window.held = held_unknowns(self.self_calibration, is_metric=was_metric)
        window.held[WHEEL_SCALES.start] |= not (step.has_gyro or now.depth)  # the wheels are then the only scale
        window.held[SCENE] |= step.link.is_parked and not now.depth  # or it would grow until noise passed for parallax
        self._past.add_keyframe(now.stamp_ns, step.frame.state)
        estimator.add_keyframe(now, step)
        window = estimator.window
        turn = window.state.rotations[0] @ oldest.T
        if self.settings.position and not was_metric and (change := estimator.try_start(self._position)):
            self._past.start(window, estimator.window, change)
            turn = change.rotation @ turn
            # The heading is the new window's gauge. The old one's was unsure, and means little where it was tilted.
            self._inherited[_YAW] += step.frame.covariance[_YAW, _YAW] + (_START_TILT_SIGMA * so3.angle(turn) / 2) ** 2
        shift = was_metric * (window.state.vectors[-1, POSITION] - step.frame.state.vectors[-1, POSITION])
        self._easing.hold_back(shift, so3.between(turn[2].copy(), _UP))
        self.health.add_keyframe(estimator.window)
        if step.has_gyro:
            self._sensors.jitter.learn(estimator.window.state)
        if conditional := estimator.slide():
            self._past.add_conditional(conditional, estimator.window)
        if step.has_gyro and self.self_calibration.enabled and not self.health.doubts_gyro:
            self.gyro = self._sensors.imu.corrected_model(
                estimator.latest.state, estimator.covariance, now.seen.lens_error
            )

    def _with_scale(self, now: Measurements) -> tuple[Measurements, bool]:
        """With any distances that can be measured, and whether a window that began here would be metric."""
        if not self.settings.position:
            return now, False
        has_scale = self._rig.base_from_camera is not None and self._sensors.wheels.is_reporting(now.stamp_ns)
        if depth := now.depth:
            now = now._replace(seen=now.seen.ranged(depth.measure, *np.full((2, len(now.seen.ids)), SCENE_RHO)))
            has_scale |= depth.step is not None or int(np.count_nonzero(now.seen.rows[:, RANGE_WEIGHT])) >= MIN_INLIERS
        return now, has_scale

    def _begin(self, now: Measurements, is_metric: bool) -> Estimator:
        """Begin a window at this frame, with the pose that the last one had reached."""
        rig, old, turn = self._rig, self._estimator, _NO_TURN
        rotation = old.latest.state.rotations[-1] if old else LEVEL_CAMERA
        if old:
            self._past.update(old.window)
            self._inherited += old.covariance.diagonal()[POSE] * (0, 0, 1, *[old.is_metric] * 3)
        if old and old.is_metric and is_metric and not self._is_lost:
            self._position = old.latest.state.vectors[-1, POSITION]
        if now.up is not None and not self._is_level:
            turn, self._is_level = so3.between(rotation @ now.up, _UP), True
            self._easing.hold_back(np.zeros(3), turn if old else _NO_TURN)
        if self.health.has_diverged:
            self.gyro = rig.gyro
        self._sensors.imu.use(self.gyro)
        mount = rig.base_from_camera
        self._sensors = self._sensors._replace(camera_from_base=None if mount is None else SE3.inverse(mount))
        pose = se3.from_parts(turn @ rotation, self._position)
        velocity = np.zeros(3)
        if mount is not None and is_metric:  # from rest, the first steps of a robot in motion would pass for slips
            velocity = pose[:3, :3] @ mount[:3, :3].T @ self._sensors.wheels.velocity(now.stamp_ns)
        prior = first_prior(pose, velocity, rig.camera, self.gyro, rig.imu_position, is_level=self._is_level)
        window = Window((now.stamp_ns,), prior.state, prior, held_unknowns(self.self_calibration, is_metric=is_metric))
        self._estimator, self._is_stale = Estimator(self._sensors, window, now, is_metric=is_metric), False
        self.health.begin(now.stamp_ns)
        self._past.begin(window, turn, is_metric=is_metric)
        return self._estimator

    def _motion(self, estimator: Estimator, at: Stamped, covariance: Floats) -> Motion:
        held = None if estimator.is_metric else self._position
        extra = self._inherited + _TILT_BIAS * (self._is_level and not estimator.is_metric)
        extra[_YAW] += (self._rig.camera.focal_sigma * self._net_yaw) ** 2  # a rough lens misjudges every turn alike
        added, way = np.diag(extra), SCALE_ERROR * at.state.vectors[-1, POSITION]
        added[POSITION, POSITION] += np.outer(way, way)  # whichever sensor gave the scale is itself a little off
        return motion_of(at.stamp_ns, at.state, covariance, added, held, estimator.rate_variance)

    def _report(self, estimator: Estimator, turn: VisualTurn | None, *, is_seen: bool) -> OdometryEstimate:
        best = self._motion(estimator, estimator.latest, estimator.covariance)
        if estimator.stride:
            best.twist[:3], best.twist_covariance[:3, :3] = estimator.stride
        vector = estimator.latest.state.vectors[-1]
        self._position = best.world_from_camera[:3, 3]
        if estimator.window.stamps_ns[-1] == best.stamp_ns:
            self._keyframe = keyframe_of(estimator.reference, best)
        status = Status.TRACKING if estimator.is_metric else Status.ROTATION_ONLY
        if not is_seen:
            status = Status.LOST if self._is_lost else Status.COASTING
        return OdometryEstimate(
            best, self._easing.applied(best), status, estimator.is_metric,
            vector[GYRO_BIAS], vector[ACCEL_BIAS], self._keyframe, turn,
        )  # fmt: skip


def _turn(key_ns: int, stamp_ns: int, step: Step) -> VisualTurn:
    earlier, later = step.frame.state.rotations
    covariance = later.T @ step.frame.step_covariance[ROTATION, ROTATION] @ later
    return VisualTurn(key_ns, stamp_ns, PoseChange(earlier.T @ later, covariance))
