"""Every track in the problem, with its landmark eliminated.

A track is weighed as a whole, by a Student's t: some features are far better than others, and a false one is false
throughout.

The work is done on a compact system: the error, the poses of the keyframes, and the shared blocks that the rows see.
Landmarks are taken in batches, whose last axis is the landmark, so that every sum is one of vectors.
"""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Ints
from ...compiled import fast_inner_kernel, fast_kernel
from ...geometry.vectors import at, plus, put, tangents, unit
from .. import solver
from ..blocks import KEYFRAME, READOUT, SHARED
from ..optics import Optics, corrected
from ..state import State
from .reprojection import (
    BY_BLOCKS,
    BY_RIGHT,
    BY_SHARED,
    COLUMNS,
    DIRECTION,
    ERROR,
    MAX_ROWS,
    PHASE,
    RANGE_WEIGHT,
    RHO,
    SEEN,
    WIDTH,
    reproject,
    tie_to_scene,
    view_of,
)

_NU = 4.0
"""The degrees of freedom of the Student's t."""
_POSE, _MOTION = 6, BY_SHARED - BY_BLOCKS
"""How many of a keyframe's columns count: those after its pose do only while the shutter rolls."""
_ROLLING = 5e-4
_READOUT = READOUT.at.start
_PLACES = COLUMNS.places(0, 1)
_BATCH = 48


class TrackFit(NamedTuple):
    """What is left of n landmarks once they are eliminated."""

    couplings: Floats
    """(batches, compact, 3 * _BATCH): L^-1 times a landmark's rows of the compact system, weighed."""
    factors: Floats
    """(n, 3, 3): L, the Cholesky factor of a landmark's own block."""
    weights: Floats
    chi2: Floats
    """(n,) for each degree of freedom, with the landmark at its best."""
    places: Ints
    """Where the compact system's columns are in the whole one."""


class _Batch(NamedTuple):
    rows: Floats
    """(keyframes, MAX_ROWS, width, _BATCH), with zeros where a landmark has none."""
    depths: Ints
    """How many rows are in use in each keyframe."""
    counts: Ints
    """How many each landmark has."""
    sums: Floats
    """(4, 4, _BATCH): the products of the columns of a landmark and of its error; and then what `_eliminate` leaves."""
    weighed: Floats
    """(compact, MAX_ROWS * _BATCH): one keyframe's rows."""
    picked: Ints
    lenses: Floats


@fast_kernel
def add_tracks(system: Floats, state: State, given: Optics, points: Floats, seen: Floats, noise: float) -> TrackFit:
    """Add landmarks (n, POINT) with their observations (n, k, OBSERVATION), and take their Schur complement."""
    count, keyframes = len(seen), seen.shape[1]
    width = WIDTH if _has_ranges(seen) else BY_RIGHT
    own = _MOTION if abs(state.shared[_READOUT]) > _ROLLING else _POSE
    places, optics = _places(keyframes, own, width), corrected(given, state.shared)
    size, batches, cost = len(places), (count + _BATCH - 1) // _BATCH, system[-1, -1]
    couplings, upper = np.zeros((batches, size, 3 * _BATCH)), np.zeros((size, size))
    fit = TrackFit(couplings, np.zeros((count, 3, 3)), np.empty(count), np.empty(count), places)
    batch = _Batch(
        np.zeros((keyframes, MAX_ROWS, width, _BATCH)), np.empty(keyframes, np.int64), np.empty(_BATCH, np.int64),
        np.zeros((4, 4, _BATCH)), np.zeros((size, MAX_ROWS * _BATCH)), np.empty(size, np.int64), np.zeros((2, 2, 11)),
    )  # fmt: skip
    for index in range(batches):
        first, end = index * _BATCH, min((index + 1) * _BATCH, count)
        _reproject(batch, state, optics, points[first:end], seen[first:end])
        cost += _eliminate(fit, batch, first, noise)
        _add_batch(upper, couplings[index], batch, own)
    for i in range(size):
        for j in range(size):
            system[np.uint32(places[i]), np.uint32(places[j])] += upper[min(i, j), max(i, j)]
    system[-1, -1] = cost
    return fit


@fast_kernel
def moved_points(points: Floats, fit: TrackFit, step: Floats, share: float) -> Floats:
    """The landmarks that go with a share of a step of the state, by back-substitution."""
    moved, pulls = points.copy(), np.empty(3 * _BATCH)
    for index in range(len(points)):
        lane = index % _BATCH
        if lane == 0:
            pulls[:] = 0.0
            for i in range(len(fit.places)):
                coupling, change = fit.couplings[index // _BATCH, i], step[fit.places[i]] if i else 1.0
                for n in range(3 * _BATCH):
                    pulls[n] -= change * coupling[n]
        factor, gain = fit.factors[index], share / math.sqrt(fit.weights[index])
        c = pulls[2 * _BATCH + lane] / factor[2, 2]
        b = (pulls[_BATCH + lane] - factor[2, 1] * c) / factor[1, 1]
        a = (pulls[lane] - factor[1, 0] * b - factor[2, 0] * c) / factor[0, 0]
        direction = at(points, index, DIRECTION)
        sideways = tangents(direction, math.copysign(1.0, direction[2]))
        put(moved, index, DIRECTION, unit(plus(plus(direction, gain * a, sideways[0]), gain * b, sideways[1])))
        moved[index, RHO] += gain * c
    return moved


@fast_inner_kernel
def _has_ranges(seen: Floats) -> bool:
    for index in range(len(seen)):
        for k in range(seen.shape[1]):
            if seen[index, k, RANGE_WEIGHT]:
                return True
    return False


@fast_kernel
def _places(keyframes: int, own: int, width: int) -> Ints:
    places = np.empty(1 + own * keyframes + width - BY_SHARED, np.int64)
    places[0] = keyframes * KEYFRAME + SHARED
    for i in range(own * keyframes):
        places[1 + i] = i // own * KEYFRAME + _PLACES[i % own]
    for i in range(width - BY_SHARED):
        places[1 + own * keyframes + i] = (keyframes - 1) * KEYFRAME + _PLACES[_MOTION + i]
    return places


@fast_inner_kernel
def _reproject(batch: _Batch, state: State, optics: Optics, points: Floats, seen: Floats) -> None:
    batch.counts[:] = 0
    for k in range(seen.shape[1]):
        view, depth = view_of(state, k), 0
        for n in range(len(points)):
            if seen[n, k, SEEN]:
                rows = batch.rows[k, :, :, n]
                count = reproject(rows, view, optics, points[n], seen[n, k], batch.lenses)
                if batch.counts[n] + count == 2:
                    tie_to_scene(rows[count:], view, points[n], seen[n, k, PHASE])
                    count += 1
                batch.counts[n], depth = batch.counts[n] + count, max(depth, count)
        batch.depths[k] = depth


@fast_inner_kernel
def _eliminate(fit: TrackFit, batch: _Batch, first: int, noise: float) -> float:
    """Factor and weigh each landmark, and return their cost. `sums` is left with L, and at [3, 3] the weight's root."""
    sums, cost = batch.sums, 0.0
    sums[:] = 0.0
    for k in range(len(batch.rows)):
        for row in range(batch.depths[k]):
            for i in range(ERROR + 1):
                for j in range(i + 1):
                    _add_product(sums[i, j], batch.rows[k, row, i], batch.rows[k, row, j])
    for n in range(_BATCH):
        for i in range(ERROR + 1):
            for j in range(i + 1):
                left = sums[i, j, n]
                for k in range(j):
                    left -= sums[i, k, n] * sums[j, k, n]
                sums[i, j, n] = math.sqrt(max(left, 1e-12)) if i == j else left / sums[j, j, n]
    for index in range(first, min(first + _BATCH, len(fit.weights))):
        n = index - first
        chi2, freedom = (sums[ERROR, ERROR, n] / noise) ** 2, max(batch.counts[n] - 3, 1)
        cost += (_NU + freedom) * math.log1p(chi2 / _NU)
        fit.weights[index], fit.chi2[index] = (_NU + freedom) / (_NU + chi2) / noise**2, chi2 / freedom
        sums[ERROR, ERROR, n] = math.sqrt(fit.weights[index])
        for i in range(3):
            for j in range(i + 1):
                fit.factors[index, i, j] = sums[i, j, n]
    return cost


@fast_inner_kernel
def _add_batch(upper: Floats, couplings: Floats, batch: _Batch, own: int) -> None:
    """Add its weighed rows to the compact system, fill its couplings and take those out. It leaves the rows zero."""
    sums, picked, shared = batch.sums, batch.picked, batch.rows.shape[2] - BY_SHARED
    for k in range(len(batch.rows)):
        for j in range(1 + own + shared):
            picked[j] = 0 if j == 0 else own * k + j if j <= own else len(upper) - 1 - own - shared + j
        for row in range(batch.depths[k]):
            rows = batch.rows[k, row]
            for n in range(_BATCH):  # the landmark's columns, times L^-T
                a = rows[0, n] = rows[0, n] / sums[0, 0, n]
                b = rows[1, n] = (rows[1, n] - sums[1, 0, n] * a) / sums[1, 1, n]
                rows[2, n] = (rows[2, n] - sums[2, 0, n] * a - sums[2, 1, n] * b) / sums[2, 2, n]
            for j in range(1 + own + shared):
                column, weighed = (
                    rows[ERROR + j + (_MOTION - own) * (j > own)],
                    batch.weighed[picked[j], row * _BATCH :],
                )
                for n in range(_BATCH):
                    weighed[n] = sums[ERROR, ERROR, n] * column[n]
                for i in range(3):
                    _add_product(couplings[picked[j], i * _BATCH :], rows[i], weighed)
            for j in range(len(rows)):
                for n in range(_BATCH):
                    rows[j, n] = 0.0
        if batch.depths[k]:
            solver.add_products(upper, 1.0, batch.weighed, picked[: 1 + own + shared], batch.depths[k] * _BATCH)
    count = 0
    for j in range(len(upper)):  # landmarks that began together are seen by the same few keyframes
        picked[count] = j
        count += j == 0 or j > own * len(batch.rows) or batch.depths[(j - 1) // own] > 0
    solver.add_products(upper, -1.0, couplings, picked[:count], 3 * _BATCH)


@fast_inner_kernel
def _add_product(total: Floats, a: Floats, b: Floats) -> None:
    for n in range(_BATCH):
        total[n] += a[n] * b[n]
