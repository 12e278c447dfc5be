"""The rigid motion that most of some matched points agree on, given a rough idea of it."""

import math

import numpy as np

from ..arrays import Floats
from ..compiled import fast_kernel
from ..geometry import se3
from ..geometry.vectors import at, cross, dot, matrix, plus, put, rotate, tangents, times, unit
from ..odometry import solver

_RANGE_WEIGHT = 0.15
"""A relative error of distance counts as this many radians."""
_PLAUSIBLE_CHI2 = 40.0
_SAMPLES = np.random.default_rng(0).random((24, 3))
_ITERATIONS = 4
_TAIL = 9.0
"""The chi-squared at which a point has half of an outlier's cost."""


@fast_kernel
def fit_rigid(earlier: Floats, later: Floats, guess: Floats, information: Floats, sigma: float) -> Floats:
    """earlier_from_later, from (n, 3) points in two cameras' frames that are good to `sigma` radians.

    The guess of it has this 6x6 information.
    """
    twist, rows = np.zeros(6), np.empty((len(later), 3, 7))
    prior = np.zeros((7, 7))
    for i in range(6):
        for j in range(6):
            prior[i, j] = information[i, j]
    for iteration in range(_ITERATIONS):
        _linearize(rows, earlier, later, guess @ se3.exp(twist), sigma)
        start = np.zeros(6) if iteration else _consensus(rows, prior)
        system = solver.shifted(prior, twist)
        for i in range(len(rows)):
            _add_point(system, rows, i, 1 / (1 + _chi2(rows, i, start) / _TAIL) ** 2)
        twist += solver.minimizer(solver.cholesky(system))
    return guess @ se3.exp(twist)


def point_residuals(earlier: Floats, later: Floats, motion: Floats) -> Floats:
    """(n, 3): what a motion leaves of each point's own, as two angles and a weighted share of its distance."""
    rows = np.empty((len(later), 3, 7))
    _linearize(rows, earlier, later, np.ascontiguousarray(motion), 1.0)
    return rows[:, :, 6]


@fast_kernel
def _linearize(rows: Floats, earlier: Floats, later: Floats, motion: Floats, sigma: float) -> None:
    """Whitened rows [J r], for a twist that multiplies the motion on the right."""
    rotation, translation = matrix(motion.T), (motion[0, 3], motion[1, 3], motion[2, 3])
    for i in range(len(later)):
        seen, expected = at(later, i, 0), rotate(rotation, plus(at(earlier, i, 0), -1.0, translation))
        bearing, weight = unit(seen), 1 / (sigma * math.sqrt(dot(seen, seen)))
        across, down = tangents(bearing, 1.0)
        for k, direction in enumerate((across, down, times(_RANGE_WEIGHT, bearing))):
            axis = times(weight, direction)
            put(rows[i], k, 0, axis)
            put(rows[i], k, 3, cross(expected, axis))
            rows[i, k, 6] = dot(axis, plus(seen, -1.0, expected))


@fast_kernel
def _consensus(rows: Floats, prior: Floats) -> Floats:
    """Of no twist and those that three points ask for, the plausible one that suits the most."""
    best, least = np.zeros(6), math.inf
    for trial in range(len(_SAMPLES) + 1):
        twist = np.zeros(6)
        if trial:
            system = prior.copy()
            for pick in _SAMPLES[trial - 1]:
                _add_point(system, rows, int(pick * len(rows)), 1.0)
            twist = solver.minimizer(solver.cholesky(system))
        cost = solver.shifted(prior, twist)[6, 6]
        if cost < _PLAUSIBLE_CHI2:
            for i in range(len(rows)):
                chi2 = _chi2(rows, i, twist)
                cost += _TAIL * chi2 / (_TAIL + chi2)
            if cost < least:
                best, least = twist, cost
    return best


@fast_kernel
def _chi2(rows: Floats, index: int, twist: Floats) -> float:
    total = 0.0
    for k in range(3):
        error = rows[index, k, 6]
        for j in range(6):
            error += rows[index, k, j] * twist[j]
        total += error * error
    return total


@fast_kernel
def _add_point(system: Floats, rows: Floats, index: int, weight: float) -> None:
    for k in range(3):
        for i in range(7):
            for j in range(7):
                system[i, j] += weight * rows[index, k, i] * rows[index, k, j]
