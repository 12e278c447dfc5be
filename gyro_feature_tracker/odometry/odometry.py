"""Tracks and samples in; a pose for every frame out. When a window is lost, a new one goes on from where it was."""

import copy
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from ..arrays import Floats
from ..estimation.blocks import (
    ACCEL_BIAS,
    ACCEL_OFFSET,
    CLOCK_DRIFT,
    DEPTH,
    GYRO_BIAS,
    POSITION,
    ROTATION,
    SCENE,
    TIME_OFFSET,
    WHEEL_DELAY,
    WHEEL_SCALES,
    Block,
)
from ..estimation.calibration import Calibration
from ..estimation.factors.factor import Noise
from ..estimation.factors.reprojection import PHASE, RANGE_WEIGHT, WHITENING
from ..estimation.observations import Observations
from ..estimation.rig import CAMERA_BLOCKS, RIG_BLOCKS, SCENE_RHO, Rig
from ..geometry import se3, so3
from ..geometry.camera import Camera
from ..geometry.groups import SE3
from ..geometry.pose_change import EdgeTurn, PoseChange
from ..geometry.trajectory import Trajectory
from ..inertial.noise import ImuNoise
from ..sensors import SECOND_NS, ImuSample, WheelTwist
from ..tracking.tracks import Tracks
from .depth_cues import DepthCues
from .easing import Easing
from .estimate import Fault, Motion, OdometryEstimate, Status, WindowSummary
from .estimator import KEYFRAMES, MIN_INLIERS, Estimator, Step
from .forecast import forecast, step_ahead
from .health import Health
from .imu import Imu
from .journal import Journal
from .legacy import Legacy
from .outputs import Doubts, keyframe_of, motion_of, summary_of
from .past import Past
from .prediction import Measurements, Sensors, Stamped
from .record import Record
from .samples import KEPT_NS, Samples
from .settings import OdometrySettings, SelfCalibrationSettings
from .start.gyro_search import GyroSearch
from .stillness import Stillness
from .wheels import Wheels
from .window import JUDGING_KEYFRAMES, Window

LEVEL_CAMERA = np.array([[0.0, 0, 1], [-1, 0, 0], [0, -1, 0]])
"""world_from_camera for an upright camera that looks along x: the start where gravity is not known."""
_UP, _NO_TURN, _NO_ACCEL = np.array([0.0, 0.0, 1.0]), np.eye(3), np.full(3, np.nan)
_SCALE_SIGMA, _MOST_SCALE_SIGMAS = 0.01, 5.0
"""Whichever sensor gave the scale is itself off by about this share. Where the tracks' travel strays from the IMU's
speed, their scale creeps, and the share grows with that noise."""
_YAW = 2
_MAX_FRAME_GAP_NS = 3 * SECOND_NS
_OUTAGE_NS, _BLIND_STEP_NS = 5 * SECOND_NS // 4, SECOND_NS // 2
_STALE_UP_NS = SECOND_NS // 4
"""After the gyro's model is replaced, the verticals that are on their way were still made with the old one."""


class Odometry:
    """`history` is how many of the latest frames `trajectory` returns; None for all. The camera must be known."""

    def __init__(
        self,
        given: Calibration,
        settings: OdometrySettings | None = None,
        *,
        history: int | None = None,
        record: Record | None = None,
    ) -> None:
        assert given.camera is not None
        self.settings, self.self_calibration = settings or OdometrySettings(), SelfCalibrationSettings()
        self.camera: Camera = given.camera
        """Only its size matters, and that may change."""
        self.health, self.gyro_search, self.journal = Health(), GyroSearch(given.gyro), Journal()
        self._given_gyro = given.gyro
        self._rigs = deque([Rig.of(given)], maxlen=KEYFRAMES)
        """As of each of the latest keyframes. After a failure, the oldest is the one that it has not spoiled."""
        self._record, kept_ns = record, record.kept_ns if record else KEPT_NS
        self._samples, self._wheels, self._stillness = Samples(kept_ns), Wheels(kept_ns), Stillness()
        self._easing, self._past = Easing(), Past(history)
        self._estimator: Estimator | None = None
        self._pose = se3.from_parts(LEVEL_CAMERA)
        """Where the camera last was. Its position holds while it has none."""
        self._legacy, self._turned = Legacy(), _NO_TURN
        self._replayed_with: Rig | None = None
        self._held_in_replay: set[Block] = set()
        self._begun_with, self._replaced_ns = self.rig, -(2**62)
        self._is_level = self._is_stale = self._is_lost = self._has_false_depth = False
        self.replays = 0
        self.before_solving: Callable[[OdometryEstimate], object] | None = None
        """Is given a new keyframe as it was located, for a host that will not wait for the window's solve."""

    @property
    def rig(self) -> Rig:
        """What was given, with what the windows have learned."""
        return self._rigs[-1]

    @property
    def held_by_settings(self) -> set[Block]:
        """The blocks that are not to be learned."""
        if not self.self_calibration.enabled:
            return set(RIG_BLOCKS) - {WHEEL_SCALES, WHEEL_DELAY, ACCEL_OFFSET}
        return set() if self.self_calibration.time_offset else {TIME_OFFSET, CLOCK_DRIFT}

    def give(self, given: Calibration, kept: tuple[Block, ...]) -> None:
        """Take another calibration, and keep what was learned of some blocks. The next frame begins a new window."""
        if given.gyro is not self.rig.given.gyro:
            self._given_gyro = given.gyro
            self.gyro_search.believe(given.gyro)
            self._drop_gyro()
        self._take_rig(self.rig.with_given(given, kept, gyro_bias=given.gyro is self.rig.given.gyro))
        self.journal.clear()

    def add_imu(self, sample: ImuSample) -> None:
        """Take one cleaned sample."""
        if sample.gyro is not None:
            self._samples.append(sample.stamp_ns, sample.gyro, _NO_ACCEL if sample.accel is None else sample.accel)
            self.gyro_search.history.add(sample.stamp_ns, sample.gyro)

    def add_wheels(self, twist: WheelTwist) -> None:
        """Take one reading of the wheels."""
        self._wheels.add(twist)

    def awaits_imu(self, stamp_ns: int) -> bool:
        """Whether the samples have yet to reach this frame."""
        return self._samples.latest_ns < stamp_ns + self.rig.gyro.time_offset * SECOND_NS

    def blind_stamp(self, before_ns: int) -> int | None:
        """Where no frame comes until this stamp: when to process an empty one, if the gyro or the wheels reach it."""
        if self._estimator is None or before_ns - (latest_ns := self._estimator.latest.stamp_ns) < _OUTAGE_NS:
            return None
        stamp_ns, sensors = latest_ns + _BLIND_STEP_NS, self._estimator.sensors
        is_carried = sensors.inertial(self._estimator.latest, stamp_ns) or self._wheels.between(latest_ns, stamp_ns)
        return stamp_ns if is_carried else None

    def process(
        self,
        stamp_ns: int,
        tracks: Tracks,
        up: Floats | None = None,
        depth: DepthCues | None = None,
        edges: EdgeTurn | None = None,
    ) -> OdometryEstimate:
        """Take the next frame. `up` is a tilt filter's vertical in the camera's axes."""
        up = None if 0 < stamp_ns - self._replaced_ns < _STALE_UP_NS else up
        seen = Observations.of(tracks, self.camera)
        seen = self._stillness.drop_fixed_tracks(stamp_ns, seen, self.camera, self._imu(stamp_ns), self.rig.gyro)
        self._has_false_depth = depth is not None and depth.is_false
        now = Measurements(stamp_ns, seen, up, self._stillness.at_rest, depth, edges=edges)
        if depth and depth.track_sigma:
            now = now._replace(
                seen=seen.loosened(depth.track_sigma), own_whitening=seen.rows[:, WHITENING:PHASE].copy()
            )
        estimate = self._advance(now, None)
        assert self._estimator
        is_keyframe = self._estimator.keyframe.stamp_ns == stamp_ns
        self.journal.add(self._estimator.keyframe if is_keyframe else now, estimate, is_keyframe=is_keyframe)
        return estimate

    def recalibrate(self, estimate: OdometryEstimate) -> Iterator[OdometryEstimate]:
        """After a frame: look for what descent cannot find. If that solves the journal's frames again, yield each."""
        before, is_keyframe = self.rig, estimate.keyframe.stamp_ns == estimate.best.stamp_ns
        if not self.self_calibration.enabled:
            self.journal.clear()
            return
        if self._has_false_depth or (self.health.is_pushed and not self._wheels.has_turned):
            yield from self._set_aside()
            return
        is_due = self.journal.is_due and len(self._rigs) >= JUDGING_KEYFRAMES
        self.gyro_search.max_lag = self.self_calibration.max_time_offset * self.self_calibration.time_offset
        if found := self.gyro_search.check(estimate.best.stamp_ns, estimate.turn, before.gyro, self.health):
            was_unused = not before.given.gyro.usable
            self._drop_gyro()
            self._take_rig((before if was_unused else self._rigs[0]).with_gyro(found))
            if not was_unused:  # it may have been sound until now
                self.journal.clear()
            elif self.journal.can_replay:
                yield from self._replay(CAMERA_BLOCKS)
        elif is_keyframe and is_due and before.is_far_from(self._begun_with):
            yield from self._replay(RIG_BLOCKS)

    def predict(self, stamp_ns: int) -> Motion | None:
        """`odom` at a time after the latest frame, as the IMU carries it; None where the IMU has not got there."""
        estimator = self._estimator
        ahead = estimator and forecast(estimator, stamp_ns)
        return self._easing.applied(self._motion(estimator, *ahead)) if estimator and ahead else None

    def expected_step(self, stamp_ns: int) -> PoseChange | None:
        """The camera's pose at a coming frame in its pose at the latest one; None before the first."""
        return step_ahead(self._estimator, stamp_ns) if self._estimator else None

    def window_summary(self) -> WindowSummary:
        """As of the newest keyframe."""
        assert self._estimator
        window, fixed = self._estimator.window, self._stillness.fixed_pixels
        return summary_of(window, self._past.revised, fixed, is_level=self._is_level)

    def trajectory(self) -> Trajectory:
        """The best pose of every frame so far."""
        if self._estimator:
            self._past.update(self._estimator.window)
        return self._past.trajectory(self._pose[:3, 3])

    def _advance(self, now: Measurements, is_keyframe: bool | None) -> OdometryEstimate:
        """One frame. Whether it is a keyframe is chosen here unless it is given."""
        estimator = self._estimator
        if estimator is None or not 0 < now.stamp_ns - estimator.latest.stamp_ns < _MAX_FRAME_GAP_NS:
            self._is_lost = estimator is not None
            if estimator and now.stamp_ns > estimator.latest.stamp_ns:
                self._legacy.skip((now.stamp_ns - estimator.latest.stamp_ns) / SECOND_NS)
                self._is_level = False
            self._past.add_frame(now.stamp_ns, None)
            return self._report(self._begin(*self._with_scale(now)), None)

        seconds, had_scale = (now.stamp_ns - estimator.latest.stamp_ns) / SECOND_NS, estimator.window.has_scale
        step = estimator.locate(now, wants_turn=self.gyro_search.wants_turns)
        self._past.add_frame(now.stamp_ns, step.frame.state)
        self._ease_tilt(step.frame.state.rotations[0] @ estimator.reference.state.rotations[0].T)
        is_broken = self.health.is_broken(now, step, has_scale=had_scale)
        self._is_lost = not step.is_seen and (self._is_lost or not step.is_carried or (is_broken and had_scale))
        must_begin = is_broken or self._is_stale or (now.up is not None and not self._is_level)
        now, has_scale = self._with_scale(now) if must_begin or not had_scale else (now, False)
        if must_begin or has_scale:
            estimator = self._begin(now, has_scale)
        elif estimator.wants_keyframe(now, step) if is_keyframe is None else is_keyframe:
            if self.before_solving and had_scale and is_keyframe is None:  # a start may turn the whole world
                located, easing = self._report(estimator, step), copy.copy(self._easing)
                easing.advance(seconds, has_position=had_scale)
                self.before_solving(replace(located, smooth=easing.applied(located.best)))
            self._add_keyframe(estimator, now, step)
        self._easing.advance(seconds, has_position=had_scale)
        if not (had_scale or now.at_rest):
            self._legacy.wait(seconds)
        return self._report(estimator, step)

    def _add_keyframe(self, estimator: Estimator, now: Measurements, step: Step) -> None:
        window, oldest, had_scale = estimator.window, estimator.window.state.rotations[0], estimator.window.has_scale
        held = self._held_blocks(is_last=now.stamp_ns == self.journal.newest_keyframe_ns)
        if not (step.prediction.has_accel or now.depth):  # the wheels are then the only scale
            held |= {WHEEL_SCALES}
        if step.prediction.is_parked and not now.depth:  # or it would grow until noise passed for parallax
            held |= {SCENE}
        window.hold(held)
        self._past.add_keyframe(now.stamp_ns, step.frame.state)
        estimator.add_keyframe(now, step)
        window = estimator.window
        turn = window.state.rotations[0] @ oldest.T
        if self.settings.position and not had_scale and (change := estimator.try_start(self._pose[:3, 3])):
            self._past.start(window, estimator.window, change)
            turn = change.rotation @ turn
            self._legacy.add(rotation=step.frame.covariance[_YAW, _YAW] * _UP)  # the heading is the new window's gauge
        self._legacy.level(turn)
        shift = had_scale * (window.state.of(POSITION)[-1] - step.frame.state.of(POSITION)[-1])
        self._easing.hold_back(shift, _NO_TURN)
        self._ease_tilt(turn)
        self._turned = _NO_TURN
        self.health.add_keyframe(estimator.window)
        if self._record:
            self._record.windows[-1].add(self._past.newest, estimator, step.prediction.factors)
        if conditional := estimator.slide():
            self._past.add_conditional(conditional, estimator.window)
        self._rigs.append(estimator.window.rig)

    def _ease_tilt(self, turned: Floats) -> None:
        """Take the whole turn of the world since the newest keyframe was solved."""
        self._easing.hold_back_tilt(self._turned @ turned[2])
        self._turned = turned

    def _held_blocks(self, *, is_last: bool) -> set[Block]:
        """A replay holds what was learned, so that every keyframe is linearized there, and frees it at the end."""
        learned = self._held_in_replay if self._replayed_with and not is_last else set()
        return self.held_by_settings | learned | {DEPTH}  # a window is too short to tell that from the accelerometer's

    def _with_scale(self, now: Measurements) -> tuple[Measurements, bool]:
        """With any distances that can be measured, and whether a window that began here would have a scale."""
        if not self.settings.position:
            return now, False
        has_scale = self.rig.given.base_from_camera is not None and self._wheels.velocity(now.stamp_ns) is not None
        if depth := now.depth:
            now = now.ranged(*np.full((2, len(now.seen.ids)), SCENE_RHO))
            has_scale |= depth.step is not None or int(np.count_nonzero(now.seen.rows[:, RANGE_WEIGHT])) >= MIN_INLIERS
        return now, has_scale

    def _begin(self, now: Measurements, has_scale: bool) -> Estimator:
        """Begin a window at this frame, with the pose that the last one had reached."""
        old, turn, pose = self._estimator, _NO_TURN, self._pose.copy()
        if old:
            self._past.update(old.window)
            variances = old.covariance.diagonal()
            self._legacy.add(
                variances[ROTATION.at] + old.hypotheses.spread.diagonal(), variances[POSITION.at] * old.window.has_scale
            )
            pose[:3, :3] = old.latest.state.rotations[-1]
            if old.window.has_scale and has_scale and not self._is_lost:
                pose[:3, 3] = old.latest.state.of(POSITION)[-1]
        if now.up is not None and not self._is_level:
            turn, self._is_level = so3.between(pose[:3, :3] @ now.up, _UP), True
            self._easing.hold_back(np.zeros(3), turn if old else _NO_TURN)
        if self.health.has_diverged:
            self._take_rig(self._rigs[0])
        self._pose = pose = se3.from_parts(turn @ pose[:3, :3], pose[:3, 3])
        mount, velocity = self.rig.given.base_from_camera, np.zeros(3)
        if mount is not None and has_scale and (by_wheels := self._wheels.velocity(now.stamp_ns)) is not None:
            velocity = pose[:3, :3] @ mount[:3, :3].T @ by_wheels  # or its first steps would pass for slips
        window = Window.begun(now.stamp_ns, self.rig, (pose, velocity), is_level=self._is_level, has_scale=has_scale)
        if learned := self._replayed_with:
            window.begin_at(learned)
        window.hold(self._held_blocks(is_last=False))
        camera_from_base = None if mount is None else SE3.inverse(mount)
        sensors = Sensors(self._imu(now.stamp_ns), self._wheels, camera_from_base, is_planar=self.settings.planar)
        self._estimator, self._is_stale, self._turned = Estimator(sensors, window, now), False, _NO_TURN
        self.health.begin(now.stamp_ns)
        self._past.begin(window, turn)
        if self._record:
            self._record.begin(self._past.newest, self.rig, self._estimator, is_level=self._is_level)
        return self._estimator

    def _set_aside(self) -> Iterator[OdometryEstimate]:
        """The depth or the wheels have lied from the start. Forget what was learned with them, and solve it again."""
        if self._has_false_depth:
            self.journal.drop_depth()
        else:
            self._wheels.set_aside()
        self.health = Health()
        self.gyro_search.believe(self._given_gyro)
        self._take_rig(Rig.of(replace(self.rig.given, gyro=self._given_gyro)))
        if self.journal.can_replay:
            yield from self._replay(())

    def _replay(self, held: Iterable[Block]) -> Iterator[OdometryEstimate]:
        """Solve the journal's frames again. The prior is the given one, so that no measurement counts twice."""
        learned, easing, before, count, legacy = self.rig, self._easing, self._pose, len(self.journal), self._legacy
        self._pose = self.trajectory().poses[-count:][0]
        self._past.rewind(count)
        self._take_rig(learned.forgotten())
        self._replayed_with, self._begun_with, self._held_in_replay = learned, learned, set(held)
        self._estimator, self._easing, self.health, self._legacy = None, Easing(), Health(), Legacy()
        self._is_level, self.replays = False, self.replays + 1
        for now, is_keyframe in self.journal.frames(self._imu(0)):
            yield self._advance(now, is_keyframe)
        self._replayed_with, self._easing = None, easing
        self._legacy.take_over(legacy, (now.stamp_ns - self.journal.first_ns) / SECOND_NS)
        self.journal.rejoin(easing, before, self._pose, self.trajectory())

    def _imu(self, first_ns: int) -> Imu:
        given = self.rig.given
        return Imu(self._samples, given.gyro, given.imu_noise or ImuNoise(), first_ns)

    def _take_rig(self, rig: Rig) -> None:
        self._rigs, self._is_stale = deque([rig], maxlen=KEYFRAMES), True

    def _drop_gyro(self) -> None:
        """Its model has turned out to be wrong, and so has the vertical that leaned on it."""
        if estimator := self._estimator:
            estimator.sensors = estimator.sensors._replace(uses_imu=False)
            self._replaced_ns = estimator.latest.stamp_ns if self._is_level else self._replaced_ns
        self._is_level, self.health = False, Health()

    def _motion(self, estimator: Estimator, at: Stamped, covariance: Floats) -> Motion:
        window = estimator.window
        doubts = Doubts(
            window.doubt, self._legacy.variances(is_level=self._is_level, has_position=window.has_scale),
            estimator.hypotheses.spread, _SCALE_SIGMA * min(window.noise[Noise.TRAVEL], _MOST_SCALE_SIGMAS),
            estimator.rate_variance,
        )  # fmt: skip
        return motion_of(at.stamp_ns, at.state, covariance, doubts, None if window.has_scale else self._pose[:3, 3])

    def _report(self, estimator: Estimator, step: Step | None) -> OdometryEstimate:
        best, state = self._motion(estimator, estimator.latest, estimator.covariance), estimator.latest.state
        if estimator.mean_velocity:
            best.twist[:3], best.twist_covariance[:3, :3] = estimator.mean_velocity
        self._pose = best.world_from_camera
        if estimator.window.stamps_ns[-1] == best.stamp_ns:
            self._keyframe = keyframe_of(estimator.reference, best)
        status = Status.TRACKING if estimator.window.has_scale else Status.ROTATION_ONLY
        if self._is_lost or (step and not step.is_seen):
            status = Status.LOST if self._is_lost else Status.COASTING
        self._legacy.follow(best, status, has_position=estimator.window.has_scale)
        faults = {
            Fault.WHEELS_SPIN: step and step.prediction.wheels_spin,
            Fault.WHEELS_DEAD: self._wheels.is_set_aside,
            Fault.LIFT: estimator.lift.is_on(best.stamp_ns),
        }
        return OdometryEstimate(
            best, self._easing.applied(best), status, estimator.window.has_scale, state.of(GYRO_BIAS)[-1],
            state.of(ACCEL_BIAS)[-1] + state.of(ACCEL_OFFSET), self._keyframe, step.turn if step else None,
            self._legacy.resets, tuple(fault for fault, is_on in faults.items() if is_on),
        )  # fmt: skip
