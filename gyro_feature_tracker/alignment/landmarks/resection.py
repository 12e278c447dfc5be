"""The pose from which landmarks lie along given bearings. An inverse distance may be zero, or hardly known."""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ...compiled import fast_kernel
from ...geometry import se3
from ...geometry.vectors import Vector, at, cross, dot, matrix, plus, put, times, unrotate

DIRECTION, RHO, RHO_SIGMA, WHITENING, PHASE, COLUMNS = 0, 3, 4, 5, 11, 12
"""The columns of a correspondence: the landmark in the anchor, two whitened rows across its bearing in the view, and
when its row was read out there, from -0.5 to 0.5."""
_SKEW, _RESIDUAL, _WIDTH = 6, 9, 10
"""The columns of a row, after those of the translation and the rotation."""
INLIER_CHI2 = 9.0
_PICKS = np.random.default_rng(0).random((120, 3))
_MISS_PROBABILITY = 0.02


class Priors(NamedTuple):
    """Standard deviations about zero."""

    travel: float
    """Of the view's position in the anchor."""
    skew: float
    """Of the turn during the readout that a rolling shutter's model has missed, in the two images together."""


class Fit(NamedTuple):
    """anchor_from_view, and how well it explains each correspondence."""

    pose: Floats
    information: Floats
    """9x9, of the translation, the rotation and the skew, in the view's axes."""
    chi2: Floats

    @property
    def cost(self) -> float:
        """Geman-McClure's."""
        return float(np.sum(self.chi2 / (INLIER_CHI2 + self.chi2)))


@fast_kernel
def consensus(pairs: Floats, start: Floats, priors: Priors) -> Fit:
    """RANSAC on at least three correspondences, of which the likeliest come first. The start may be 45 degrees off."""
    best, most, none = start, 0, (0.0, 0.0, 0.0)
    rows, three, chi2 = np.empty((len(pairs), 2, _WIDTH)), np.empty((3, COLUMNS)), np.empty(len(pairs))
    for trial in range(len(_PICKS)):
        pool, pose = min(len(pairs), 8 + trial), start
        for k in range(3):
            for column in range(COLUMNS):
                three[k, column] = pairs[int(_PICKS[trial, k] * pool), column]
        for _ in range(4):
            _linearize(rows, chi2, three, pose, none)
            pose = pose @ se3.exp(_step(_normal_equations(rows[:3], 0 * chi2, pose, none, priors), _SKEW))
        _linearize(rows, chi2, pairs, pose, none)
        count = int(np.sum(chi2 < INLIER_CHI2))
        if count > most:
            best, most = pose, count
        if (1 - (most / len(pairs)) ** 3) ** (trial + 1) < _MISS_PROBABILITY:
            break
    return refine(pairs, best, priors)


@fast_kernel
def refine(pairs: Floats, pose: Floats, priors: Priors) -> Fit:
    """Robust Gauss-Newton."""
    rows, chi2, system = np.empty((len(pairs), 2, _WIDTH)), np.empty(len(pairs)), np.zeros((_WIDTH, _WIDTH))
    skew = (0.0, 0.0, 0.0)
    for _ in range(10):
        _linearize(rows, chi2, pairs, pose, skew)
        system = _normal_equations(rows, chi2, pose, skew, priors)
        step = _step(system, _RESIDUAL)
        pose, skew = pose @ se3.exp(step[:_SKEW]), plus(skew, 1.0, (step[6], step[7], step[8]))
        if -np.sum(step * system[_RESIDUAL, :_RESIDUAL]) < 0.05:
            break
    return Fit(pose, system[:_RESIDUAL, :_RESIDUAL].copy(), chi2)


@fast_kernel
def _linearize(rows: Floats, chi2: Floats, pairs: Floats, pose: Floats, skew: Vector) -> None:
    """Whitened rows [J r]. Each landmark slides along its epipolar line as far as its unknown distance allows."""
    rotation = matrix(pose)
    travel = unrotate(rotation, (pose[0, 3], pose[1, 3], pose[2, 3]))
    for i in range(len(pairs)):
        rho, sigma, phase = pairs[i, RHO], pairs[i, RHO_SIGMA], pairs[i, PHASE]
        ray = plus(unrotate(rotation, at(pairs, i, DIRECTION)), -rho, travel)
        ray = plus(ray, phase, cross(ray, skew))
        scale = 1 / math.sqrt(dot(ray, ray))
        first, second = times(scale, at(pairs, i, WHITENING)), times(scale, at(pairs, i, WHITENING + 3))
        x, y = -sigma * dot(first, travel), -sigma * dot(second, travel)
        root = math.sqrt(1 + x * x + y * y)
        slide = max(-sigma * (x * dot(first, ray) + y * dot(second, ray)) / root**2, -rho)
        along = times(1 / (root * (1 + root)), plus(times(x, first), y, second))  # as in (I + u u^T)^(-1/2)
        chi2[i] = 0.0
        for k in range(2):
            slope = plus(second, -y, along) if k else plus(first, -x, along)
            by_turn = cross(slope, plus(ray, -slide, travel))
            put(rows[i], k, 0, times(-rho - slide, slope))
            put(rows[i], k, 3, by_turn)
            put(rows[i], k, _SKEW, times(phase, by_turn))
            rows[i, k, _RESIDUAL] = dot(slope, ray)
            chi2[i] += rows[i, k, _RESIDUAL] ** 2


@fast_kernel
def _normal_equations(rows: Floats, chi2: Floats, pose: Floats, skew: Vector, priors: Priors) -> Floats:
    """[J r]^T [J r], with Geman-McClure weights."""
    system = np.zeros((_WIDTH, _WIDTH))
    for n in range(len(rows)):
        weight = 1 / (1 + chi2[n] / INLIER_CHI2) ** 2
        for i in range(_WIDTH):
            first, second = weight * rows[n, 0, i], weight * rows[n, 1, i]
            for j in range(_WIDTH):
                system[i, j] += first * rows[n, 0, j] + second * rows[n, 1, j]
    travel = unrotate(matrix(pose), (pose[0, 3], pose[1, 3], pose[2, 3]))
    for i in range(3):
        system[i + 3, i + 3] += 1.0
        for k, value, sigma in ((i, travel[i], priors.travel), (_SKEW + i, skew[i], priors.skew)):
            system[k, k] += 1 / sigma**2
            system[k, _RESIDUAL] = system[_RESIDUAL, k] = system[_RESIDUAL, k] + value / sigma**2
    return system


@fast_kernel
def _step(system: Floats, count: int) -> Floats:
    """To the minimum in the first unknowns, by Gauss-Jordan elimination: LAPACK would raise on a degenerate sample."""
    rest = system.copy()
    for pivot in range(count):
        for i in range(count):
            factor = rest[i, pivot] / rest[pivot, pivot] * (i != pivot)
            for j in range(_WIDTH):
                rest[i, j] -= factor * rest[pivot, j]
    return -rest[:count, _RESIDUAL] / np.diag(rest)[:count]
