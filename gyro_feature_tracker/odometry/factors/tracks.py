"""Every track in the window, with its landmark eliminated.

A track is weighed as a whole, by a Student's t: some features are far better than others, and a false one is false
throughout.
"""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Ints
from ...compiled import fast_kernel
from ...geometry.vectors import at, plus, put, tangents, unit
from ..state import KEYFRAME, SCENE, SHARED, State
from .reprojection import (
    BY_LANDMARK,
    BY_SHARED,
    DIRECTION,
    ERROR,
    RANGE,
    RANGE_WEIGHT,
    RHO,
    SEEN,
    SLOPES,
    WHITENING,
    reproject,
    view_of,
)

_NU = 4.0
"""The degrees of freedom of the Student's t."""
_DEPTH_SPREAD, _BEHIND_SIGMA = 4.0, 0.3
"""The sigma of the log of a landmark's inverse distance; and, in units of the scene's, that of a negative one."""
_POSE = BY_SHARED
_TAIL = BY_LANDMARK - BY_SHARED
"""The compact system has the poses of k keyframes, and then this many columns: some shared ones, and the error."""


class TrackFit(NamedTuple):
    """What is left of n landmarks once they are eliminated."""

    couplings: Floats
    """(n, 3, compact): L^-1 times a landmark's rows of the compact system."""
    factors: Floats
    """(n, 3, 3): L, the Cholesky factor of a landmark's own block."""
    misfits: Floats
    """(n,): chi-squared for each degree of freedom, with the landmark at its best."""


@fast_kernel
def add_tracks(system: Floats, state: State, points: Floats, observations: Floats) -> TrackFit:
    """Add landmarks (n, POINT) with their observations (n, k, OBSERVATION), and take their Schur complement."""
    count, keyframes = observations.shape[:2]
    size, scene = _POSE * keyframes + _TAIL, math.exp(state.shared[SCENE])
    couplings, factors, misfits = np.zeros((count, 3, size)), np.zeros((count, 3, 3)), np.zeros(count)
    views = [view_of(state, k) for k in range(keyframes)]
    compact, grams = np.zeros((size, size)), np.zeros((keyframes, BY_LANDMARK, SLOPES))
    raw, rows, owners = np.zeros((3, SLOPES)), np.zeros((3 * keyframes, SLOPES)), np.zeros(3 * keyframes, np.int64)
    cost = 0.0
    for index in range(count):
        track, used = observations[index], 0
        for k in range(keyframes):
            if track[k, SEEN]:
                reproject(raw, views[k], points, index, track, k)
                end = _whiten(rows, used, raw, track, k, scene)
                owners[used:end], used = k, end
        chi2 = _eliminate(couplings[index], factors[index], rows, owners, used)
        freedom = max(used - 3, 1)
        weight = (_NU + freedom) / (_NU + chi2)
        cost += (_NU + freedom) * math.log1p(chi2 / _NU)
        misfits[index] = chi2 / freedom
        for row in range(used):
            for i in range(BY_LANDMARK):
                weighted = weight * rows[row, i]
                for j in range(SLOPES):
                    grams[owners[row], i, j] += weighted * rows[row, j]
        _subtract_gram(compact, weight, couplings[index], _POSE * owners[0])
    _scatter(system, compact, grams, cost)
    return TrackFit(couplings, factors, misfits)


@fast_kernel
def moved_points(points: Floats, fit: TrackFit, step: Floats, share: float) -> Floats:
    """The landmarks that go with a share of a step of the state, by back-substitution."""
    size = fit.couplings.shape[2]
    compact, moved = np.ones(size), points.copy()
    for i in range(size - 1):
        compact[i] = step[_column(i, size)]
    for index in range(len(points)):
        u, factor = fit.couplings[index], fit.factors[index]
        a = b = c = 0.0
        for i in range(size):
            a, b, c = a - u[0, i] * compact[i], b - u[1, i] * compact[i], c - u[2, i] * compact[i]
        c = c / factor[2, 2]
        b = (b - factor[2, 1] * c) / factor[1, 1]
        a = (a - factor[1, 0] * b - factor[2, 0] * c) / factor[0, 0]
        direction = at(points, index, DIRECTION)
        sideways = tangents(direction, math.copysign(1.0, direction[2]))
        put(moved, index, DIRECTION, unit(plus(plus(direction, share * a, sideways[0]), share * b, sideways[1])))
        moved[index, RHO] += share * c
    return moved


@fast_kernel
def _whiten(rows: Floats, used: int, raw: Floats, track: Floats, k: int, scene: float) -> int:
    """Append one observation's whitened rows to the `used` ones of its track, and return the new count."""
    a, b, c, d = track[k, WHITENING], track[k, WHITENING + 1], track[k, WHITENING + 2], track[k, WHITENING + 3]
    for j in range(SLOPES):
        rows[used, j], rows[used + 1, j] = a * raw[0, j] + b * raw[1, j], c * raw[0, j] + d * raw[1, j]
    rho, slope = raw[2, ERROR], track[k, RANGE_WEIGHT]
    if slope:
        error, by_scene = slope * (rho - track[k, RANGE]), 0.0
    elif used == 0:  # it is about as far as the rest of the scene; a ratio says nothing of the scale
        if rho > 0:
            error, slope = math.log1p(rho / scene) * 2 / _DEPTH_SPREAD, 2 / (_DEPTH_SPREAD * (rho + scene))
        else:
            error, slope = rho / (scene * _BEHIND_SIGMA), 1 / (scene * _BEHIND_SIGMA)
        error -= math.log(2) * 2 / _DEPTH_SPREAD
        by_scene = -slope * rho
    else:
        return used + 2
    for j in range(SLOPES):
        rows[used + 2, j] = slope * raw[2, j]
    rows[used + 2, BY_SHARED + SCENE], rows[used + 2, ERROR] = by_scene, error
    return used + 3


@fast_kernel
def _eliminate(coupling: Floats, factor: Floats, rows: Floats, owners: Ints, used: int) -> float:
    """Fill one landmark's part of a TrackFit, and return its chi-squared."""
    tail, chi2 = coupling.shape[1] - _TAIL, 0.0
    for row in range(used):
        chi2 += rows[row, ERROR] ** 2
        first = _POSE * owners[row]
        for i in range(3):
            slope = rows[row, BY_LANDMARK + i]
            for j in range(i + 1):
                factor[i, j] += slope * rows[row, BY_LANDMARK + j]
            for j in range(_POSE):
                coupling[i, first + j] += slope * rows[row, j]
            for j in range(_TAIL):
                coupling[i, tail + j] += slope * rows[row, _POSE + j]
    for i in range(3):
        own = coupling[i, _POSE * owners[0] :]
        for j in range(i):
            factor[i, j] = (factor[i, j] - (factor[i, 0] * factor[j, 0] if j else 0.0)) / factor[j, j]
            factor[i, i] -= factor[i, j] ** 2
            earlier, share = coupling[j, _POSE * owners[0] :], factor[i, j]
            for column in range(len(own)):
                own[column] -= share * earlier[column]
        factor[i, i] = math.sqrt(max(factor[i, i], 1e-12))
        inverse = 1 / factor[i, i]
        for column in range(len(own)):
            own[column] *= inverse
        chi2 -= own[-1] ** 2
    return max(chi2, 0.0)


@fast_kernel
def _subtract_gram(compact: Floats, weight: float, u: Floats, first: int) -> None:
    """Take weight U^T U from the block that begins at `first`. Whole vectors are quicker than an exact triangle."""
    size = len(compact)
    first = max(size - (size - first + 7) // 8 * 8, 0)
    u0, u1, u2 = u[0, first:], u[1, first:], u[2, first:]
    for i in range(len(u0)):
        a, b, c, row = weight * u0[i], weight * u1[i], weight * u2[i], compact[first + i, first:]
        for j in range(len(row)):
            row[j] -= a * u0[j] + b * u1[j] + c * u2[j]


@fast_kernel
def _column(column: int, size: int) -> int:
    """Where a column of the poses and the tail is in the window's system."""
    poses = size - _TAIL
    if column < poses:
        return column // _POSE * KEYFRAME + column % _POSE
    return poses // _POSE * KEYFRAME + (column - poses if column < size - 1 else SHARED)


@fast_kernel
def _scatter(system: Floats, compact: Floats, grams: Floats, cost: float) -> None:
    size = len(compact)
    for k in range(len(grams)):
        for i in range(BY_LANDMARK):
            row = _POSE * k + i if i < _POSE else size - BY_LANDMARK + i
            for j in range(BY_LANDMARK):
                compact[row, _POSE * k + j if j < _POSE else size - BY_LANDMARK + j] += grams[k, i, j]
    compact[-1, -1] = cost
    columns = [_column(i, size) for i in range(size)]
    for i in range(size):
        for j in range(size):
            system[columns[i], columns[j]] += compact[i, j]
