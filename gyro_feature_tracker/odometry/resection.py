"""The pose of a frame from the tracks that it shares with the newest keyframe, with the IMU as the referee."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..compiled import fast_kernel
from ..geometry import so3
from ..geometry.vectors import matrix, plus
from . import solver
from .factors.reprojection import BY_LANDMARK, ERROR, SLOPES, WHITENING, View, reproject, view_of
from .state import State

INLIER_CHI2 = 16.0
_PLAUSIBLE_CHI2 = 40.0
"""A pose that is farther than this from the prediction is not the still world's, however many tracks vote for it."""
_SAMPLES = np.random.default_rng(0).random((16, 4))
_ITERATIONS = 8


class Resection(NamedTuple):
    """A frame's pose, as a step (rotation, position) from the predicted one."""

    step: Floats
    information: Floats
    """6x6, of the tracks alone."""
    chi2: Floats
    """(n,) of each track."""


@fast_kernel
def resect(state: State, information: Floats, points: Floats, rho_sigmas: Floats, observations: Floats) -> Resection:
    """Refine the newest pose of a state, of which the prediction has this 6x6 information."""
    predicted = view_of(state, len(state.vectors) - 1)
    rows, step, chi2 = np.empty((len(points), 2, 7)), np.zeros(6), np.empty(len(points))
    tracks, is_far = np.zeros((7, 7)), True
    for _ in range(_ITERATIONS):
        _linearize(rows, _moved(predicted, state.rotations[-1], step), points, rho_sigmas, observations)
        prior = _prior(information, step)
        start = _consensus(rows, prior, chi2) if is_far and len(points) else np.zeros(6)
        _measure(chi2, rows, start)
        tracks = np.zeros((7, 7))
        for i in range(len(points)):
            _add_track(tracks, rows, i, 1 / (1 + chi2[i] / INLIER_CHI2) ** 2)
        change = solver.minimizer(solver.cholesky(tracks + prior))
        step += change
        moved = _measure(chi2, rows, change)
        is_far = moved > 4 * INLIER_CHI2
        if moved < 0.1:
            break
    return Resection(step, tracks[:6, :6].copy(), chi2)


@fast_kernel
def _moved(view: View, rotation: Floats, step: Floats) -> View:
    position = plus(view.position, 1.0, (step[3], step[4], step[5]))
    return View(matrix(so3.exp(step) @ rotation), position, view.velocity, view.rate, view.readout_time)


@fast_kernel
def _linearize(rows: Floats, view: View, points: Floats, rho_sigmas: Floats, observations: Floats) -> None:
    """Whitened rows [J r]. A landmark's unknown depth counts as noise along its epipolar line."""
    raw = np.empty((3, SLOPES))
    for i in range(len(points)):
        reproject(raw, view, points, i, observations, i)
        a, b, c, d = observations[i, WHITENING : WHITENING + 4]
        by_rho = rho_sigmas[i] * raw[0, BY_LANDMARK + 2], rho_sigmas[i] * raw[1, BY_LANDMARK + 2]
        x, y = a * by_rho[0] + b * by_rho[1], c * by_rho[0] + d * by_rho[1]
        root = math.sqrt(1 + x * x + y * y)
        shrink = 1 / (root * (1 + root))  # (I + u u^T)^(-1/2) = I - shrink u u^T
        for j in range(7):
            column = j if j < 6 else ERROR
            first, second = a * raw[0, column] + b * raw[1, column], c * raw[0, column] + d * raw[1, column]
            along = shrink * (x * first + y * second)
            rows[i, 0, j], rows[i, 1, j] = first - x * along, second - y * along


@fast_kernel
def _prior(information: Floats, step: Floats) -> Floats:
    system = np.zeros((7, 7))
    for i in range(6):
        for j in range(6):
            system[i, j] = information[i, j]
    return solver.shifted(system, step)


@fast_kernel
def _consensus(rows: Floats, prior: Floats, chi2: Floats) -> Floats:
    """Of no step and those that small samples of tracks ask for, the plausible one that suits the most tracks."""
    best, least = np.zeros(6), math.inf
    for trial in range(len(_SAMPLES) + 1):
        step = np.zeros(6)
        if trial:
            system = prior.copy()
            for pick in _SAMPLES[trial - 1]:
                _add_track(system, rows, int(pick * len(rows)), 1.0)
            step = solver.minimizer(solver.cholesky(system))
        cost = solver.shifted(prior, step)[6, 6]
        if trial and cost > _PLAUSIBLE_CHI2:
            continue
        _measure(chi2, rows, step)
        for value in chi2:
            cost += INLIER_CHI2 * value / (INLIER_CHI2 + value)
        if cost < least:
            best, least = step, cost
        if least < INLIER_CHI2 * len(rows) / 4:
            break  # most tracks agree with this one
    return best


@fast_kernel
def _measure(chi2: Floats, rows: Floats, step: Floats) -> float:
    """Fill each track's chi-squared after a step, and return the mean square by which the step moves them."""
    moved = 0.0
    for i in range(len(rows)):
        first = second = 0.0
        for j in range(6):
            first, second = first + rows[i, 0, j] * step[j], second + rows[i, 1, j] * step[j]
        chi2[i] = (rows[i, 0, 6] + first) ** 2 + (rows[i, 1, 6] + second) ** 2
        moved += first**2 + second**2
    return moved / max(len(rows), 1)


@fast_kernel
def _add_track(system: Floats, rows: Floats, index: int, weight: float) -> None:
    for i in range(7):
        first, second = weight * rows[index, 0, i], weight * rows[index, 1, i]
        for j in range(7):
            system[i, j] += first * rows[index, 0, j] + second * rows[index, 1, j]
