"""An IMU's samples between two frames as one measurement (Forster, Carlone, Dellaert and Scaramuzza, 2017).

Everything is in the IMU's axes at the first frame. Errors are (rotation, position, velocity), with the rotation's on
the left, which makes their dynamics three lines: rotation' = 0, position' = velocity, velocity' = rotation x force.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..compiled import kernel
from ..geometry.vectors import Matrix, Vector, at, cross, dot, plus, put, rotate, times, turn
from .noise import ImuNoise

TIME, GYRO, ACCEL = 0, 1, 4
"""The columns of a table of samples."""
TIME_OFFSET, GYRO_GAIN, GYRO_BIAS, ACCEL_GAIN, ACCEL_BIAS, PARAMETERS = 0, 1, 4, 7, 10, 13
"""The calibration. For each axis of either sensor, the truth at t is exp(gain) reading(t + offset) - bias."""

END_SPAN = 0.05
"""Seconds over which the readings at the two ends are averaged, which takes out most of a motor's vibration."""
_JERKS = 2.0, 20.0
"""rad/s^2 and m/s^3: how fast a hand or a robot changes its rate and its acceleration where no sample watches."""
_ALIASED = 1 / 18, 1 / 6
"""The variance of a sample over the squared bend between three: that of white noise for the gyro, and for the
accelerometer that of a vibration along any one axis."""
_ALIASING_GAP = 0.02
"""Seconds. Samples this far apart alias all of a vibration, and closer ones a share that falls with the square."""


class Preintegration(NamedTuple):
    """The motion that the samples show, without gravity."""

    rotation: Floats
    """3x3: takes the axes at the end to those at the start."""
    position: Floats
    velocity: Floats
    rates: Floats
    """(2, 3): at the two ends, each in the axes there."""
    jacobian: Floats
    """(9, PARAMETERS): by the calibration."""
    covariance: Floats
    """(9, 9)"""


@kernel
def preintegrate(raw: Floats, seconds: float, calibration: Floats, noise: ImuNoise) -> Preintegration:
    """Integrate from time 0 to `seconds`. Readings change linearly between samples, and are held beyond the ends."""
    samples = _corrected(raw, calibration)
    rotation = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)
    position = velocity = (0.0, 0.0, 0.0)
    jacobians, covariance = np.zeros((PARAMETERS, 9)), np.zeros((9, 9))
    now, ahead = calibration[TIME_OFFSET], 0
    stop = now + seconds
    while now < stop:
        while ahead < len(samples) and samples[ahead, TIME] <= now:
            ahead += 1
        end = min(stop, samples[ahead, TIME]) if ahead < len(samples) else stop
        dt = end - now
        first_rate, first_force = _reading(samples, ahead, now)
        last_rate, last_force = _reading(samples, ahead, end)
        rate = times(0.5, plus(first_rate, 1.0, last_rate))
        half = plus(times(-dt / 2, rate), -dt * dt / 24, cross(first_rate, last_rate))
        middle = turn(half, rotation[0]), turn(half, rotation[1]), turn(half, rotation[2])
        after = turn(half, middle[0]), turn(half, middle[1]), turn(half, middle[2])
        force = times(0.5, plus(rotate(rotation, first_force), 1.0, rotate(after, last_force)))
        position = plus(plus(position, dt, velocity), dt * dt / 2, force)
        velocity, rotation, now = plus(velocity, dt, force), after, end

        gyro = plus(rate, 1.0, _part(calibration, GYRO_BIAS))
        accel = plus(times(0.5, plus(first_force, 1.0, last_force)), 1.0, _part(calibration, ACCEL_BIAS))
        _add_calibration(jacobians, middle, (gyro, accel), force, dt)
        gyro_unseen, accel_unseen = _unseen(samples, ahead, end)
        _add_noise(covariance, force, dt, noise.gyro**2 + gyro_unseen, noise.accel**2 + accel_unseen)

    first_rate, first_force = _mean_reading(samples, stop - seconds)
    last_rate, last_force = _mean_reading(samples, stop)
    by_rotation = plus(rotate(rotation, last_rate), -1.0, first_rate)
    by_position = plus(plus(velocity, -seconds, first_force), 1.0, cross(position, first_rate))
    by_velocity = plus(plus(rotate(rotation, last_force), -1.0, first_force), 1.0, cross(velocity, first_rate))
    for first, by_offset in ((0, by_rotation), (3, by_position), (6, by_velocity)):
        put(jacobians, TIME_OFFSET, first, by_offset)
    parts = np.array(rotation), np.array(position), np.array(velocity), np.array((first_rate, last_rate))
    return Preintegration(*parts, jacobians.T, covariance)


@kernel
def _corrected(raw: Floats, calibration: Floats) -> Floats:
    samples = raw.copy()
    for column, gain, bias in ((GYRO, GYRO_GAIN, GYRO_BIAS), (ACCEL, ACCEL_GAIN, ACCEL_BIAS)):
        for i in range(3):
            factor = np.exp(calibration[gain + i])
            for row in range(len(raw)):
                samples[row, column + i] = factor * raw[row, column + i] - calibration[bias + i]
    return samples


@kernel
def _part(calibration: Floats, first: int) -> Vector:
    return calibration[first], calibration[first + 1], calibration[first + 2]


@kernel
def _reading(samples: Floats, ahead: int, time: float) -> tuple[Vector, Vector]:
    """The rate and the specific force at a time between the samples `ahead` - 1 and `ahead`."""
    before, after = max(ahead - 1, 0), min(ahead, len(samples) - 1)
    share = (time - samples[before, TIME]) / (samples[after, TIME] - samples[before, TIME]) if after > before else 0.0
    gyro = plus(times(1 - share, at(samples, before, GYRO)), share, at(samples, after, GYRO))
    accel = plus(times(1 - share, at(samples, before, ACCEL)), share, at(samples, after, ACCEL))
    return gyro, accel


@kernel
def _mean_reading(samples: Floats, time: float) -> tuple[Vector, Vector]:
    rate = force = (0.0, 0.0, 0.0)
    ahead, count = 0, 12
    for index in range(count):
        moment = time + END_SPAN * ((index + 0.5) / count - 0.5)
        while ahead < len(samples) and samples[ahead, TIME] <= moment:
            ahead += 1
        reading = _reading(samples, ahead, moment)
        weight = 4 * min(index + 0.5, count - index - 0.5) / count**2
        rate, force = plus(rate, weight, reading[0]), plus(force, weight, reading[1])
    return rate, force


@kernel
def _unseen(samples: Floats, ahead: int, time: float) -> tuple[float, float]:
    """The squared densities of what the straight line between two samples misses, for the gyro and the accelerometer.

    A long gap hides real motion. A bend between neighbours is vibration, part of which aliases.
    """
    if ahead == 0 or ahead == len(samples):
        gap = 2 * abs(time - samples[min(ahead, len(samples) - 1), TIME])
        return _JERKS[0] ** 2 * gap**3, _JERKS[1] ** 2 * gap**3
    gap, first = samples[ahead, TIME] - samples[ahead - 1, TIME], max(ahead - 2, 0)
    gyro = accel = 0.0
    if first + 2 < len(samples):
        gyro, accel = squared_bend(samples, first, GYRO), squared_bend(samples, first, ACCEL)
    aliased, hidden = min(gap / _ALIASING_GAP, 1.0) ** 2, gap**2 * min(gap / 0.3, 1.0) ** 2 / 4
    return (
        gap * (aliased * _ALIASED[0] * gyro + _JERKS[0] ** 2 * hidden),
        gap * (aliased * _ALIASED[1] * accel + _JERKS[1] ** 2 * hidden),
    )


@kernel
def squared_bend(samples: Floats, first: int, column: int) -> float:
    """Of one sensor's readings over three samples: what vibration and noise make of a straight line."""
    ends = plus(at(samples, first, column), 1.0, at(samples, first + 2, column))
    bend = plus(ends, -2.0, at(samples, first + 1, column))
    return dot(bend, bend)


@kernel
def _advance_errors(errors: Floats, force: Vector, dt: float) -> None:
    """Carry each row of errors over one step."""
    for row in range(len(errors)):
        acceleration, velocity = cross(at(errors, row, 0), force), at(errors, row, 6)
        put(errors, row, 3, plus(plus(at(errors, row, 3), dt, velocity), dt * dt / 2, acceleration))
        put(errors, row, 6, plus(velocity, dt, acceleration))


@kernel
def _add_calibration(
    jacobians: Floats, rotation: Matrix, read: tuple[Vector, Vector], force: Vector, dt: float
) -> None:
    """One step of the errors that a unit change of each parameter makes. `read` still has its biases."""
    for half in range(2):  # half of the turn comes before the force acts, and half after
        for i in range(3):
            for j in range(3):
                jacobians[GYRO_GAIN + j, i] += rotation[i][j] * read[0][j] * dt / 2
                jacobians[GYRO_BIAS + j, i] -= rotation[i][j] * dt / 2
        if half == 0:
            _advance_errors(jacobians, force, dt)
    for i in range(3):
        for j in range(3):
            for parameter, change in ((ACCEL_GAIN + j, read[1][j]), (ACCEL_BIAS + j, -1.0)):
                jacobians[parameter, 3 + i] += change * rotation[i][j] * dt * dt / 2
                jacobians[parameter, 6 + i] += change * rotation[i][j] * dt


@kernel
def _add_noise(covariance: Floats, force: Vector, dt: float, gyro: float, accel: float) -> None:
    """P <- F P F^T + Q, for white noise of these squared densities."""
    _advance_errors(covariance, force, dt)
    for i in range(9):
        for j in range(i):
            covariance[i, j], covariance[j, i] = covariance[j, i], covariance[i, j]
    _advance_errors(covariance, force, dt)
    for i in range(3):
        covariance[i, i] += gyro * dt
        covariance[3 + i, 3 + i] += accel * dt**3 / 3
        covariance[3 + i, 6 + i] += accel * dt**2 / 2
        covariance[6 + i, 3 + i] += accel * dt**2 / 2
        covariance[6 + i, 6 + i] += accel * dt
