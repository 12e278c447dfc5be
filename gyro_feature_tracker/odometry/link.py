"""What the sensors say of the way from the newest keyframe to a frame. A missing sensor is a missing factor."""

import math
from typing import NamedTuple

import numpy as np

from ..alignment.pose_change import PoseChange
from ..arrays import Floats
from ..geometry import so3
from ..sensors import SECOND_NS
from .depth_cues import DepthCues
from .factors import motion
from .factors.inertial import InertialFactor, calibration_of
from .factors.relative import AlignmentFactor, WheelFactor
from .factors.rows import Factor
from .imu import Imu
from .jitter import Jitter
from .observations import Observations
from .state import POSITION, VELOCITY, State
from .wheels import Wheels

TURN_RATE_CHANGE = 3.0
"""rad/s: how far the rate of a hand-held camera may be from that of the frame before."""


class Measurements(NamedTuple):
    """What is known at one frame."""

    stamp_ns: int
    seen: Observations
    up: Floats | None
    at_rest: bool
    depth: DepthCues | None
    aligned: PoseChange | None = None
    """The chain of direct alignments from the newest keyframe."""


class Stamped(NamedTuple):
    """One keyframe or frame: the last of `state`."""

    stamp_ns: int
    state: State


class Link(NamedTuple):
    """From a keyframe to a frame."""

    guess: State
    """The two."""
    factors: tuple[Factor, ...]
    linear_rows: Floats
    """Of the linear factors, at the guess."""
    is_parked: bool = False
    """Whether there are wheels, and they show no travel."""

    @property
    def has_accel(self) -> bool:
        """Whether the accelerometer is among the factors."""
        return any(isinstance(factor, InertialFactor) and factor.uses_accel for factor in self.factors)

    def has(self, *kinds: type) -> bool:
        """Whether a factor is of one of these kinds."""
        return any(isinstance(factor, kinds) for factor in self.factors)


class Sensors(NamedTuple):
    """Those that run between the frames."""

    imu: Imu
    jitter: Jitter
    wheels: Wheels
    camera_from_base: Floats | None
    uses_imu: bool = True

    def link(self, key: Stamped, latest: Stamped, now: Measurements, *, is_metric: bool) -> Link:
        """`latest` is the frame before."""
        seconds, since_latest = ((now.stamp_ns - each.stamp_ns) / SECOND_NS for each in (key, latest))
        inertial = self.inertial(key, now.stamp_ns, is_metric=is_metric) if self.uses_imu else None
        factors: list[Factor] = [inertial] if inertial else []
        guess = key.state.extended(
            inertial.propagate(key.state) if inertial else carried_on(latest.state, since_latest)
        )
        at_rest, is_parked = now.at_rest, False
        if is_metric and (aligned := now.aligned):
            if not inertial:  # its robust weight is taken at the guess, and a steady speed is no referee
                pose = key.state.pose(-1) @ aligned.earlier_from_later
                guess.rotations[-1], guess.vectors[-1, POSITION] = pose[:3, :3], pose[:3, 3]
            factors.append(AlignmentFactor(aligned))
            at_rest &= not _shows_travel(aligned.earlier_from_later[:3, 3], np.sqrt(aligned.covariance.diagonal()))
        if is_metric and self.camera_from_base is not None and (way := self.wheels.between(key.stamp_ns, now.stamp_ns)):
            factors.append(WheelFactor(*way, self.camera_from_base))
            is_parked = not _shows_travel(*way)
            at_rest &= is_parked

        rows = [
            motion.bias_walk(guess, seconds, self.imu.noise, inertial.motion.force_change if inertial else 0.0),
            motion.flex(guess, self.jitter.sigma(guess.rates[-1])),
        ]
        if not inertial:
            rows.append(motion.guessed_turn(TURN_RATE_CHANGE * math.sqrt(seconds * since_latest)))
        if not (inertial and inertial.uses_accel):
            rows.append(motion.steady_velocity(guess, seconds))
            if now.up is not None and self.uses_imu:  # the tilt filter leans on the gyro
                rows.append(motion.upright(guess, now.up, seconds))
        if at_rest:
            rows.append(motion.at_rest(guess))
        return Link(guess, tuple(factors), np.concatenate(rows), is_parked)

    def inertial(self, start: Stamped, end_ns: int, *, is_metric: bool) -> InertialFactor | None:
        """None where the gyro did not see the whole way. The accelerometer is of no use without a scale."""
        calibration = calibration_of(start.state.vectors[-1], start.state.shared)
        return InertialFactor.between(self.imu, (start.stamp_ns, end_ns), calibration, wants_accel=is_metric)


def carried_on(state: State, seconds: float) -> State:
    """The last keyframe of a state, that much later at a steady rate and velocity."""
    vectors = state.vectors[-1:].copy()
    vectors[:, POSITION] += vectors[:, VELOCITY] * seconds
    return State(state.rotations[-1:] @ so3.exp(state.rates[-1] * seconds), vectors, state.rates[-1:], state.shared)


def _shows_travel(translation: Floats, sigmas: Floats) -> bool:
    """Steady travel before a plain or far scene looks like rest to the tracks and the IMU, but not to these."""
    return bool((np.abs(translation[:3]) > 3 * sigmas[:3]).any())
