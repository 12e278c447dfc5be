"""What is known of the motion apart from tracks and preintegration. Each gives rows for the newest two keyframes.

These are linear, so the window adds them to its prior once, and never evaluates them again.
"""

import math

import numpy as np

from ...arrays import Floats
from ...compiled import kernel
from ...inertial.noise import ImuNoise
from ..state import ACCEL_BIAS, FLEX, GYRO_BIAS, POSITION, ROTATION, SCENE, VELOCITY, State
from .rows import EARLIER, LATER, RESIDUAL, WIDTH

ACCELERATION = 1.5
"""m/s/sqrt(s): how the velocity of a hand, a drone or a car wanders."""
SCALE_ERROR = 0.01
"""Of a MEMS accelerometer, as a share of its reading."""
_REST_SIGMAS = 2e-4, 2e-3
"""Metres and m/s: how still a robot at rest is."""
_UP_SIGMA, _UP_MEMORY = math.radians(2.0), 1.0
"""A tilt filter's error, and the seconds for which it lasts."""


def bias_walk(state: State, seconds: float, noise: ImuNoise, force_change: float) -> Floats:
    """The biases change slowly. The accelerometer's also takes up its errors of scale, which move with the force."""
    rows, root = np.zeros((6, WIDTH)), math.sqrt(seconds)
    accel_sigma = math.hypot(noise.accel_walk * root, SCALE_ERROR * force_change)
    _add_term(rows[:3], state.vectors, GYRO_BIAS.start, *(sign / (noise.gyro_walk * root) for sign in (-1, 1)))
    _add_term(rows[3:], state.vectors, ACCEL_BIAS.start, -1 / accel_sigma, 1 / accel_sigma)
    return rows


def flex(state: State, sigma: float) -> Floats:
    """The camera is within about `sigma` radians of where the IMU's path has it."""
    rows = np.zeros((3, WIDTH))
    _add_term(rows, state.vectors, FLEX.start, 0.0, 1 / sigma)
    return rows


def steady_velocity(state: State, seconds: float) -> Floats:
    """In place of an accelerometer: the acceleration is white noise."""
    rows, weight = np.zeros((6, WIDTH)), 1 / (ACCELERATION * math.sqrt(seconds))
    _add_term(rows[:3], state.vectors, VELOCITY.start, -weight, weight)
    weight *= math.sqrt(12) / seconds
    _add_term(rows[3:], state.vectors, POSITION.start, -weight, weight)
    _add_term(rows[3:], state.vectors, VELOCITY.start, -weight * seconds / 2, -weight * seconds / 2)
    return rows


def guessed_turn(sigma: float) -> Floats:
    """In place of a gyro: the turn is within `sigma` radians of the state's."""
    rows = np.zeros((3, WIDTH))
    _add_term(rows, np.zeros((2, 3)), ROTATION.start, -1 / sigma, 1 / sigma)
    return rows


def little_travel(state: State, sigma: float) -> Floats:
    """The camera has moved by about `sigma` times the scene's distance, at most."""
    rows, weight = np.zeros((3, WIDTH)), math.exp(state.shared[SCENE]) / sigma
    _add_term(rows, state.vectors, POSITION.start, -weight, weight)
    return rows


def at_rest(state: State) -> Floats:
    """The camera has not moved, and is not moving."""
    rows = np.zeros((6, WIDTH))
    _add_term(rows[:3], state.vectors, POSITION.start, -1 / _REST_SIGMAS[0], 1 / _REST_SIGMAS[0])
    _add_term(rows[3:], state.vectors, VELOCITY.start, 0.0, 1 / _REST_SIGMAS[1])
    return rows


def upright(state: State, up: Floats, seconds: float) -> Floats:
    """In place of an accelerometer: a tilt filter's `up`, in the camera's axes, is the world's z."""
    rows, weight = np.zeros((2, WIDTH)), math.sqrt(seconds / _UP_MEMORY) / _UP_SIGMA
    rows[0, LATER + 1], rows[1, LATER] = weight, -weight
    rows[:, RESIDUAL] = weight * (state.rotations[-1, :2] @ up)
    return rows


@kernel
def _add_term(rows: Floats, vectors: Floats, first: int, earlier: float, later: float) -> None:
    """Add to three rows the 3-vector at `first` of the two keyframes, each times its weight."""
    for i in range(3):
        rows[i, EARLIER + first + i], rows[i, LATER + first + i] = earlier, later
        rows[i, RESIDUAL] += earlier * vectors[-2, first + i] + later * vectors[-1, first + i]
