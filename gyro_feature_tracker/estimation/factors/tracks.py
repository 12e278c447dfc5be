"""Every track in the problem, with its landmark eliminated.

A track is weighed as a whole, by a Student's t: some features are far better than others, and a false one is false
throughout.

The work is done on a compact system: the error, the poses of the keyframes, and the shared blocks that the rows see.
"""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Ints
from ...compiled import fast_inner_kernel, fast_kernel
from ...geometry.vectors import at, plus, put, tangents, unit
from ..blocks import KEYFRAME, READOUT, SHARED
from ..optics import Optics, corrected
from ..state import State
from .reprojection import (
    BY_BLOCKS,
    BY_LANDMARK,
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
    VIEW,
    WIDTH,
    put_view,
    reproject,
    tie_to_scene,
    view_at,
)

_NU = 4.0
"""The degrees of freedom of the Student's t."""
_POSE, _MOTION = 6, BY_SHARED - BY_BLOCKS
"""How many of a keyframe's columns count: those after its pose do only while the shutter rolls."""
_ROLLING = 5e-4
_READOUT = READOUT.at.start
_PLACES = COLUMNS.places(0, 1)
_BATCH = 64
"""So many landmarks are gathered for one matrix product."""


class TrackFit(NamedTuple):
    """What is left of n landmarks once they are eliminated."""

    couplings: Floats
    """(n, 3, compact): L^-1 times a landmark's rows of the compact system, times the root of its weight."""
    factors: Floats
    """(n, 3, 3): L, the Cholesky factor of a landmark's own block."""
    weights: Floats
    chi2: Floats
    """(n,) for each degree of freedom, with the landmark at its best."""
    places: Ints
    """Where the compact system's columns are in the whole one."""


class _Scratch(NamedTuple):
    views: Floats
    """A row for each keyframe, as `put_view` fills it."""
    lenses: Floats
    rows: Floats
    """One landmark's."""
    owners: Ints
    """The keyframe of each of those."""
    weighed: Floats
    """(keyframes, rows, columns from ERROR on): those of a batch."""
    filled: Ints


@fast_kernel
def add_tracks(system: Floats, state: State, given: Optics, points: Floats, seen: Floats, noise: float) -> TrackFit:
    """Add landmarks (n, POINT) with their observations (n, k, OBSERVATION), and take their Schur complement."""
    count, keyframes = seen.shape[:2]
    width, most = WIDTH if _has_ranges(seen) else BY_RIGHT, MAX_ROWS * keyframes + 1
    own = _MOTION if abs(state.shared[_READOUT]) > _ROLLING else _POSE
    places, optics = _places(keyframes, own, width), corrected(given, state.shared)
    fit = TrackFit(np.zeros((count, 3, len(places))), np.zeros((count, 3, 3)), np.empty(count), np.empty(count), places)
    scratch = _Scratch(
        np.empty((keyframes, VIEW)), np.zeros((2, 2, 11)), np.zeros((most, width)), np.zeros(most, np.int64),
        np.empty((keyframes, (MAX_ROWS + 1) * _BATCH, width - ERROR)), np.zeros(keyframes, np.int64),
    )  # fmt: skip
    for k in range(keyframes):
        put_view(scratch.views, state, k)
    grams, cost = np.zeros((keyframes, width - ERROR, width - ERROR)), system[-1, -1]
    for first in range(0, count, _BATCH):
        batch = first, min(first + _BATCH, count)
        cost += _add_batch(fit, scratch, optics, (points, seen), batch, (own, noise))
        for k in range(keyframes):
            _add_gram(grams[k], scratch.weighed[k, : scratch.filled[k]])
        _subtract_gram(system, fit.couplings[first : batch[1]].reshape(-1, len(places)), places)
    _scatter(system, places, grams, own)
    system[-1, -1] = cost
    return fit


@fast_inner_kernel
def _add_batch(
    fit: TrackFit,
    scratch: _Scratch,
    optics: Optics,
    landmarks: tuple[Floats, Floats],
    batch: tuple[int, int],
    model: tuple[int, float],
) -> float:
    """Fill these landmarks' parts of the fit, and their weighed rows. Returns their cost."""
    (points, seen), (own, noise), rows, cost = landmarks, model, scratch.rows, 0.0
    scratch.filled[:] = 0
    for index in range(*batch):
        used, point = 0, points[index]
        for k in range(seen.shape[1]):
            if seen[index, k, SEEN]:
                view = view_at(scratch.views, k)
                end = used + reproject(rows[used:], view, optics, point, seen[index, k], scratch.lenses)
                if end == 2:
                    tie_to_scene(rows[end:], view, point, seen[index, k, PHASE])
                    end += 1
                scratch.owners[used:end], used = k, end
        chi2 = _eliminate(fit.couplings[index], fit.factors[index], rows[:used], scratch.owners, own) / noise**2
        freedom = max(used - 3, 1)
        cost += (_NU + freedom) * math.log1p(chi2 / _NU)
        fit.weights[index], fit.chi2[index] = (_NU + freedom) / (_NU + chi2) / noise**2, chi2 / freedom
        root = math.sqrt(fit.weights[index])
        for i in range(3):
            _scale(fit.couplings[index, i], root, fit.couplings[index, i])
        for row in range(used):
            k = scratch.owners[row]
            _scale(scratch.weighed[k, scratch.filled[k]], root, rows[row, ERROR:])
            scratch.filled[k] += 1
        rows[:used, BY_RIGHT:] = 0.0
    return cost


@fast_kernel
def moved_points(points: Floats, fit: TrackFit, step: Floats, share: float) -> Floats:
    """The landmarks that go with a share of a step of the state, by back-substitution."""
    compact, moved = np.ones(len(fit.places)), points.copy()
    for i in range(1, len(compact)):
        compact[i] = step[fit.places[i]]
    for index in range(len(points)):
        u, factor, gain = fit.couplings[index], fit.factors[index], share / math.sqrt(fit.weights[index])
        a = b = c = 0.0
        for i in range(len(compact)):
            a, b, c = a - u[0, i] * compact[i], b - u[1, i] * compact[i], c - u[2, i] * compact[i]
        c = c / factor[2, 2]
        b = (b - factor[2, 1] * c) / factor[1, 1]
        a = (a - factor[1, 0] * b - factor[2, 0] * c) / factor[0, 0]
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
    places = np.full(1 + own * keyframes + width - BY_SHARED, keyframes * KEYFRAME + SHARED)
    for i in range(own * keyframes):
        places[1 + i] = i // own * KEYFRAME + _PLACES[i % own]
    for i in range(width - BY_SHARED):
        places[1 + own * keyframes + i] = (keyframes - 1) * KEYFRAME + _PLACES[_MOTION + i]
    return places


@fast_inner_kernel
def _scale(result: Floats, factor: float, row: Floats) -> None:
    for i in range(len(result)):
        result[i] = factor * row[i]


@fast_kernel
def _add_gram(total: Floats, rows: Floats) -> None:
    if len(rows):
        gram = rows.T @ rows
        for i in range(len(gram)):
            for j in range(len(gram)):
                total[i, j] += gram[i, j]


@fast_kernel
def _subtract_gram(system: Floats, rows: Floats, places: Ints) -> None:
    """Of only the columns that are not zero. Landmarks that began together are seen by the same few keyframes."""
    sizes, used, count = np.zeros(len(places)), np.empty(len(places), np.int64), 0
    for row in range(len(rows)):
        for i in range(len(places)):
            sizes[i] += abs(rows[row, i])
    for i in range(len(places)):
        if sizes[i] != 0:
            used[count], count = i, count + 1
    packed = np.empty((len(rows), count))
    for row in range(len(rows)):
        for i in range(count):
            packed[row, i] = rows[row, np.uint32(used[i])]
    gram = packed.T @ packed
    for i in range(count):
        for j in range(count):
            system[np.uint32(places[used[i]]), np.uint32(places[used[j]])] -= gram[i, j]


@fast_inner_kernel
def _eliminate(coupling: Floats, factor: Floats, rows: Floats, owners: Ints, columns: int) -> float:
    """Fill one landmark's part of a TrackFit, and return its chi-squared."""
    shared, chi2 = rows.shape[1] - BY_SHARED, 0.0
    u0, u1, u2 = coupling[0], coupling[1], coupling[2]
    s0, s1, s2 = u0[-shared:], u1[-shared:], u2[-shared:]
    for n in range(len(rows)):
        row, by_shared, first = rows[n], rows[n, BY_SHARED:], 1 + columns * owners[n]
        a, b, c = at(rows, n, BY_LANDMARK)
        chi2 += row[ERROR] ** 2
        u0[0], u1[0], u2[0] = u0[0] + a * row[ERROR], u1[0] + b * row[ERROR], u2[0] + c * row[ERROR]
        for i in range(3):
            for j in range(i + 1):
                factor[i, j] += row[BY_LANDMARK + i] * row[BY_LANDMARK + j]
        for j in range(columns):
            value = row[BY_BLOCKS + j]
            u0[first + j] += a * value
            u1[first + j] += b * value
            u2[first + j] += c * value
        for j in range(shared):
            s0[j] += a * by_shared[j]
            s1[j] += b * by_shared[j]
            s2[j] += c * by_shared[j]
    for i in range(3):
        own = coupling[i]
        for j in range(i):
            factor[i, j] = (factor[i, j] - (factor[i, 0] * factor[j, 0] if j else 0.0)) / factor[j, j]
            factor[i, i] -= factor[i, j] ** 2
            earlier, share = coupling[j], factor[i, j]
            for column in range(len(own)):
                own[column] -= share * earlier[column]
        factor[i, i] = math.sqrt(max(factor[i, i], 1e-12))
        inverse = 1 / factor[i, i]
        for column in range(len(own)):
            own[column] *= inverse
        chi2 -= own[0] ** 2
    return max(chi2, 0.0)


@fast_kernel
def _scatter(system: Floats, places: Ints, grams: Floats, columns: int) -> None:
    shared = grams.shape[1] - 1 - _MOTION
    for k in range(len(grams)):
        own = np.full(grams.shape[1], -1)
        own[0] = places[0]
        for i in range(columns):
            own[1 + i] = places[1 + columns * k + i]
        for i in range(1, shared + 1):
            own[-i] = places[-i]
        for i in range(len(own)):
            for j in range(len(own)):
                if min(own[i], own[j]) >= 0:
                    system[own[i], own[j]] += grams[k, i, j]
