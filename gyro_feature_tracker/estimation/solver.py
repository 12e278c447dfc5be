"""Dense normal equations.

A system is the symmetric matrix [J r]^T [J r]: the Hessian, with the gradient as one more row and column, and the sum
of squares in the corner. The kernels are ours because a threaded BLAS spends more on a matrix this small than it saves.
"""

import math

import numpy as np

from ..arrays import Floats, Ints
from ..compiled import fast_kernel

_ROUNDING = 1e-14
"""Of a diagonal entry: a pivot below this share of it is rounding error, and its unknown is undetermined."""


@fast_kernel
def add_rows(system: Floats, rows: Floats, columns: Ints) -> None:
    """Add whitened rows [J r], whose entries belong to these columns of the system."""
    width = len(columns)
    gram = np.zeros((width, width))
    for row in range(len(rows)):
        for i in range(width):
            if rows[row, i] != 0:
                _add_multiple(gram[i], rows[row, i], rows[row])
    for i in range(width):
        for j in range(width):
            system[columns[i], columns[j]] += gram[i, j]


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
    floors = np.array([_ROUNDING * system[unknown, unknown] for unknown in unknowns])
    for place, unknown in enumerate(unknowns):
        row = system[unknown].copy()
        if row[unknown] > floors[place]:
            row *= 1 / math.sqrt(row[unknown])
            for i in range(len(system)):
                if row[i] != 0:
                    _add_multiple(system[i], -row[i], row)
        for i in range(len(system)):
            system[unknown, i] = system[i, unknown] = 0.0


@fast_kernel
def cholesky(system: Floats) -> Floats:
    """The lower triangle L with L L^T = system. Its last row is then L^-1 gradient.

    Unknowns that no factor ties to another cost next to nothing, and one that is undetermined takes no step.
    """
    size = len(system)
    factor, tied, count = np.zeros((size, size)), np.empty(size, np.int64), 0
    for i in range(size):
        if i == size - 1 or _count_nonzero(system[i, :-1]) > 1:
            tied[count], count = i, count + 1
        else:
            factor[i, i] = math.sqrt(max(system[i, i], 1e-12))
            factor[-1, i] = system[-1, i] / factor[i, i]
    compact, inverses = np.empty((count, count)), np.empty(count)
    for i in range(count):
        row, given, result = compact[i], system[tied[i]], factor[tied[i]]
        for j in range(i):
            row[j] = result[tied[j]] = (given[tied[j]] - _dot(row, compact[j], j)) * inverses[j]
        pivot, floor = given[tied[i]] - _dot(row, row, i), max(_ROUNDING * given[tied[i]], 1e-12)
        result[tied[i]] = math.sqrt(max(pivot, floor))
        inverses[i] = 1 / math.sqrt(pivot) if pivot > floor else 0.0
    return factor


@fast_kernel
def minimizer(factor: Floats) -> Floats:
    """The step to the minimum of a system, from its `cholesky`."""
    size = len(factor) - 1
    step = -factor[size, :size]
    for i in range(size - 1, -1, -1):
        step[i] /= factor[i, i]
        _add_multiple(step[:i], -step[i], factor[i])
    return step


@fast_kernel
def variance(factor: Floats, direction: Floats) -> float:
    """Of direction . step, from the system's `cholesky`."""
    solved = np.empty(len(direction))
    for i in range(len(direction)):
        solved[i] = (direction[i] - _dot(factor[i], solved, i)) / factor[i, i]
    return _dot(solved, solved, len(solved))


@fast_kernel
def _count_nonzero(row: Floats) -> int:
    count = 0
    for i in range(len(row)):
        count += row[i] != 0
    return count


@fast_kernel
def _dot(a: Floats, b: Floats, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += a[i] * b[i]
    return total


@fast_kernel
def _add_multiple(total: Floats, factor: float, row: Floats) -> None:
    for i in range(len(total)):
        total[i] += factor * row[i]


@fast_kernel
def covariance(factor: Floats) -> Floats:
    """The inverse of a system's Hessian, from its `cholesky`."""
    size = len(factor) - 1
    inverse, product = np.zeros((size, size)), np.zeros((size, size))
    for i in range(size):
        inverse[i, i] = 1.0
        for j in range(i):
            if factor[i, j] != 0:
                _add_multiple(inverse[i, : j + 1], -factor[i, j], inverse[j])
        for j in range(i + 1):
            inverse[i, j] /= factor[i, i]
        for j in range(i + 1):
            if inverse[i, j] != 0:
                _add_multiple(product[j, : i + 1], inverse[i, j], inverse[i])
    return product
