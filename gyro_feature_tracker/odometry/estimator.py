"""One window, from its first frame to its loss: locate each frame; for a keyframe, optimize and marginalize."""

import math
from typing import NamedTuple

import numpy as np

from ..alignment.pose_change import PoseChange
from ..arrays import Floats, Ints
from ..geometry import so3
from ..geometry.groups import SE3
from ..geometry.similarity import Similarity
from ..inertial.preintegration import END_SPAN
from ..sensors import SECOND_NS
from . import rough_lens, solver
from .estimate import UNKNOWN_VARIANCE
from .factors import motion
from .factors.inertial import InertialFactor
from .factors.relative import AlignmentFactor, WheelFactor
from .factors.reprojection import RANGE, RANGE_WEIGHT, RHO, back_project
from .frame import FrameState, Reference, Stride, locate, stride_of
from .initial import wander
from .landmarks import rhos_from
from .link import Link, Measurements, Sensors, Stamped
from .observations import common
from .smoother import Conditional
from .start import from_the_gyro, try_start
from .state import GYRO_BIAS, POSITION, ROTATION, SCENE, VELOCITY
from .window import Window

MIN_INLIERS = 8
KEYFRAMES = 10
_INTERVAL, _YOUNG_INTERVAL, _INERTIAL_INTERVAL, _BLIND_INTERVAL = 0.2, 0.1, 0.3, 0.5
"""Seconds between keyframes: as a rule, while filling for a start, with the accelerometer, and with no tracks."""
_MIN_OVERLAP = 0.7
"""Two frames that share less than this of their tracks are different views."""
_MIN_PARALLAX = 0.01
"""Radians. A keyframe whose neighbours are closer than this is part of a hover."""
_NOISE_PARALLAX = 0.005
"""Radians. With less in the whole window, distances are fitted to the tracks' drift, and would mislead later."""
_ITERATIONS = 4
_MAX_MISFIT = 9.0
"""Chi-squared a degree of freedom, of a track that is kept."""
_AMBIGUOUS_KEYFRAMES = 5
_START_AGES, _START_SIGMAS = (0.5, 1.3), (0.05, 0.25)
"""How unsure a scale may be, by the window's age in seconds: a good start is worth a short wait."""
_GUESSED_DISTANCE = 0.2
"""The relative sigma above which a landmark's distance is little more than the scene's."""
_DISPUTED, _UNANIMOUS = 0.7, 0.9
_NO_CHANGE = PoseChange(np.eye(4), np.zeros((6, 6)))


class Step(NamedTuple):
    """A frame, located."""

    frame: FrameState
    link: Link
    is_seen: bool
    """Whether enough tracks agree on its pose, or a direct alignment gave it."""
    has_gyro: bool
    is_carried: bool
    """Whether a gyro or wheels measured the way."""
    agreement: float | None
    """The share of the tracks that agree with the IMU, even where it was then left out; None without one."""


class _Depths(NamedTuple):
    """What is known of some tracks' inverse distances from one camera."""

    ids: Ints
    rhos: Floats
    sigmas: Floats


class Estimator:
    """`window` has one keyframe, which is `first`. Its path has an arbitrary scale until `is_metric`."""

    reference: Reference
    covariance: Floats
    """Of the latest frame and the shared state."""

    def __init__(self, sensors: Sensors, window: Window, first: Measurements, *, is_metric: bool) -> None:
        self.window, self.is_metric = window, is_metric
        self.latest, self.rate_variance = Stamped(first.stamp_ns, window.state), UNKNOWN_VARIANCE
        self._sensors, self._first_ns, self._wander = sensors, first.stamp_ns, wander()
        self.stride: Stride | None = None
        self._first_state, self._may_start = window.state, True
        self._aligned: PoseChange | None = None
        self._seen, self._rests = first.seen, False
        window.optimize(1)
        self._refer(_Depths(first.seen.ids[:0], np.empty(0), np.empty(0)))

    def locate(self, now: Measurements) -> Step:
        """The state at a frame, which is later than the last."""
        latest, step = self.latest, now.depth and now.depth.step
        self._aligned = _chained(self._aligned, step) if self._aligned and step else None
        self._rests &= now.at_rest
        now = now._replace(at_rest=self._rests, aligned=self._aligned)
        link, frame = self._located(now, self._sensors)
        agreement = np.count_nonzero(frame.inliers) / max(len(frame.inliers), 1) if link.has(InertialFactor) else None
        # A gyro that reads degrees can agree with the tracks by a whole turn too many.
        turn_angle = math.hypot(*link.guess.rates[-1].tolist()) * (now.stamp_ns - self.window.stamps_ns[-1]) / SECOND_NS
        is_disputed = turn_angle > math.pi or self._trusted_share(frame) < _DISPUTED
        if agreement is not None and not now.at_rest and is_disputed:
            # The IMU picks among groups of tracks. If the trusted ones are all one group, there is nothing to pick.
            without_imu = self._located(now, self._sensors._replace(uses_imu=False))
            link, frame = without_imu if self._trusted_share(without_imu[1]) > _UNANIMOUS else (link, frame)

        is_seen = int(np.count_nonzero(frame.inliers)) >= MIN_INLIERS or link.has(AlignmentFactor)
        has_gyro, is_carried = link.has(InertialFactor), link.has(InertialFactor, WheelFactor)
        self.rate_variance = self._sensors.imu.noise.gyro**2 / END_SPAN
        self.rate_variance += frame.covariance[GYRO_BIAS, GYRO_BIAS].trace() / 3
        seconds, self.stride = (now.stamp_ns - latest.stamp_ns) / SECOND_NS, None
        if self.is_metric and not link.has_accel and (is_seen or link.has(WheelFactor)):
            self.stride = stride_of(latest.state, frame, seconds)
        if not has_gyro:
            turn = so3.log(latest.state.rotations[-1].T @ frame.state.rotations[1])
            frame.state.rates[1] = turn / seconds if is_seen or is_carried else 0.0
            self.rate_variance = frame.step_covariance[ROTATION, ROTATION].trace() / seconds**2
            if latest.stamp_ns == self._first_ns:
                self._set_first_rate(frame.state.rates[1])
        self.latest, self.covariance = Stamped(now.stamp_ns, frame.state), frame.covariance
        return Step(frame, link, is_seen, has_gyro, is_carried, agreement)

    def drop_imu(self) -> None:
        """Locate any further frame without it, since its model has turned out to be wrong."""
        self._sensors = self._sensors._replace(uses_imu=False)

    def wants_keyframe(self, now: Measurements, step: Step) -> bool:
        """At a steady pace; sooner if the tracks run out, or if a chain of alignments has to begin again."""
        seconds = (now.stamp_ns - self.window.stamps_ns[-1]) / SECOND_NS + 0.01
        if self.is_metric and now.depth and now.depth.step and not self._aligned:
            return True
        if len(now.seen.ids) < MIN_INLIERS:
            return seconds > _BLIND_INTERVAL
        if len(self.window.stamps_ns) < KEYFRAMES:
            interval = _INTERVAL if self.is_metric else _YOUNG_INTERVAL
        else:
            interval = _INERTIAL_INTERVAL if step.link.has_accel else _INTERVAL
        most = max(len(self.reference.seen.ids), len(now.seen.ids))
        return seconds > interval or len(step.frame.matched) < _MIN_OVERLAP * most

    def add_keyframe(self, now: Measurements, step: Step) -> None:
        """Make the frame that was just located a keyframe, and optimize the window."""
        window, frame, link, reference = self.window, step.frame, step.link, self.reference
        self._seen, self._rests = now.seen, now.at_rest
        if now.depth and self.is_metric:
            rhos = rhos_from(reference.points, frame.state.vectors[-1, POSITION])
            expected = self._for_each_track(_Depths(reference.seen.ids, rhos, reference.rho_sigmas))
            self._seen = now.seen.ranged(now.depth.measure, *expected)
        rows, seconds = link.linear_rows.copy(), (now.stamp_ns - window.stamps_ns[-1]) / SECOND_NS
        tracked = self._seen.take(frame.matched[frame.inliers])
        if tracked.lens_error and step.is_seen and not self.is_metric:
            earlier = reference.seen.rows[frame.in_keyframe[frame.inliers]]
            parallax = rough_lens.Parallax.between(earlier, tracked.rows, tracked.lens_error)
            rows = np.concatenate((rows, motion.little_travel(link.guess, parallax.travel_sigma(seconds))))
            self._may_start = parallax.is_clear
        # Its biases would be out of step with the window's, which has not seen the frame yet.
        vectors = np.concatenate((frame.state.vectors[:, : VELOCITY.stop], link.guess.vectors[:, VELOCITY.stop :]), 1)
        state = link.guess.take([0]).extended(frame.state._replace(vectors=vectors))
        rows[:, -1] += rows[:, :-1] @ state.minus(link.guess)
        window.add(now.stamp_ns, state, link.factors, rows, tracked)
        window.prior = window.prior.loosened(self._wander * seconds)
        window.optimize(_ITERATIONS * (1 if self.is_metric else 2))
        if (
            not self.is_metric
            and len(window.stamps_ns) <= _AMBIGUOUS_KEYFRAMES
            and window.stamps_ns[0] == self._first_ns
        ):
            self.window = from_the_gyro(window, self._first_state) or window

    def try_start(self, origin: Floats) -> Similarity | None:
        """Become metric, with the newest keyframe at `origin`, if the motion allows. Returns how the world changed."""
        age = (self.latest.stamp_ns - self._first_ns) / SECOND_NS
        max_sigma = float(np.interp(age, _START_AGES, _START_SIGMAS))
        start = try_start(self.window, self._sensors.imu, origin, max_sigma) if self._may_start else None
        if start is None:
            return None
        self.window, self.is_metric = start.window, True
        return start.new_from_old

    def slide(self) -> Conditional | None:
        """After a keyframe: drop the false tracks and a keyframe too many, and refer later frames to this one."""
        window, fit, landmarks = self.window, self.window.fit, self.window.landmarks
        sigmas = 1 / fit.factors[:, 2, 2]
        if not self.is_metric and window.parallax() < _NOISE_PARALLAX:
            landmarks = landmarks.at_distance(scene := math.exp(window.state.shared[SCENE]))
            sigmas = np.full(len(sigmas), scene)
        sound = (fit.misfits < _MAX_MISFIT) & (landmarks.points[:, RHO] > -3 * sigmas)
        current = landmarks.current()
        current = current[sound[current]]
        rhos = rhos_from(landmarks.points[current], window.state.vectors[-1, POSITION])
        window.landmarks = landmarks.take(sound)
        is_full = len(window.stamps_ns) > KEYFRAMES
        left = window.marginalize(len(window.stamps_ns) - 2 if self._is_hovering(rhos) else 0) if is_full else None
        self._refer(_Depths(landmarks.ids[current], rhos, sigmas[current]))
        return left

    def _set_first_rate(self, rate: Floats) -> None:
        """Without a gyro only the second frame shows how fast the first was turning, and so how its shutter bent it."""
        self.window.state.rates[0] = self.window.prior.state.rates[0] = self.reference.state.rates[0] = rate
        seen, rhos = self.reference.seen, self.reference.points[:, RHO].copy()
        self.reference = self.reference._replace(points=back_project(self.reference.state, 0, seen.rows, rhos))

    def _located(self, now: Measurements, sensors: Sensors) -> tuple[Link, FrameState]:
        key = Stamped(self.window.stamps_ns[-1], self.reference.state)
        link = sensors.link(key, self.latest, now, is_metric=self.is_metric)
        rows = np.concatenate([link.linear_rows, *(factor.rows(link.guess, 0) for factor in link.factors)])
        reference, sigmas = self.reference, self.reference.rho_sigmas
        if link.has(WheelFactor) and sensors.uses_imu and not (link.has_accel or now.depth):
            # Only the wheels have a scale. Guessed distances all err alike, and one by one they would outvote them.
            is_guess = sigmas > _GUESSED_DISTANCE * reference.points[:, RHO]
            reference = reference._replace(rho_sigmas=np.where(is_guess, math.sqrt(is_guess.sum()), 1.0) * sigmas)
        return link, locate(reference, link.guess, rows, now.seen)

    def _trusted_share(self, frame: FrameState) -> float:
        """Of the tracks that the window holds for the still world's, the share that agrees with a pose; NaN of few."""
        trusted = frame.inliers[self._is_trusted[frame.in_keyframe]]
        return np.count_nonzero(trusted) / len(trusted) if len(trusted) >= 3 * MIN_INLIERS else math.nan

    def _is_hovering(self, rhos: Floats) -> bool:
        """Whether the keyframe before the newest adds no view to its two neighbours."""
        seen, positions = self.window.landmarks.seen, self.window.state.vectors[:, POSITION]
        before, shared = np.count_nonzero(seen[:, -3]), np.count_nonzero(seen[:, -3] & seen[:, -1])
        if shared < max(_MIN_OVERLAP * before, MIN_INLIERS):
            return False
        return math.dist(positions[-1], positions[-3]) * float(rhos.mean()) < _MIN_PARALLAX

    def _for_each_track(self, known: _Depths) -> tuple[Floats, Floats]:
        """The inverse distances of the newest tracks and their sigmas: as known, or else those of the scene."""
        theirs, ours = common(known.ids, self._seen.ids)
        rhos, sigmas = np.full((2, len(self._seen.ids)), math.exp(self.window.state.shared[SCENE]))
        rhos[ours], sigmas[ours] = np.maximum(known.rhos[theirs], 0.0), known.sigmas[theirs]
        return rhos, sigmas

    def _refer(self, known: _Depths) -> None:
        window, seen, (rhos, sigmas) = self.window, self._seen, self._for_each_track(known)
        self._is_trusted = np.full(len(seen.ids), not any(window.links))  # until the IMU has had its first say
        self._is_trusted[common(seen.ids, known.ids)[0]] = True
        is_better = seen.rows[:, RANGE_WEIGHT] * sigmas > 1
        rhos[is_better], sigmas[is_better] = seen.rows[is_better, RANGE], 1 / seen.rows[is_better, RANGE_WEIGHT]
        window.landmarks = window.landmarks.begun(window.state, seen, rhos)
        state, factor = window.state.take([-1]), window.corner()
        points = back_project(state, 0, seen.rows, rhos)
        self.reference = Reference(state, factor[:-1, :-1] @ factor[:-1, :-1].T, seen, points, sigmas)
        self.latest, self.covariance = Stamped(window.stamps_ns[-1], state), solver.covariance(factor)
        self._aligned = _NO_CHANGE
        # A camera that moves steadily before a far scene looks at rest too, but the window knows its speed.
        speed = math.hypot(*state.vectors[0, VELOCITY].tolist())
        self._rests &= speed**2 < 9 * self.covariance[VELOCITY, VELOCITY].trace() + 0.02**2


def _chained(first: PoseChange, second: PoseChange) -> PoseChange:
    step = second.earlier_from_later
    return PoseChange(first.earlier_from_later @ step, SE3.carry(first.covariance, step) + second.covariance)
