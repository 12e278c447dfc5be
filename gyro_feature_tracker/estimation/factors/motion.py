"""What is known of the motion apart from tracks and preintegration."""

import math
from functools import cache

import numpy as np

from ...arrays import Floats, Ints
from ...compiled import kernel
from ...geometry import so3
from ...inertial.noise import ImuNoise
from ..blocks import ACCEL_BIAS, GYRO_BIAS, POSITION, ROTATION, SHAKE, VELOCITY, VIBRATION, Block
from ..state import State
from .factor import EARLIER, LATER, Columns, Factor, Loss, Noise

ACCELERATION = 1.5
"""m/s/sqrt(s): how the velocity of a hand, a drone or a car wanders."""
_REST_SIGMAS = 2e-4, 2e-3
"""Metres and m/s: how still a robot at rest is."""
_UP_SIGMA, _UP_MEMORY = math.radians(2.0), 1.0
"""A tilt filter's error, and the seconds for which it lasts."""
_STAMP_SIGMA = 3e-4
"""Seconds, for a triggered camera."""
_VIBRATION_LOSS = Loss.of((Noise.VIBRATION, math.inf), (Noise.FIXED, math.inf))
_FLOOR_SIGMAS, _UNEVEN = np.array((0.002, 0.002, 0.0005)), 0.003
"""Of two tilts and the height, from one keyframe to the next; and what each metre of a level floor adds."""
_UP = np.array((0.0, 0.0, 1.0))
_RECTIFIED = 0.6
"""1/s: the walk of an accelerometer's bias, over the density of its vibration."""


class LinearFactor(Factor):
    """Weighted sums of some blocks are zero. Each row of `weights` has the earlier and the later weight of each."""

    def __init__(self, blocks: tuple[Block, ...], weights: list[list[float]], loss: Loss | None = None) -> None:
        (self.columns, self._starts), self._weights, self.loss = _layout(blocks), np.array(weights, float), loss

    def rows(self, state: State, earlier: int) -> Floats:
        """See `Factor`."""
        return _linear_rows(state.vectors, earlier, self._starts, self._weights)


def bias_walk(seconds: float, noise: ImuNoise, accel_noise: float = 0.0) -> LinearFactor:
    """The biases change slowly. Part of an accelerometer's vibration, whose density this is, passes for bias."""
    walks = noise.gyro_walk, math.hypot(noise.accel_walk, _RECTIFIED * accel_noise)
    gyro, accel = (1 / (walk * math.sqrt(seconds)) for walk in walks)
    return LinearFactor((GYRO_BIAS, ACCEL_BIAS), [[-gyro, gyro, 0, 0], [0, 0, -accel, accel]])


def vibration_sigma(rate: Floats) -> float:
    """Radians about each axis, on a stiff mount. It also stands for the errors that all tracks of a frame share."""
    return math.hypot(VIBRATION.sigmas[0], _STAMP_SIGMA * math.hypot(*rate.tolist()))


def little_vibration(rate: Floats) -> LinearFactor:
    """The camera is about where the IMU's path has it."""
    weights = [[0, 1 / vibration_sigma(rate), 0, 0], [0, 0, 0, 1 / SHAKE.sigmas[0]]]
    return LinearFactor((VIBRATION, SHAKE), weights, _VIBRATION_LOSS)


def steady_velocity(seconds: float) -> LinearFactor:
    """In place of an accelerometer: the acceleration is white noise."""
    speed = 1 / (ACCELERATION * math.sqrt(seconds))
    way = speed * math.sqrt(12) / seconds
    return LinearFactor((POSITION, VELOCITY), [[0, 0, -speed, speed], [-way, way, *[-way * seconds / 2] * 2]])


def at_rest() -> LinearFactor:
    """The camera has not moved, and is not moving."""
    way, speed = (1 / sigma for sigma in _REST_SIGMAS)
    return LinearFactor((POSITION, VELOCITY), [[-way, way, 0, 0], [0, 0, 0, speed]])


class GuessedTurn(Factor):
    """In place of a gyro: the turn is within `sigma` radians of that between the two keyframes of `guess`."""

    columns = Columns((ROTATION, EARLIER), (ROTATION, LATER))

    def __init__(self, guess: State, sigma: float) -> None:
        self._turn, self._by_later = guess.rotations[0].T @ guess.rotations[1], np.eye(3) / sigma

    def rows(self, state: State, earlier: int) -> Floats:
        """See `Factor`."""
        error = so3.log(state.rotations[earlier + 1] @ (state.rotations[earlier] @ self._turn).T)
        jacobians = {(ROTATION, EARLIER): -self._by_later, (ROTATION, LATER): self._by_later}
        return self.columns.rows(self._by_later @ error, jacobians)


class Upright(Factor):
    """In place of an accelerometer: a tilt filter's `up`, in the later camera's axes, is the world's z."""

    columns = Columns((ROTATION, LATER))

    def __init__(self, up: Floats, seconds: float) -> None:
        self._up = up * math.sqrt(seconds / _UP_MEMORY) / _UP_SIGMA

    def rows(self, state: State, earlier: int) -> Floats:
        """See `Factor`."""
        x, y, z = (state.rotations[earlier + 1] @ self._up).tolist()
        return np.array([[0, z, 0, x], [-z, 0, 0, y]])  # it says nothing of the heading, however tilted the state is


class LevelFloor(Factor):
    """The camera keeps its height and its tilt. A ramp or a sill is an outlier."""

    columns = Columns((ROTATION, EARLIER), (POSITION, EARLIER), (ROTATION, LATER), (POSITION, LATER))
    loss = Loss.of((Noise.FIXED, 1.0))

    def __init__(self, metres: float) -> None:
        self._weights = 1 / np.hypot(_FLOOR_SIGMAS, _UNEVEN * metres)

    def rows(self, state: State, earlier: int) -> Floats:
        """See `Factor`."""
        (first, last), heights = state.rotations[earlier : earlier + 2], state.of(POSITION)[earlier : earlier + 2, 2]
        turn, jacobians = last @ first.T, np.zeros((4, 3, 3))
        jacobians[0, :2], jacobians[2, :2] = (turn @ so3.hat(_UP))[:2], -so3.hat(turn[:, 2].copy())[:2]
        jacobians[1::2, 2, 2] = -1.0, 1.0
        residual = np.append(turn[:2, 2], heights[1] - heights[0])
        return self._weights[:, None] * self.columns.rows(
            residual, dict(zip(self.columns.slices, jacobians, strict=True))
        )


@cache
def _layout(blocks: tuple[Block, ...]) -> tuple[Columns, Ints]:
    keys = ((block, end) for block in blocks for end in (EARLIER, LATER))
    return Columns(*keys), np.array([block.at.start for block in blocks])


@kernel
def _linear_rows(vectors: Floats, earlier: int, starts: Ints, weights: Floats) -> Floats:
    rows = np.zeros((3 * len(weights), 3 * weights.shape[1] + 1))
    for row in range(len(rows)):
        for term, weight in enumerate(weights[row // 3]):
            rows[row, 3 * term + row % 3] = weight
            rows[row, -1] += weight * vectors[earlier + term % 2, starts[term // 2] + row % 3]
    return rows
