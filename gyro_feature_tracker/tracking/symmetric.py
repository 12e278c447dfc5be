"""Symmetric 2x2 matrices as the tuples (xx, xy, yy), for kernels."""

import math

from ..compiled import kernel

Symmetric = tuple[float, float, float]
Vector = tuple[float, float]


@kernel
def inverse(m: Symmetric) -> Symmetric:
    """M^-1."""
    scale = 1 / (m[0] * m[2] - m[1] * m[1])
    return m[2] * scale, -m[1] * scale, m[0] * scale


@kernel
def plus(a: Symmetric, weight: float, b: Symmetric) -> Symmetric:
    """A + weight B."""
    return a[0] + weight * b[0], a[1] + weight * b[1], a[2] + weight * b[2]


@kernel
def times(m: Symmetric, v: Vector) -> Vector:
    """M v."""
    return m[0] * v[0] + m[1] * v[1], m[1] * v[0] + m[2] * v[1]


@kernel
def squared_length(m: Symmetric, v: Vector) -> float:
    """v^T M v."""
    return m[0] * v[0] * v[0] + 2 * m[1] * v[0] * v[1] + m[2] * v[1] * v[1]


@kernel
def sandwich(outer: Symmetric, inner: Symmetric) -> Symmetric:
    """A B A."""
    first, second = times(inner, (outer[0], outer[1])), times(inner, (outer[1], outer[2]))
    return (
        outer[0] * first[0] + outer[1] * first[1],
        outer[0] * second[0] + outer[1] * second[1],
        outer[1] * second[0] + outer[2] * second[1],
    )


@kernel
def positive_part(m: Symmetric) -> Symmetric:
    """M with its negative eigenvalues set to 0."""
    mean, radius = (m[0] + m[2]) / 2, math.sqrt((m[0] - m[2]) ** 2 / 4 + m[1] * m[1])
    if mean >= radius:
        return m
    if mean <= -radius:
        return 0.0, 0.0, 0.0
    scale, smaller = (mean + radius) / (2 * radius), mean - radius
    return scale * (m[0] - smaller), scale * m[1], scale * (m[2] - smaller)
