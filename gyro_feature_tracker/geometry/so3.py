"""Rotations as 3x3 matrices. The kernels take float64 arrays, and can be called from other kernels."""

import math

import numpy as np

from ..arrays import Floats
from ..compiled import kernel


@kernel
def hat(v: Floats) -> Floats:
    """The matrix whose product with u is cross(v, u)."""
    return np.array(((0.0, -v[2], v[1]), (v[2], 0.0, -v[0]), (-v[1], v[0], 0.0)))


@kernel
def from_quaternion(q: Floats) -> Floats:
    """The rotation of a quaternion (x, y, z, w), which need not have unit length."""
    x, y, z, w = q[0], q[1], q[2], q[3]
    s = 2.0 / (x * x + y * y + z * z + w * w)
    return np.array(
        (
            (1 - s * (y * y + z * z), s * (x * y - z * w), s * (x * z + y * w)),
            (s * (x * y + z * w), 1 - s * (x * x + z * z), s * (y * z - x * w)),
            (s * (x * z - y * w), s * (y * z + x * w), 1 - s * (x * x + y * y)),
        )
    )


@kernel
def to_quaternion(r: Floats) -> Floats:
    """The unit quaternion (x, y, z, w) of a rotation, with w >= 0."""
    # Each case is the quaternion times its largest component, which keeps it well away from zero.
    trace = r[0, 0] + r[1, 1] + r[2, 2]
    if trace >= max(r[0, 0], r[1, 1], r[2, 2]):
        x, y, z, w = r[2, 1] - r[1, 2], r[0, 2] - r[2, 0], r[1, 0] - r[0, 1], 1 + trace
    elif r[0, 0] >= max(r[1, 1], r[2, 2]):
        x, y, z, w = 1 + 2 * r[0, 0] - trace, r[0, 1] + r[1, 0], r[0, 2] + r[2, 0], r[2, 1] - r[1, 2]
    elif r[1, 1] >= r[2, 2]:
        x, y, z, w = r[0, 1] + r[1, 0], 1 + 2 * r[1, 1] - trace, r[1, 2] + r[2, 1], r[0, 2] - r[2, 0]
    else:
        x, y, z, w = r[0, 2] + r[2, 0], r[1, 2] + r[2, 1], 1 + 2 * r[2, 2] - trace, r[1, 0] - r[0, 1]
    s = math.copysign(1.0, w) / math.sqrt(x * x + y * y + z * z + w * w)
    return np.array((s * x, s * y, s * z, s * w))


@kernel
def exp(v: Floats) -> Floats:
    """The rotation by |v| radians about v."""
    theta = math.sqrt(v[0] ** 2 + v[1] ** 2 + v[2] ** 2)
    s = math.sin(theta / 2) / theta if theta > 1e-9 else 0.5
    return from_quaternion(np.array((s * v[0], s * v[1], s * v[2], math.cos(theta / 2))))


@kernel
def log(r: Floats) -> Floats:
    """The rotation vector of a rotation, at most pi long."""
    q = to_quaternion(r)
    sine = math.sqrt(q[0] ** 2 + q[1] ** 2 + q[2] ** 2)
    s = 2 * math.atan2(sine, q[3]) / sine if sine > 1e-9 else 2.0
    return np.array((s * q[0], s * q[1], s * q[2]))


def angle(r: Floats) -> float:
    """How far a rotation turns, in radians."""
    return math.hypot(*log(np.ascontiguousarray(r)))


def nearest(matrix: Floats) -> Floats:
    """The rotation closest to a 3x3 matrix. Of sum(outer(a, b)), it is the rotation that best takes each b to its a."""
    u, _, vt = np.linalg.svd(matrix)
    return u * (1.0, 1.0, np.sign(np.linalg.det(u @ vt))) @ vt


def between(source: Floats, target: Floats) -> Floats:
    """The smallest rotation that takes the direction `source` to the direction `target`."""
    axis = hat(source) @ target
    sine, cosine = math.hypot(*axis), float(source @ target)
    if sine <= 1e-9 * abs(cosine):
        axis = hat(source)[:, np.argmin(np.abs(source))]  # parallel or opposite: any axis across `source` will do
    return exp(axis * (math.atan2(sine, cosine) / math.hypot(*axis)))


def wrap(radians: float) -> float:
    """The same angle in [-pi, pi)."""
    return (radians + math.pi) % math.tau - math.pi
