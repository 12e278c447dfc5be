"""Every track in the window, with its landmark eliminated.

A track's error is mostly drift, so each observation is compared with the one before it. A track is weighed as a whole,
by a Student's t: some features are far better than others, and a false one is false throughout.
"""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Floats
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

DEPTH_SPREAD = 1.0
"""The sigma of a landmark's inverse distance, as a share of the scene's."""
TUNE = np.array([0.7, 4.0, 1.0])

# A whitened row is its slopes by the pose before, and then a row of `reproject`.
_NOW = 6
_ERROR, _BY_LANDMARK, _WIDTH = _NOW + ERROR, _NOW + BY_LANDMARK, _NOW + SLOPES
_TAIL = 4
"""The three shared columns and the error."""


class TrackFit(NamedTuple):
    """What is left of n landmarks once they are eliminated."""

    couplings: Floats
    """(n, 3, 6 k + 4): L^-1 times a landmark's rows of the system, over the poses, three shared columns and the error."""
    factors: Floats
    """(n, 3, 3): L, the Cholesky factor of a landmark's own block."""
    misfits: Floats
    """(n,): chi-squared for each degree of freedom, with the landmark at its best."""


@fast_kernel
def add_tracks(system: Floats, state: State, points: Floats, observations: Floats, tune: Floats) -> TrackFit:
    """Add landmarks (n, POINT) with their observations (n, k, OBSERVATION), and take their Schur complement."""
    count, keyframes = observations.shape[:2]
    size = 6 * keyframes + _TAIL
    couplings, factors, misfits = np.zeros((count, 3, size)), np.zeros((count, 3, 3)), np.zeros(count)
    views = [view_of(state, k) for k in range(keyframes)]
    scene = math.exp(state.shared[SCENE])
    reduced, grams = np.zeros((size, size)), np.zeros((keyframes, _BY_LANDMARK, _BY_LANDMARK))
    raw, rows = np.zeros((keyframes, 3, SLOPES)), np.zeros((3 * keyframes, _WIDTH))
    owners, cost = np.zeros(3 * keyframes, np.int64), 0.0
    for index in range(count):
        track = observations[index]
        for k in range(keyframes):
            if track[k, SEEN]:
                reproject(raw[k], views[k], points, index, track, k)
        used = _whiten(rows, owners, raw, track, scene, tune)
        coupling = couplings[index]
        chi2 = _eliminate(coupling, factors[index], rows, owners, used)
        freedom, nu = max(used - 3, 1), tune[1]
        weight = (nu + freedom) / (nu + chi2)
        cost += (nu + freedom) * math.log1p(chi2 / nu)
        misfits[index] = chi2 / freedom
        for row in range(used):
            _add_outer(grams[owners[row]], weight, rows[row])
        _subtract_gram(reduced, weight, coupling, 6 * owners[0])
    _scatter(system, reduced, grams, cost)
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
def _whiten(rows: Floats, owners: Floats, raw: Floats, track: Floats, scene: float, tune: Floats) -> int:
    """Fill one track's whitened rows and the keyframe of each, and return their count."""
    used, persistence, spread = 0, tune[0], tune[2]
    for k in range(len(track)):
        if not track[k, SEEN]:
            continue
        is_first, before = used == 0, max(k - 1, 0)
        carry = persistence if k > 0 and track[before, SEEN] else 0.0
        scale = 1.0 if carry else math.sqrt(1 - persistence**2)
        for i in range(2):
            a, b = scale * track[k, WHITENING + 2 * i], scale * track[k, WHITENING + 2 * i + 1]
            for j in range(SLOPES):
                rows[used, _NOW + j] = a * raw[k, 0, j] + b * raw[k, 1, j]
            for j in range(SLOPES):
                inherited = -carry * (a * raw[before, 0, j] + b * raw[before, 1, j]) if carry else 0.0
                if j < BY_SHARED:
                    rows[used, j] = inherited
                else:
                    rows[used, _NOW + j] += inherited
            owners[used], used = k, used + 1
        if track[k, RANGE_WEIGHT] or is_first:
            rho, slope = raw[k, 2, ERROR], track[k, RANGE_WEIGHT]
            error, by_scene = slope * (rho - track[k, RANGE]), 0.0
            if not slope:  # it is about as far as the rest; the ratio says nothing of the scale
                excess = rho / scene - 1
                error = (math.log1p(excess) if excess > 0 else excess) / spread
                slope = 1 / (spread * max(rho, scene))
                by_scene = -slope * rho
            for j in range(_WIDTH):
                rows[used, j] = slope * raw[k, 2, j - _NOW] if j >= _NOW else 0.0
            rows[used, _NOW + BY_SHARED + SCENE], rows[used, _ERROR] = by_scene, error
            owners[used], used = k, used + 1
    return used


@fast_kernel
def _eliminate(coupling: Floats, factor: Floats, rows: Floats, owners: Floats, used: int) -> float:
    """Fill one landmark's part of a TrackFit, and return its chi-squared."""
    size, chi2 = coupling.shape[1], 0.0
    for row in range(used):
        chi2 += rows[row, _ERROR] ** 2
        first = 6 * owners[row] - _NOW
        for i in range(3):
            slope = rows[row, _BY_LANDMARK + i]
            for j in range(i + 1):
                factor[i, j] += slope * rows[row, _BY_LANDMARK + j]
            for j in range(max(-first, 0), 12):
                coupling[i, first + j] += slope * rows[row, j]
            for j in range(_TAIL):
                coupling[i, size - _TAIL + j] += slope * rows[row, 12 + j]
    for i in range(3):
        own = coupling[i, 6 * owners[0] :]
        for j in range(i):
            factor[i, j] = (factor[i, j] - (factor[i, 0] * factor[j, 0] if j else 0.0)) / factor[j, j]
            factor[i, i] -= factor[i, j] ** 2
            earlier, share = coupling[j, 6 * owners[0] :], factor[i, j]
            for column in range(len(own)):
                own[column] -= share * earlier[column]
        factor[i, i] = math.sqrt(max(factor[i, i], 1e-12))
        inverse = 1 / factor[i, i]
        for column in range(len(own)):
            own[column] *= inverse
        chi2 -= own[-1] ** 2
    return max(chi2, 0.0)


@fast_kernel
def _add_outer(gram: Floats, weight: float, row: Floats) -> None:
    for i in range(_BY_LANDMARK):
        weighted = weight * row[i]
        for j in range(len(gram)):
            gram[i, j] += weighted * row[j]


@fast_kernel
def _subtract_gram(reduced: Floats, weight: float, u: Floats, first: int) -> None:
    """Take weight U^T U from the block that begins at `first`. Whole vectors are quicker than an exact triangle."""
    size = len(reduced)
    first = max(size - (size - first + 7) // 8 * 8, 0)
    u0, u1, u2 = u[0, first:], u[1, first:], u[2, first:]
    for i in range(len(u0)):
        a, b, c, row = weight * u0[i], weight * u1[i], weight * u2[i], reduced[first + i, first:]
        for j in range(len(row)):
            row[j] -= a * u0[j] + b * u1[j] + c * u2[j]


@fast_kernel
def _column(compact: int, size: int) -> int:
    """Where a column of the poses and the tail is in the window's system."""
    poses = size - _TAIL
    if compact < poses:
        return compact // 6 * KEYFRAME + compact % 6
    return poses // 6 * KEYFRAME + (compact - poses if compact < size - 1 else SHARED)


@fast_kernel
def _scatter(system: Floats, reduced: Floats, grams: Floats, cost: float) -> None:
    size = len(reduced)
    for k in range(len(grams)):
        for i in range(0 if k else _NOW, _BY_LANDMARK):
            for j in range(0 if k else _NOW, _BY_LANDMARK):
                row, column = (6 * k - _NOW + i, 6 * k - _NOW + j)
                reduced[row if i < 12 else size - 16 + i, column if j < 12 else size - 16 + j] += grams[k, i, j]
    reduced[-1, -1] = cost
    columns = [_column(i, size) for i in range(size)]
    for i in range(size):
        for j in range(size):
            system[columns[i], columns[j]] += reduced[i, j]
