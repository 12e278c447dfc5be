"""Dense normal equations.

A system is the symmetric matrix [J r]^T [J r]: the Hessian, with the gradient as one more row and column, and the sum
of squares in the corner. The kernels are ours because a threaded BLAS spends more on a matrix this small than it saves.
"""

import math

import numpy as np
from scipy.linalg import solve_triangular

from ..arrays import Floats, Ints
from ..compiled import fast_inner_kernel, fast_kernel

_ROUNDING = 1e-14
"""Of a diagonal entry: a pivot below this share of it is rounding error, and its unknown is undetermined."""


@fast_kernel
def add_rows(system: Floats, rows: Floats, columns: Ints) -> None:
    """Add whitened rows [J r], whose entries belong to these columns of the system."""
    gram = np.zeros((len(columns), len(columns)))
    _subtract_gram(gram, rows)
    for i in range(len(columns)):
        for j in range(len(columns)):
            system[np.uint32(columns[i]), np.uint32(columns[j])] -= gram[i, j]


@fast_inner_kernel
def add_products(upper: Floats, sign: float, table: Floats, picked: Ints, length: int) -> None:
    """Add the scalar products of some rows of a table, which must increase, to the upper triangle of a matrix."""
    last = len(picked) - 1
    for i in range(0, len(picked), 3):
        ours = picked[i], picked[min(i + 1, last)], picked[min(i + 2, last)]
        for j in range(i, len(picked), 3):
            theirs = picked[j], picked[min(j + 1, last)], picked[min(j + 2, last)]
            products = _nine_products(table, ours, theirs, length)
            for k in range(9):
                if i + k // 3 <= j + k % 3 <= last:
                    upper[np.uint32(ours[k // 3]), np.uint32(theirs[k % 3])] += sign * products[k]


@fast_kernel
def product(a: Floats, b: Floats) -> Floats:
    """A B, where the zeros of A cost nothing."""
    result, weights, picked = np.zeros((len(a), b.shape[1])), np.empty(len(b)), np.empty(len(b), np.int64)
    for i in range(len(a)):
        for k in range(len(b)):
            weights[k] = -a[i, k]
        _subtract_rows(result[i], b, weights, picked, 0)
    return result


@fast_kernel
def shifted(system: Floats, step: Floats) -> Floats:
    """The same quadratic, expanded about the point that `step` leads to."""
    moved, size = system.copy(), len(step)
    for i in range(size):
        moved[i, size] = moved[size, i] = system[size, i] + _dot(system[i], step, size)
        moved[size, size] += step[i] * (system[size, i] + moved[size, i])
    return moved


@fast_kernel
def eliminate(system: Floats, unknowns: Ints) -> None:
    """Marginalize these unknowns in place, by their Schur complement. Their rows and columns become zero."""
    roots, weights = np.zeros((len(unknowns), len(system))), np.empty(len(unknowns))
    picked = np.empty(len(unknowns), np.int64)
    for place in range(len(unknowns)):
        unknown, row = unknowns[place], roots[place]
        for j in range(len(system)):
            row[j] = system[unknown, j]
        _subtract_column_times_rows(row, roots[:place], unknown, (weights, picked), 0)
        _scale(row, 1 / math.sqrt(row[unknown]) if row[unknown] > _ROUNDING * system[unknown, unknown] else 0.0)
    _subtract_gram(system, roots)
    for unknown in unknowns:
        for i in range(len(system)):
            system[unknown, i] = system[i, unknown] = 0.0


@fast_kernel
def widen(system: Floats, directions: Floats) -> None:
    """Add the outer product of each of these rows to the covariance, in place."""
    roots = product(directions, system)
    for i in range(len(roots)):
        for k in range(i):
            share = _dot(roots[k], directions[i], len(system))
            for j in range(len(system)):
                roots[i, j] -= share * roots[k, j]
        _scale(roots[i], 1 / math.sqrt(1 + _dot(roots[i], directions[i], len(system))))
    _subtract_gram(system, roots)


@fast_kernel
def cholesky(system: Floats) -> Floats:
    """The upper triangle U with U^T U = system. Its last column is then U^-T gradient.

    Zeros cost next to nothing, and an unknown that is undetermined takes no step.
    """
    factor, weights, picked = np.zeros(system.shape), np.empty(len(system)), np.empty(len(system), np.int64)
    for i in range(len(system)):
        row, given = factor[i, i:], system[i, i:]
        for j in range(len(row)):
            row[j] = given[j]
        _subtract_column_times_rows(row, factor[:i], i, (weights, picked), i)
        pivot, floor = row[0], max(_ROUNDING * given[0], 1e-12)
        _scale(row, 1 / math.sqrt(pivot) if pivot > floor else 0.0)
        row[0] = math.sqrt(max(pivot, floor))
    return factor


@fast_kernel
def minimizer(factor: Floats) -> Floats:
    """The step to the minimum of a system, from its `cholesky`."""
    size = len(factor) - 1
    step = np.empty(size)
    for i in range(size - 1, -1, -1):
        step[i] = -(factor[i, size] + _dot(factor[i, i + 1 :], step[i + 1 :], size - 1 - i)) / factor[i, i]
    return step


@fast_inner_kernel
def gain(factor: Floats) -> float:
    """By how much that step lowers the cost."""
    total = 0.0
    for i in range(len(factor) - 1):
        total += factor[i, -1] ** 2
    return total


def variance(factor: Floats, direction: Floats) -> float:
    """Of direction . step, from the system's `cholesky`."""
    solved = solve_triangular(factor[:-1, :-1], direction, trans="T", check_finite=False)
    return float(solved @ solved)


@fast_kernel
def covariance(factor: Floats) -> Floats:
    """The inverse of a system's Hessian, from its `cholesky`, by Takahashi's recurrence."""
    size = len(factor) - 1
    inverse, picked = np.zeros((size, size)), np.empty(size, np.int64)
    weights = np.empty(size)
    for i in range(size - 1, -1, -1):
        later, row, scale = factor[i, i + 1 : size], inverse[i, i + 1 :], 1 / factor[i, i]
        for k in range(len(later)):
            weights[k] = scale * later[k]
        _subtract_rows(row, inverse[i + 1 :], weights, picked, i + 1)
        inverse[i, i] = scale * (scale - _dot(later, row, len(row)))
        for k in range(len(row)):
            inverse[i + 1 + k, i] = row[k]
    return inverse


@fast_kernel
def _subtract_gram(system: Floats, rows: Floats) -> None:
    scratch = np.empty(len(rows)), np.empty(len(rows), np.int64)
    for i in range(len(system)):
        _subtract_column_times_rows(system[i], rows, i, scratch, 0)


@fast_inner_kernel
def _subtract_column_times_rows(
    total: Floats, rows: Floats, column: int, scratch: tuple[Floats, Ints], first: int
) -> None:
    for k in range(len(rows)):
        scratch[0][k] = rows[k, column]
    _subtract_rows(total, rows, scratch[0], scratch[1], first)


@fast_inner_kernel
def _subtract_rows(total: Floats, rows: Floats, weights: Floats, picked: Ints, first: int) -> None:
    """Each from its column `first` on, times its weight. Those that count are packed, and taken four at a time."""
    count = 0
    for k in range(len(rows)):
        weights[count], picked[count] = weights[k], k
        count += weights[k] != 0
    for n in range(0, count - 3, 4):
        a, b, c, d = weights[n], weights[n + 1], weights[n + 2], weights[n + 3]
        p, q = rows[picked[n], first:], rows[picked[n + 1], first:]
        r, s = rows[picked[n + 2], first:], rows[picked[n + 3], first:]
        for j in range(len(total)):
            total[j] -= a * p[j] + b * q[j] + c * r[j] + d * s[j]
    for n in range(count - count % 4, count):
        a, p = weights[n], rows[picked[n], first:]
        for j in range(len(total)):
            total[j] -= a * p[j]


@fast_inner_kernel
def _nine_products(table: Floats, ours: tuple[int, ...], theirs: tuple[int, ...], length: int) -> tuple[float, ...]:
    """Of three rows with three: so many sums fit the registers, and keep them busy."""
    a, b, c = table[ours[0]], table[ours[1]], table[ours[2]]
    p, q, r = table[theirs[0]], table[theirs[1]], table[theirs[2]]
    ap = aq = ar = bp = bq = br = cp = cq = cr = 0.0
    for n in range(length):
        ap, aq, ar = ap + a[n] * p[n], aq + a[n] * q[n], ar + a[n] * r[n]
        bp, bq, br = bp + b[n] * p[n], bq + b[n] * q[n], br + b[n] * r[n]
        cp, cq, cr = cp + c[n] * p[n], cq + c[n] * q[n], cr + c[n] * r[n]
    return ap, aq, ar, bp, bq, br, cp, cq, cr


@fast_inner_kernel
def _dot(a: Floats, b: Floats, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += a[i] * b[i]
    return total


@fast_inner_kernel
def _scale(row: Floats, factor: float) -> None:
    for i in range(len(row)):
        row[i] *= factor
