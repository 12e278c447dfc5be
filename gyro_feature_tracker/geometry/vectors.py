"""3-vectors as tuples, for the inner loops of kernels: a tuple lives in registers, and an array on the heap."""

import math

from ..arrays import Floats
from ..compiled import fast_inner_kernel

Vector = tuple[float, float, float]


@fast_inner_kernel
def at(table: Floats, row: int, column: int) -> Vector:
    """Three entries of a row, from `column` on."""
    return table[row, column], table[row, column + 1], table[row, column + 2]


@fast_inner_kernel
def vector(row: Floats, first: int) -> Vector:
    """Three entries of a one-dimensional array."""
    return row[first], row[first + 1], row[first + 2]


@fast_inner_kernel
def put(table: Floats, row: int, column: int, a: Vector) -> None:
    """The inverse of `at`."""
    table[row, column], table[row, column + 1], table[row, column + 2] = a


@fast_inner_kernel
def dot(a: Vector, b: Vector) -> float:
    """The scalar product."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@fast_inner_kernel
def cross(a: Vector, b: Vector) -> Vector:
    """The vector product."""
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@fast_inner_kernel
def times(s: float, a: Vector) -> Vector:
    """The product s a."""
    return s * a[0], s * a[1], s * a[2]


@fast_inner_kernel
def plus(a: Vector, s: float, b: Vector) -> Vector:
    """The sum a + s b."""
    return a[0] + s * b[0], a[1] + s * b[1], a[2] + s * b[2]


@fast_inner_kernel
def unit(a: Vector) -> Vector:
    """The direction of a."""
    return times(1 / math.sqrt(dot(a, a)), a)


Matrix = tuple[Vector, Vector, Vector]
"""Three rows."""


@fast_inner_kernel
def matrix(m: Floats) -> Matrix:
    """A 3x3 array as a tuple."""
    return at(m, 0, 0), at(m, 1, 0), at(m, 2, 0)


@fast_inner_kernel
def put_matrix(table: Floats, m: Matrix) -> None:
    """The inverse of `matrix`."""
    for row in range(3):
        put(table, row, 0, m[row])


@fast_inner_kernel
def transposed(m: Matrix) -> Matrix:
    """M^T."""
    return (m[0][0], m[1][0], m[2][0]), (m[0][1], m[1][1], m[2][1]), (m[0][2], m[1][2], m[2][2])


@fast_inner_kernel
def product(a: Matrix, b: Matrix) -> Matrix:
    """The product A B."""
    return unrotate(b, a[0]), unrotate(b, a[1]), unrotate(b, a[2])


@fast_inner_kernel
def rotate(m: Matrix, a: Vector) -> Vector:
    """The product M a."""
    return dot(m[0], a), dot(m[1], a), dot(m[2], a)


@fast_inner_kernel
def unrotate(m: Matrix, a: Vector) -> Vector:
    """The product M^T a."""
    return plus(plus(times(a[0], m[0]), a[1], m[1]), a[2], m[2])


@fast_inner_kernel
def turn(v: Vector, a: Vector) -> Vector:
    """The product exp(v) a, by its series: good to 1e-7 for turns of up to 0.2 rad, and to 1e-3 up to 1 rad."""
    square, once = dot(v, v), cross(v, a)
    sine, versine = 1 - square / 6 * (1 - square / 20), (1 - square / 12 * (1 - square / 30)) / 2
    return plus(plus(a, sine, once), versine, cross(v, once))


@fast_inner_kernel
def tangents(a: Vector, pole: float) -> tuple[Vector, Vector]:
    """Two unit vectors across the unit vector a. They are x and y at z = pole = 1, and smooth except at z = -pole."""
    k = -1 / (pole + a[2])
    shared = a[0] * a[1] * k
    return (1 + pole * a[0] * a[0] * k, pole * shared, -pole * a[0]), (shared, pole + a[1] * a[1] * k, -a[1])
