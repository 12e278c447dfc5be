"""Tracks and IMU samples in; a pose for every frame out. When a window is lost, a new one goes on from where it was."""

from typing import NamedTuple

import numpy as np

from ..alignment.pose_change import PoseChange, VisualTurn
from ..arrays import Floats
from ..geometry import so3
from ..geometry.camera import Camera
from ..geometry.trajectory import Trajectory
from ..inertial.gyro_model import GyroModel
from ..inertial.noise import ImuNoise
from ..sensors import SECOND_NS, ImuSample
from ..tracking.tracks import Tracks
from .easing import Easing
from .estimate import Motion, OdometryEstimate, Status
from .estimator import Estimator, Measurements, Step
from .health import Health
from .imu import Imu
from .initial import first_prior, held_unknowns
from .observations import Observations
from .past import Past
from .readout import keyframe_of, motion_of
from .referee import Referee
from .settings import OdometrySettings, SelfCalibrationSettings
from .state import ACCEL_BIAS, GYRO_BIAS, POSE, POSITION, State

LEVEL_CAMERA = np.array([[0.0, 0, 1], [-1, 0, 0], [0, -1, 0]])
"""world_from_camera for an upright camera that looks along x: the start where gravity is not known."""
_UP, _STILL = np.array([0.0, 0.0, 1.0]), np.eye(3)
_MAX_FRAME_GAP_NS = 3 * SECOND_NS


class Rig(NamedTuple):
    """The sensors, as calibrated."""

    camera: Camera
    gyro: GyroModel
    imu_position: Floats
    """Metres, in the camera's frame; zero where it is unknown."""
    noise: ImuNoise


class Odometry:
    """`history` is how many of the latest frames `trajectory` returns; None for all."""

    def __init__(self, rig: Rig, settings: OdometrySettings | None = None, *, history: int | None = None) -> None:
        self.settings, self.self_calibration = settings or OdometrySettings(), SelfCalibrationSettings()
        self.gyro = rig.gyro
        """The model that was given, with what the windows have learned."""
        self.health = Health()
        self._rig, self._imu = rig, Imu(rig.gyro, rig.noise)
        self._referee, self._easing, self._past = Referee(self._imu), Easing(), Past(history)
        self._estimator: Estimator | None = None
        self._position = np.zeros(3)
        """Where the camera last was while it had a position."""
        self._inherited = np.zeros(6)
        """The variances of rotation and position, in the world's axes, that earlier windows left."""
        self._is_level = self._is_stale = self._is_lost = False

    def set_rig(self, rig: Rig) -> None:
        """Take another calibration. A new image size costs nothing, and anything else begins a new window."""
        if rig.gyro is not self._rig.gyro:
            self.gyro, self._is_stale, self._is_level, self.health = rig.gyro, True, False, Health()
        self._is_stale |= rig.camera.focal_sigma != self._rig.camera.focal_sigma
        self._rig = rig

    def add_imu(self, sample: ImuSample) -> None:
        """Take one cleaned sample."""
        self._imu.add(sample)

    def awaits_imu(self, stamp_ns: int) -> bool:
        """Whether the samples have yet to reach this frame."""
        return self._imu.latest_ns < stamp_ns + self.gyro.time_offset * SECOND_NS

    def process(self, stamp_ns: int, tracks: Tracks, up: Floats | None = None) -> OdometryEstimate:
        """Take the next frame. `up` is a tilt filter's vertical in the camera's axes."""
        seen, gyro, estimator = Observations.of(tracks, self._rig.camera), self.gyro, self._estimator
        free = self._referee.judge(
            stamp_ns, seen, self._rig.camera, gyro.scale * gyro.bias, gyro.scale * gyro.bias_sigma
        )
        now = Measurements(stamp_ns, seen if free.all() else seen.take(free), up, self._referee.at_rest)
        if estimator is None or not 0 < stamp_ns - estimator.latest_ns < _MAX_FRAME_GAP_NS:
            self._is_lost = estimator is not None
            self._past.add_frame(stamp_ns, self._unmoved(), is_metric=False)
            self._begin(now)
            return self._report(Status.LOST if self._is_lost else Status.ROTATION_ONLY, None)

        seconds, key_ns = (stamp_ns - estimator.latest_ns) / SECOND_NS, estimator.window.stamps_ns[-1]
        estimator.window.held = held_unknowns(self.self_calibration, is_metric=estimator.is_metric)
        step = estimator.locate(now)
        self._past.add_frame(stamp_ns, step.frame.state, is_metric=estimator.is_metric)
        is_broken = self.health.is_broken(now, step, is_metric=estimator.is_metric)
        self._is_lost = not step.is_seen and (self._is_lost or not step.has_gyro or (is_broken and estimator.is_metric))
        if is_broken or self._is_stale or (up is not None and not self._is_level):
            self._begin(now)
        elif estimator.wants_keyframe(now, step):
            self._add_keyframe(estimator, now, step)
        self._easing.advance(seconds)
        return self._report(self._status(step), _turn(key_ns, stamp_ns, step) if step.is_seen else None)

    def predict(self, stamp_ns: int) -> Motion | None:
        """`odom` at a time after the latest frame, as the IMU carries it; None where the IMU has not got there."""
        ahead = self._estimator and self._estimator.ahead(stamp_ns)
        return self._easing.applied(self._motion(stamp_ns, *ahead)) if ahead else None

    def trajectory(self) -> Trajectory:
        """The best pose of every frame so far."""
        if self._estimator:
            self._past.update(self._estimator.window)
        return self._past.trajectory(self._position)

    def _add_keyframe(self, estimator: Estimator, now: Measurements, step: Step) -> None:
        oldest, was_metric = estimator.window.state.rotations[0], estimator.is_metric
        self._past.add_keyframe(now.stamp_ns, step.frame.state)
        estimator.add_keyframe(now, step)
        window = estimator.window
        turn = window.state.rotations[0] @ oldest.T
        if self.settings.position and not was_metric and (change := estimator.try_start(self._position)):
            self._past.start(window, estimator.window, change)
            turn = change.rotation @ turn
        shift = was_metric * (window.state.vectors[-1, POSITION] - step.frame.state.vectors[-1, POSITION])
        self._easing.hold_back(shift, so3.between(turn[2].copy(), _UP))
        self.health.add_keyframe(estimator.window, self._imu.model)
        if conditional := estimator.slide(now):
            self._past.add_conditional(conditional, estimator.window)
        if step.has_gyro and self.self_calibration.enabled and not self.health.doubts_gyro:
            self.gyro = self._imu.corrected_model(estimator.latest, estimator.covariance)

    def _begin(self, now: Measurements) -> None:
        """Begin a window at this frame, with the rotation that the last one had reached."""
        rotation, turn = self._unmoved().rotations[0], _STILL
        if old := self._estimator:
            self._past.update(old.window)
            self._inherited += old.covariance.diagonal()[POSE] * (0, 0, 1, *[old.is_metric] * 3)
            self._inherited[:3] += self._is_lost and not self._imu.model.usable
        if now.up is not None and not self._is_level:
            turn, self._is_level = so3.between(rotation @ now.up, _UP), True
            self._easing.hold_back(np.zeros(3), turn if old else _STILL)
        if self.health.has_diverged:
            self.gyro = self._rig.gyro
        self._imu.use(self.gyro)
        prior = first_prior(
            turn @ rotation, self._rig.camera, self.gyro, self._rig.imu_position, is_level=self._is_level
        )
        held = held_unknowns(self.self_calibration, is_metric=False)
        self._estimator, self._is_stale = Estimator(self._imu, prior, held, now), False
        self.health.begin(now.stamp_ns)
        self._past.begin(turn)
        self._past.add_keyframe(now.stamp_ns, prior.state)

    def _unmoved(self) -> State:
        """The latest frame, alone."""
        if self._estimator:
            return self._estimator.latest.take([-1])
        return first_prior(LEVEL_CAMERA, self._rig.camera, self.gyro, self._position, is_level=False).state

    def _status(self, step: Step) -> Status:
        assert self._estimator
        if step.is_seen:
            return Status.TRACKING if self._estimator.is_metric else Status.ROTATION_ONLY
        return Status.LOST if self._is_lost else Status.COASTING

    def _motion(self, stamp_ns: int, state: State, covariance: Floats) -> Motion:
        assert self._estimator
        held = None if self._estimator.is_metric else self._position
        return motion_of(stamp_ns, state, covariance, self._inherited, held, self._estimator.rate_variance)

    def _report(self, status: Status, turn: VisualTurn | None) -> OdometryEstimate:
        estimator = self._estimator
        assert estimator
        best, vector = (
            self._motion(estimator.latest_ns, estimator.latest, estimator.covariance),
            estimator.latest.vectors[-1],
        )
        self._position = best.world_from_camera[:3, 3]
        if estimator.window.stamps_ns[-1] == estimator.latest_ns:
            self._keyframe = keyframe_of(estimator.reference, best)
        return OdometryEstimate(
            best, self._easing.applied(best), status, estimator.is_metric,
            vector[GYRO_BIAS], vector[ACCEL_BIAS], self._keyframe, turn,
        )  # fmt: skip


def _turn(key_ns: int, stamp_ns: int, step: Step) -> VisualTurn:
    earlier, later = step.frame.state.rotations
    return VisualTurn(key_ns, stamp_ns, PoseChange(earlier.T @ later, later.T @ step.frame.turn_covariance @ later))
