"""Normal equations of the two models of a pair of views. Bearings are `earlier` a and `later` b, and c = R b."""

import math

import numpy as np

from ..arrays import Floats
from ..compiled import kernel

_EPIPOLE_FLOOR = 0.01
"""Keeps the residual of a feature at the epipole finite."""
_MEDIAN_TO_SIGMA = (1 / 0.4549, 1 / 1.3863)
"""For variances: the inverse medians of chi-square with one and with two degrees of freedom."""
_WIDTH = 4.0
"""Of the Geman-McClure weight, in variances: a residual of 2 sigma keeps a quarter of its weight."""


@kernel
def _turned(rotation: Floats, b: Floats) -> tuple[float, float, float]:
    return (
        rotation[0, 0] * b[0] + rotation[0, 1] * b[1] + rotation[0, 2] * b[2],
        rotation[1, 0] * b[0] + rotation[1, 1] * b[1] + rotation[1, 2] * b[2],
        rotation[2, 0] * b[0] + rotation[2, 1] * b[1] + rotation[2, 2] * b[2],
    )


@kernel
def _median(values: Floats) -> float:
    """Quickselect, in place."""
    low, high, middle = 0, len(values) - 1, len(values) // 2
    while low < high:
        pivot, i, j = values[middle], low, high
        while i <= j:
            while values[i] < pivot:
                i += 1
            while values[j] > pivot:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i, j = i + 1, j - 1
        low, high = (i if j < middle else low), (j if middle < i else high)
    return values[middle]


@kernel
def spin_rows(earlier: Floats, later: Floats, rotation: Floats) -> Floats:
    """A camera that only turns: r = c - a. Rows (n, 3, 4) of [dr/dw, r], for R <- exp(w) R."""
    rows = np.zeros((len(earlier), 3, 4))
    for i in range(len(earlier)):
        c = _turned(rotation, later[i])
        for axis in range(3):
            following, last = (axis + 1) % 3, (axis + 2) % 3
            rows[i, axis, following], rows[i, axis, last] = c[last], -c[following]
            rows[i, axis, 3] = c[axis] - earlier[i, axis]
    return rows


@kernel
def epipolar_rows(earlier: Floats, later: Floats, rotation: Floats, t: Floats) -> Floats:
    """A camera that also moves along the unit vector t: every epipolar plane's normal a x c is across t (Kneip).

    r = t . (a x c) / d, with d^2 = 1 - ((t . a)^2 + (t . c)^2) / 2, is the angle by which a feature misses its plane.
    Rows (n, 1, 7) of [dr/dw, dr/dt, r].
    """
    rows = np.empty((len(earlier), 1, 7))
    for i in range(len(earlier)):
        a, c = earlier[i], _turned(rotation, later[i])
        ta, tc = t[0] * a[0] + t[1] * a[1] + t[2] * a[2], t[0] * c[0] + t[1] * c[1] + t[2] * c[2]
        ac = a[0] * c[0] + a[1] * c[1] + a[2] * c[2]
        normal = (a[1] * c[2] - a[2] * c[1], a[2] * c[0] - a[0] * c[2], a[0] * c[1] - a[1] * c[0])
        inverse = 1 / math.sqrt(1 - (ta * ta + tc * tc) / 2 + _EPIPOLE_FLOOR)
        r = (t[0] * normal[0] + t[1] * normal[1] + t[2] * normal[2]) * inverse
        pull = r * inverse * inverse / 2
        along = r + pull * (ta * ta + tc * tc)  # the part of dr/dt that would change t's length
        for axis in range(3):
            following, last = (axis + 1) % 3, (axis + 2) % 3
            c_cross_t = c[following] * t[last] - c[last] * t[following]
            rows[i, 0, axis] = (t[axis] * ac - a[axis] * tc) * inverse + pull * tc * c_cross_t
            rows[i, 0, 3 + axis] = normal[axis] * inverse + pull * (ta * a[axis] + tc * c[axis]) - along * t[axis]
        rows[i, 0, 6] = r
    return rows


@kernel
def robust_gram(rows: Floats, weights: Floats, floor: float) -> tuple[Floats, float, float]:
    """The sum of w [J r]^T [J r] over the features, the variance of unit weight, and the sum of the robust weights.

    The variance comes from the median residual, and is at least `floor`.
    """
    count, height, width = rows.shape
    squares, scratch = np.zeros(count), np.zeros(count)
    for i in range(count):
        for k in range(height):
            squares[i] += weights[i] * rows[i, k, width - 1] ** 2
        scratch[i] = squares[i]
    variance = max(_median(scratch) * _MEDIAN_TO_SIGMA[min(height, 2) - 1], floor)
    gram, support = np.zeros((width, width)), 0.0
    for i in range(count):
        robust = (1 + squares[i] / (_WIDTH * variance)) ** -2
        support += robust
        for k in range(height):
            for p in range(width):
                scaled = robust * weights[i] * rows[i, k, p]
                for q in range(width):
                    gram[p, q] += scaled * rows[i, k, q]
    return gram, variance, support


@kernel
def damped_step(gram: Floats) -> Floats:
    """The x that minimizes |J x + r|^2, slightly damped so that what is unobserved stays put. Gaussian elimination."""
    size = len(gram) - 1
    work, step = gram.copy(), np.zeros(size)
    for p in range(size):
        work[p, p] = work[p, p] * (1 + 1e-4) + 1e-12
    for p in range(size):
        for q in range(p + 1, size):
            factor = work[q, p] / work[p, p]
            for k in range(p, size + 1):
                work[q, k] -= factor * work[p, k]
    for p in range(size - 1, -1, -1):
        total = -work[p, size]
        for k in range(p + 1, size):
            total -= work[p, k] * step[k]
        step[p] = total / work[p, p]
    return step
