"""The robust pose of a view from landmarks, with a prior. An inverse distance may be zero, or hardly known.

A pose is anchor_from_view, and a step multiplies it on the right: a translation and a rotation in the view's axes. A
third unknown is the skew: a turn during the readout, which a rolling shutter's model has missed.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..compiled import fast_inner_kernel, fast_kernel
from ..geometry import se3, so3
from ..geometry.vectors import (
    Vector,
    at,
    cross,
    dot,
    matrix,
    plus,
    product,
    rotate,
    times,
    transposed,
    unrotate,
    vector,
)
from . import solver

DIRECTION, RHO, RHO_SIGMA, WHITENING, PHASE, RANGE, RANGE_WEIGHT, COLUMNS = 0, 3, 4, 5, 11, 12, 13, 14
"""The columns of a correspondence: the landmark in the anchor; two whitened rows across its bearing in the view; when
its row was read out there, from -0.5 to 0.5; and its inverse distance there with one over its sigma, or zeros."""
_SKEW, _RESIDUAL, _WIDTH = 6, 9, 10
"""The columns of a row, after those of the translation and the rotation."""
_PLAUSIBLE_CHI2 = 40.0
"""A pose that is farther than this from the prior is not the still world's, however many landmarks vote for it."""
_BEHIND_CHI2 = 1e6
_PICKS = np.random.default_rng(0).random((120, 3))
_MISS_PROBABILITY, _MAJORITY = 0.02, 0.8
"""A pose that so many agree with leaves too few for a rival."""
_EVERY = np.arange(_WIDTH)
_NO_SKEW = 0.0, 0.0, 0.0


class PosePrior(NamedTuple):
    """What is known apart from the correspondences."""

    pose: Floats
    information: Floats
    """6x6."""
    inlier_chi2: float
    """Where a correspondence has half of an outlier's cost."""
    skew_sigma: float = 1e-6


class Fit(NamedTuple):
    """A pose, and how well it explains each correspondence."""

    pose: Floats
    covariance: Floats
    """6x6."""
    chi2: Floats
    cost: float
    """Geman-McClure's, with the prior's."""


@fast_kernel
def consensus(pairs: Floats, start: Floats, prior: PosePrior) -> Fit:
    """RANSAC on correspondences, of which the likeliest come first. The start may be 45 degrees off."""
    best, least, share = start, math.inf, 0.0
    rows, three, chi2 = np.zeros((_WIDTH, 3 * len(pairs))), np.empty((3, COLUMNS)), np.empty(len(pairs))
    for trial in range(len(_PICKS) if len(pairs) >= 3 else 0):
        pool, pose = min(len(pairs), 8 + trial * (1 + len(pairs) // 64)), best if trial % 2 else start
        for k in range(3):
            for column in range(COLUMNS):
                three[k, column] = pairs[int(_PICKS[trial, k] * pool), column]
        rows[:, :9] = 0.0
        for _ in range(4 if trial else 0):
            system = _prior_system(prior, pose, _NO_SKEW, 1e-6)
            solver.add_products(system, 1.0, rows, _EVERY, _linearize(rows, chi2, three, pose, _NO_SKEW, math.inf))
            pose = _moved(pose, solver.minimizer(solver.cholesky(system)))
        cost = _prior_system(prior, pose, _NO_SKEW, 1.0)[-1, -1]
        if trial == 0 or cost < _PLAUSIBLE_CHI2:
            _linearize(rows, chi2, pairs, pose, _NO_SKEW, math.inf)
            cost += _cost(chi2, prior.inlier_chi2)
            if cost < least:
                best, least, share = pose, cost, 0.0
                for value in chi2:
                    share += (value < prior.inlier_chi2) / len(pairs)
        if share > _MAJORITY or (1 - share**3) ** max(trial, 1) < _MISS_PROBABILITY:
            break
    return refine(pairs, best, prior)


@fast_kernel
def refine(pairs: Floats, pose: Floats, prior: PosePrior) -> Fit:
    """Robust Gauss-Newton."""
    rows, chi2, skew = np.zeros((_WIDTH, 3 * len(pairs))), np.empty(len(pairs)), _NO_SKEW
    for _ in range(10):
        count = _linearize(rows, chi2, pairs, pose, skew, prior.inlier_chi2)
        system = _prior_system(prior, pose, skew, prior.skew_sigma)
        cost = system[-1, -1] + _cost(chi2, prior.inlier_chi2)
        solver.add_products(system, 1.0, rows, _EVERY, count)
        factor = solver.cholesky(system)
        step = solver.minimizer(factor)
        pose, skew = _moved(pose, step), plus(skew, 1.0, vector(step, _SKEW))
        if solver.gain(factor) < 0.05:
            break
    return Fit(pose, solver.covariance(factor)[:_SKEW, :_SKEW].copy(), chi2, cost)


def residuals(pairs: Floats, pose: Floats) -> Floats:
    """(n, 3), whitened: two across each bearing, and one of the range."""
    rows = np.zeros((_WIDTH, 3 * len(pairs)))
    _linearize(rows, np.empty(len(pairs)), pairs, pose, _NO_SKEW, math.inf)
    return rows[_RESIDUAL].reshape(3, -1).T


def between_points(earlier: Floats, later: Floats, sigma: float, range_sigma: float) -> Floats:
    """Correspondences of (n, 3) points in two frames, good to `sigma` radians and that share of their distance."""
    pairs, (first, last) = np.zeros((len(later), COLUMNS)), (np.linalg.norm(each, axis=1) for each in (earlier, later))
    pairs[:, DIRECTION:RHO], pairs[:, RHO] = earlier / first[:, None], 1 / first
    pairs[:, WHITENING:PHASE] = across(later / last[:, None]) / sigma
    pairs[:, RANGE], pairs[:, RANGE_WEIGHT] = 1 / last, last / range_sigma
    return pairs


def across(bearings: Floats) -> Floats:
    """(n, 6): two unit vectors across each bearing, which are x and y on the optical axis."""
    x, y, z = bearings.T
    k = -1 / (1 + z)
    return np.column_stack((1 + x * x * k, x * y * k, -x, x * y * k, 1 + y * y * k, -y))


@fast_inner_kernel
def _linearize(rows: Floats, chi2: Floats, pairs: Floats, pose: Floats, skew: Vector, inlier_chi2: float) -> int:
    """Fill [J r]^T, whitened and with Geman-McClure's weights, and return how many rows that has.

    Each landmark slides along its epipolar line as far as its unknown distance allows.
    """
    rotation, count, each = matrix(pose), len(pairs), 2
    travel = unrotate(rotation, se3.translation_of(pose))
    for i in range(count):
        rho, sigma, phase, range_weight = pairs[i, RHO], pairs[i, RHO_SIGMA], pairs[i, PHASE], pairs[i, RANGE_WEIGHT]
        ray = plus(unrotate(rotation, at(pairs, i, DIRECTION)), -rho, travel)
        ray = plus(ray, phase, cross(ray, skew))
        scale = 1 / math.sqrt(dot(ray, ray))
        first, second = times(scale, at(pairs, i, WHITENING)), times(scale, at(pairs, i, WHITENING + 3))
        x, y = -sigma * dot(first, travel), -sigma * dot(second, travel)
        root = math.sqrt(1 + x * x + y * y)
        slide = max(-sigma * (x * dot(first, ray) + y * dot(second, ray)) / (root * root), -rho)
        along = times(1 / (root * (1 + root)), plus(times(x, first), y, second))  # as in (I + u u^T)^(-1/2)
        by_ray, slid = (plus(first, -x, along), plus(second, -y, along)), plus(ray, -slide, travel)
        miss = range_weight * (rho * scale - pairs[i, RANGE]) if range_weight > 0 else 0.0
        errors, is_behind = (dot(by_ray[0], ray), dot(by_ray[1], ray), miss), dot(cross(first, second), slid) < 0
        chi2[i] = dot(errors, errors) + _BEHIND_CHI2 * is_behind
        weight = 1 / (1 + chi2[i] / inlier_chi2)
        for k in range(2):
            by_turn = times(weight, cross(by_ray[k], slid))
            _put_row(rows, k * count + i, times(weight * (-rho - slide), by_ray[k]), by_turn, phase, weight * errors[k])
        if range_weight > 0:
            each, by_travel = 3, times(weight * range_weight * rho * rho * scale * scale * scale, ray)
            _put_row(rows, 2 * count + i, by_travel, _NO_SKEW, 0.0, weight * miss)
    return each * count


@fast_inner_kernel
def _put_row(rows: Floats, row: int, by_travel: Vector, by_turn: Vector, phase: float, error: float) -> None:
    for j in range(3):
        rows[j, row], rows[3 + j, row], rows[_SKEW + j, row] = by_travel[j], by_turn[j], phase * by_turn[j]
    rows[_RESIDUAL, row] = error


@fast_kernel
def _moved(pose: Floats, step: Floats) -> Floats:
    change, rotation = se3.exp(step), matrix(pose)
    position = plus(se3.translation_of(pose), 1.0, rotate(rotation, se3.translation_of(change)))
    return se3.motion_of(product(rotation, matrix(change)), position)


@fast_inner_kernel
def _cost(chi2: Floats, inlier_chi2: float) -> float:
    cost = 0.0
    for value in chi2:
        cost += inlier_chi2 * value / (inlier_chi2 + value)
    return cost


@fast_kernel
def _prior_system(prior: PosePrior, pose: Floats, skew: Vector, skew_sigma: float) -> Floats:
    system, step = np.zeros((_WIDTH, _WIDTH)), np.empty(_RESIDUAL)
    turn = so3.log_of(product(transposed(matrix(prior.pose)), matrix(pose)))
    shift = plus(se3.translation_of(pose), -1.0, se3.translation_of(prior.pose))
    for i, travel in enumerate(unrotate(matrix(pose), shift)):
        step[i], step[3 + i], step[_SKEW + i] = travel, turn[i], skew[i]
        system[_SKEW + i, _SKEW + i] = 1 / skew_sigma**2
    for i in range(_SKEW):
        for j in range(_SKEW):
            system[i, j] = prior.information[i, j]
    return solver.shifted(system, step)
