"""What the sensors say of the way from the newest keyframe to a frame. A missing sensor is a missing factor."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..estimation.blocks import POSITION, SCENE, VELOCITY, WHEEL_DELAY
from ..estimation.factors import motion
from ..estimation.factors.factor import Factor
from ..estimation.factors.inertial import ImuFactor
from ..estimation.factors.relative import AlignmentFactor, BearingFactor, WheelFactor
from ..estimation.observations import Observations
from ..estimation.state import State
from ..geometry import so3
from ..geometry.pose_change import EdgeTurn, PoseChange
from ..sensors import SECOND_NS
from .depth_cues import DepthCues
from .imu import Imu
from .wheels import Wheels

TURN_RATE_CHANGE = 3.0
"""rad/s: how far the rate of a hand-held camera may be from that of the frame before."""
_FARTHEST, _PLAY = 150.0, 0.003
"""Metres. No base on wheels sees only things that are farther than this; and its wheels may turn this much in vain."""
_SHARED_PIXELS = 2.0
"""The factor on the variance of the edges' turn, since the tracks have counted some of its pixels."""
_MAX_TURN = 1.0
"""Radians between two frames. A rate that says more was a faulty gyro's."""


class Measurements(NamedTuple):
    """What is known at one frame."""

    stamp_ns: int
    seen: Observations
    up: Floats | None
    at_rest: bool
    depth: DepthCues | None
    aligned: PoseChange | None = None
    """The chain of direct alignments from the newest keyframe."""
    flow: tuple[float, float] = math.nan, math.nan
    """Radians since the newest keyframe: by how much nearly every track has moved, and the view as a whole."""
    is_lifted: bool = False
    edges: EdgeTurn | None = None
    """Since the frame before; and as the factors get it, since the newest keyframe."""
    own_whitening: Floats | None = None
    """Of each track, where `seen` has been loosened."""

    def without_depth(self) -> "Measurements":
        """As if there had never been any."""
        return self._replace(seen=self.seen.unranged(), depth=None)

    def ranged(self, rhos: Floats, sigmas: Floats) -> "Measurements":
        """With the inverse distances that the rangefinder gives, if there is one, when it is told to expect these."""
        if not (self.depth and self.depth.measure):
            return self
        seen = self.seen.ranged(self.depth.measure(self.seen.ids, self.seen.pixels, rhos, sigmas))
        return self._replace(seen=seen, depth=self.depth._replace(measure=None))


class Stamped(NamedTuple):
    """One keyframe or frame: the last of `state`."""

    stamp_ns: int
    state: State


class Prediction(NamedTuple):
    """From a keyframe to a frame."""

    guess: State
    """The two."""
    factors: tuple[Factor, ...]
    is_parked: bool = False
    """Whether there are wheels, and they show no travel."""
    wheels_spin: bool = False
    """Whether they show some and were left out, since the view stands still."""

    @property
    def has_accel(self) -> bool:
        """Whether the accelerometer is among the factors."""
        return any(isinstance(factor, ImuFactor) and factor.uses_accel for factor in self.factors)

    def has(self, *kinds: type) -> bool:
        """Whether a factor is of one of these kinds."""
        return any(isinstance(factor, kinds) for factor in self.factors)


class Sensors(NamedTuple):
    """Those that run between the frames."""

    imu: Imu
    wheels: Wheels
    camera_from_base: Floats | None
    uses_imu: bool = True
    uses_lengths: bool = True
    """Whether the accelerometer, wheels and direct alignments count. They are of no use to a path with no scale."""
    is_planar: bool = False

    def predict(self, key: Stamped, latest: Stamped, now: Measurements) -> Prediction:
        """`latest` is the frame before."""
        seconds, since_latest = ((now.stamp_ns - each.stamp_ns) / SECOND_NS for each in (key, latest))
        inertial = self.inertial(key, now.stamp_ns) if self.uses_imu else None
        if inertial and now.is_lifted:
            inertial.free_vertical(key.state, -1)
        ahead = inertial.propagate(key.state) if inertial else carried_on(latest.state, since_latest)
        guess, at_rest, is_parked = key.state.extended(ahead), now.at_rest, False
        walk = motion.bias_walk(seconds, self.imu.noise, inertial.accel_noise if inertial else 0.0)
        factors: list[Factor] = [walk, motion.little_vibration(guess.rates[-1])]
        if self.uses_lengths and now.depth and (aligned := now.aligned):
            if not inertial:  # its robust weight is taken at the guess, which a steady speed would spoil
                pose = key.state.pose(-1) @ aligned.earlier_from_later
                guess.rotations[-1], guess.of(POSITION)[-1] = pose[:3, :3], pose[:3, 3]
            factors.append(AlignmentFactor(aligned, now.depth.lens, math.exp(-key.state.of(SCENE).item())))
            at_rest &= not _shows_travel(aligned.earlier_from_later[:3, 3], np.sqrt(aligned.covariance.diagonal()))
        wheels = self._wheel_factor(key, now.stamp_ns) if self.uses_lengths else None
        wheels_spin = wheels is not None and math.hypot(*wheels.way.motion[:3]) > _FARTHEST * now.flow[1] + _PLAY
        if wheels and not wheels_spin:
            factors.append(wheels)
            is_parked = not _shows_travel(wheels.way.motion, wheels.way.sigmas)
            at_rest &= is_parked
        factors.append(inertial or motion.GuessedTurn(guess, TURN_RATE_CHANGE * math.sqrt(seconds * since_latest)))
        if not (inertial and inertial.uses_accel):
            factors.append(motion.steady_velocity(seconds))
            if now.up is not None and self.uses_imu:  # the tilt filter leans on the gyro
                factors.append(motion.Upright(now.up, seconds))
        if now.edges and now.up is not None:
            factors.append(BearingFactor(now.up, now.edges.angle, math.sqrt(_SHARED_PIXELS * now.edges.variance)))
        if self.is_planar and self.uses_lengths and now.up is not None:
            factors.append(motion.LevelFloor(math.dist(*guess.of(POSITION))))
        if at_rest:
            factors.append(motion.at_rest())
        return Prediction(guess, tuple(factors), is_parked, wheels_spin)

    def inertial(self, start: Stamped, end_ns: int) -> ImuFactor | None:
        """None where the gyro did not see the whole way."""
        return self.imu.factor((start.stamp_ns, end_ns), start.state, -1, wants_accel=self.uses_lengths)

    def _wheel_factor(self, start: Stamped, end_ns: int) -> WheelFactor | None:
        if self.camera_from_base is None:
            return None
        integrate, delay = partial(self.wheels.between, start.stamp_ns, end_ns), start.state.of(WHEEL_DELAY).item()
        way = integrate(delay)
        return WheelFactor(integrate, delay, way, self.camera_from_base) if way else None


def carried_on(state: State, seconds: float) -> State:
    """The last keyframe of a state, that much later at a steady rate and velocity."""
    vectors = state.vectors[-1:].copy()
    vectors[:, POSITION.at] += vectors[:, VELOCITY.at] * seconds
    turn = state.rates[-1] * seconds
    turn *= turn @ turn < _MAX_TURN**2
    return State(state.rotations[-1:] @ so3.exp(turn), vectors, state.rates[-1:], state.shared)


def _shows_travel(translation: Floats, sigmas: Floats) -> bool:
    """Steady travel before a plain or far scene looks like rest to the tracks and the IMU, but not to these."""
    return bool((np.abs(translation[:3]) > 3 * sigmas[:3]).any())
