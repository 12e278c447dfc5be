"""One window, from its first frame to its loss: locate each frame; for a keyframe, optimize and marginalize."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats
from ..geometry import so3
from ..geometry.similarity import Similarity
from ..inertial.preintegration import END_SPAN
from ..sensors import SECOND_NS
from . import solver
from .estimate import UNKNOWN_VARIANCE
from .factors import motion
from .factors.inertial import InertialFactor, calibration_of
from .factors.reprojection import RHO, back_project
from .factors.rows import Factor
from .frame import FrameState, Reference, locate
from .imu import Imu
from .initial import wander
from .observations import Observations, common
from .prior import Prior
from .smoother import Conditional
from .start import try_start
from .state import POSITION, SCENE, VELOCITY, State
from .window import Window

MIN_INLIERS = 8
TUNE = dict(
    keyframes=10,
    interval=0.2,
    first_interval=0.1,
    share=0.7,
    parallax=0.01,
    iterations=4,
    misfit=9.0,
    sigma0=0.05,
    sigma1=0.25,
)
_BLIND_INTERVAL = 0.5
_TURN_RATE_CHANGE = 3.0
"""rad/s: how far the rate of a hand-held camera may be from that of the frame before."""


class Measurements(NamedTuple):
    """What is known at one frame."""

    stamp_ns: int
    seen: Observations
    up: Floats | None
    at_rest: bool


class Step(NamedTuple):
    """A frame, located."""

    frame: FrameState
    link: tuple[Factor, ...]
    linear_rows: Floats
    has_gyro: bool

    @property
    def is_seen(self) -> bool:
        """Whether enough tracks agree on its pose."""
        return np.count_nonzero(self.frame.inliers) >= MIN_INLIERS


class Estimator:
    """Its path has an arbitrary scale until `is_metric`."""

    def __init__(self, imu: Imu, prior: Prior, held: Bools, first: Measurements) -> None:
        self.is_metric = False
        self.window = Window((first.stamp_ns,), prior.state, prior, held)
        self._imu, self._wander, self._was_at_rest = imu, wander(), False
        self._first_ns = self.latest_ns = first.stamp_ns
        self.latest, self.rate_variance = prior.state, UNKNOWN_VARIANCE
        self.window.optimize(1)
        self._refer(first.seen, np.empty(0, np.int64), np.empty((2, 0)))

    def locate(self, now: Measurements) -> Step:
        """The state at a frame, which is later than the last."""
        key, key_ns = self.reference.state, self.window.stamps_ns[-1]
        seconds, calibration = (now.stamp_ns - key_ns) / SECOND_NS, calibration_of(key.vectors[0], key.shared)
        sensors = self._imu.covers(key_ns, now.stamp_ns, calibration)
        uses_accel, since_latest = self.is_metric and sensors == 2, (now.stamp_ns - self.latest_ns) / SECOND_NS
        link: tuple[Factor, ...] = ()
        if sensors:
            link = (inertial := InertialFactor(self._imu, (key_ns, now.stamp_ns), calibration, uses_accel=uses_accel),)
            guess = key.extended(inertial.propagate(key))
        else:
            rate, vector = self.latest.rates[-1], key.vectors[0].copy()
            rotation = self.latest.rotations[-1] @ so3.exp(rate * since_latest)
            vector[POSITION] += vector[VELOCITY] * seconds
            guess = key.extended(State(rotation[None], vector[None], rate[None], key.shared))

        linear = [motion.bias_walk(guess, seconds, self._imu.noise), motion.flex(guess)]
        if not sensors:
            linear.append(motion.guessed_turn(_TURN_RATE_CHANGE * math.sqrt(seconds * since_latest)))
        if not uses_accel:
            linear.append(motion.steady_velocity(guess, seconds))
        if not uses_accel and now.up is not None:
            linear.append(motion.upright(guess, now.up, seconds))
        if now.at_rest and self._was_at_rest and self._could_rest:
            linear.append(motion.at_rest(guess))
        rows = np.concatenate(linear)
        frame = locate(self.reference, guess, np.concatenate([rows, *(each.rows(guess, 0) for each in link)]), now.seen)
        rows[:, -1] += rows[:, :-1] @ frame.state.minus(guess)
        if not sensors:
            turn = so3.log(self.latest.rotations[-1].T @ frame.state.rotations[1])
            frame.state.rates[1] = turn / since_latest if frame.inliers.any() else 0.0
        self.latest, self.latest_ns, self.covariance = frame.state, now.stamp_ns, frame.covariance
        self.rate_variance = (
            self._imu.noise.gyro**2 / END_SPAN if sensors else frame.turn_covariance.trace() / since_latest**2
        )
        self._was_at_rest &= now.at_rest
        return Step(frame, link, rows, sensors > 0)

    def wants_keyframe(self, now: Measurements, step: Step) -> bool:
        """At a steady pace, and sooner if the tracks run out."""
        seconds = (now.stamp_ns - self.window.stamps_ns[-1]) / SECOND_NS + 0.01
        if len(now.seen.ids) < MIN_INLIERS:
            return seconds > _BLIND_INTERVAL
        is_young = not self.is_metric and len(self.window.stamps_ns) < TUNE["keyframes"]
        interval = TUNE["first_interval"] if is_young else TUNE["interval"]
        return seconds > interval or len(step.frame.matched) < TUNE["share"] * max(
            len(self.reference.seen.ids), len(now.seen.ids)
        )

    def add_keyframe(self, now: Measurements, step: Step) -> None:
        """Make the frame that was just located a keyframe, and optimize the window."""
        window, frame = self.window, step.frame
        seconds = (now.stamp_ns - window.stamps_ns[-1]) / SECOND_NS
        window.add(now.stamp_ns, frame.state, step.link, step.linear_rows, now.seen.take(frame.matched[frame.inliers]))
        window.prior = window.prior.loosened(self._wander * seconds)
        window.optimize(TUNE["iterations"] * (1 if self.is_metric else 2))

    def try_start(self, origin: Floats) -> Similarity | None:
        """Become metric, with the newest keyframe at `origin`, if the motion allows. Returns how the world changed."""
        age = (self.latest_ns - self._first_ns) / SECOND_NS
        start = try_start(
            self.window, self._imu, origin, float(np.interp(age, (0.5, 1.3), (TUNE["sigma0"], TUNE["sigma1"])))
        )
        if start is None:
            return None
        self.window, self.is_metric = start.window, True
        return start.new_from_old

    def slide(self, now: Measurements) -> Conditional | None:
        """After a keyframe: drop the false tracks and a keyframe too many, and refer later frames to this one."""
        window, fit = self.window, self.window.fit
        rho_sigmas = 1 / fit.factors[:, 2, 2]
        sound = (fit.misfits < TUNE["misfit"]) & (window.landmarks.points[:, RHO] > -3 * rho_sigmas)
        current = window.landmarks.current()
        current = current[sound[current]]
        ids, depths = (
            window.landmarks.ids[current],
            np.stack((window.landmarks.rhos(window.state)[current], rho_sigmas[current])),
        )
        self.sound = np.count_nonzero(sound), len(sound), np.median(fit.misfits) if len(sound) else 0
        window.landmarks = window.landmarks.take(sound)
        is_full = len(window.stamps_ns) > TUNE["keyframes"]
        left = window.marginalize(len(window.stamps_ns) - 2 if self._is_hovering() else 0) if is_full else None
        self._refer(now.seen, ids, depths)
        self._was_at_rest = now.at_rest
        return left

    def ahead(self, stamp_ns: int) -> tuple[State, Floats] | None:
        """The state at a later time than the latest frame's and its covariance, by the IMU alone."""
        state, ends_ns = self.latest, (self.latest_ns, stamp_ns)
        calibration = calibration_of(state.vectors[-1], state.shared)
        sensors = self._imu.covers(*ends_ns, calibration) if stamp_ns > self.latest_ns else 0
        if not sensors:
            return None
        inertial = InertialFactor(self._imu, ends_ns, calibration, uses_accel=self.is_metric and sensors == 2)
        carry = np.eye(len(self.covariance))
        carry[POSITION, VELOCITY] = inertial.seconds * np.eye(3)
        covariance = carry @ self.covariance @ carry.T
        covariance[:9, :9] += np.diag(inertial.motion.covariance.diagonal())
        return inertial.propagate(state), covariance

    def _is_hovering(self) -> bool:
        """Whether the keyframe before the newest adds no view to its two neighbours."""
        window = self.window
        seen = window.landmarks.seen
        shared = seen[:, -3] & seen[:, -1]
        if np.count_nonzero(shared) < max(TUNE["share"] * np.count_nonzero(seen[:, -3]), MIN_INLIERS):
            return False
        baseline = np.linalg.norm(window.state.vectors[-1, POSITION] - window.state.vectors[-3, POSITION])
        return bool(baseline * math.exp(window.state.shared[SCENE]) < TUNE["parallax"])

    def _refer(self, seen: Observations, ids: Floats, depths: Floats) -> None:
        window, scene = self.window, math.exp(self.window.state.shared[SCENE])
        known, ours = common(ids, seen.ids)
        rhos, sigmas = np.full((2, len(seen.ids)), scene)
        rhos[ours], sigmas[ours] = np.maximum(depths[0, known], 0.0), depths[1, known]
        window.landmarks = window.landmarks.begun(window.state, seen, rhos)
        self.latest = state = window.state.take([-1])
        information = window.information()
        self.reference = Reference(state, information, seen, back_project(state, 0, seen.rows, rhos), sigmas)
        self.covariance = solver.covariance(solver.cholesky(np.pad(information, (0, 1))))
        velocity = state.vectors[0, VELOCITY]
        self._could_rest = (
            velocity @ np.linalg.solve(self.covariance[VELOCITY, VELOCITY] + 1e-4 * np.eye(3), velocity) < 16
        )
