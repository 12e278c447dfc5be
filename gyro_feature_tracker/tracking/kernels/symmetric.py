"""Symmetric 2x2 matrices as the tuples (xx, xy, yy), for kernels."""

import math

from ...compiled import fast_inner_kernel

Symmetric = tuple[float, float, float]
Vector = tuple[float, float]
ZERO, IDENTITY = (0.0, 0.0, 0.0), (1.0, 0.0, 1.0)


@fast_inner_kernel
def inverse(m: Symmetric) -> Symmetric:
    """M^-1."""
    scale = 1 / (m[0] * m[2] - m[1] * m[1])
    return m[2] * scale, -m[1] * scale, m[0] * scale


@fast_inner_kernel
def plus(a: Symmetric, weight: float, b: Symmetric) -> Symmetric:
    """A + weight B."""
    return a[0] + weight * b[0], a[1] + weight * b[1], a[2] + weight * b[2]


@fast_inner_kernel
def scaled(factor: float, m: Symmetric) -> Symmetric:
    """Factor M."""
    return factor * m[0], factor * m[1], factor * m[2]


@fast_inner_kernel
def stretched(factor: float, v: Vector) -> Vector:
    """Factor v."""
    return factor * v[0], factor * v[1]


@fast_inner_kernel
def distance(a: Vector, b: Vector) -> float:
    """|a - b|."""
    return math.sqrt((a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2)


@fast_inner_kernel
def times(m: Symmetric, v: Vector) -> Vector:
    """M v."""
    return m[0] * v[0] + m[1] * v[1], m[1] * v[0] + m[2] * v[1]


@fast_inner_kernel
def squared_length(m: Symmetric, v: Vector) -> float:
    """v^T M v."""
    return m[0] * v[0] * v[0] + 2 * m[1] * v[0] * v[1] + m[2] * v[1] * v[1]


@fast_inner_kernel
def sandwich(outer: Symmetric, inner: Symmetric) -> Symmetric:
    """A B A."""
    first, second = times(inner, (outer[0], outer[1])), times(inner, (outer[1], outer[2]))
    return (
        outer[0] * first[0] + outer[1] * first[1],
        outer[0] * second[0] + outer[1] * second[1],
        outer[1] * second[0] + outer[2] * second[1],
    )


@fast_inner_kernel
def positive_part(m: Symmetric) -> Symmetric:
    """M with its negative eigenvalues set to 0."""
    mean, radius = (m[0] + m[2]) / 2, math.sqrt((m[0] - m[2]) ** 2 / 4 + m[1] * m[1])
    if mean >= radius:
        return m
    if mean <= -radius:
        return 0.0, 0.0, 0.0
    scale, smaller = (mean + radius) / (2 * radius), mean - radius
    return scale * (m[0] - smaller), scale * m[1], scale * (m[2] - smaller)


@fast_inner_kernel
def largest_ratio(a: Symmetric, b: Symmetric) -> float:
    """The largest v^T A v / v^T B v of any direction v."""
    i = inverse(b)
    half_trace = (i[0] * a[0] + 2 * i[1] * a[1] + i[2] * a[2]) / 2
    determinant = (a[0] * a[2] - a[1] * a[1]) * (i[0] * i[2] - i[1] * i[1])
    return half_trace + math.sqrt(max(half_trace * half_trace - determinant, 0.0))


@fast_inner_kernel
def eigenvalues(m: Symmetric) -> Vector:
    """The smaller, then the larger."""
    mean, radius = (m[0] + m[2]) / 2, math.sqrt((m[0] - m[2]) ** 2 / 4 + m[1] * m[1])
    return mean - radius, mean + radius


@fast_inner_kernel
def moved(v: Vector, weight: float, by: Vector) -> Vector:
    """`v` + `weight` `by`."""
    return v[0] + weight * by[0], v[1] + weight * by[1]
