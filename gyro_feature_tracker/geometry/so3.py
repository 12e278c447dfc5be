"""Rotations as 3x3 matrices. The kernels take float64 arrays, and can be called from other kernels."""

import math

import numpy as np

from ..arrays import Floats
from ..compiled import kernel
from .vectors import Matrix, Vector, matrix, vector

Quaternion = tuple[float, float, float, float]


@kernel
def hat(v: Floats) -> Floats:
    """The matrix whose product with u is cross(v, u)."""
    return np.array(((0.0, -v[2], v[1]), (v[2], 0.0, -v[0]), (-v[1], v[0], 0.0)))


@kernel
def from_quaternion(q: Floats) -> Floats:
    """The rotation of a quaternion (x, y, z, w), which need not have unit length."""
    return np.array(matrix_of((q[0], q[1], q[2], q[3])))


@kernel
def to_quaternion(r: Floats) -> Floats:
    """The unit quaternion (x, y, z, w) of a rotation, with w >= 0."""
    return np.array(quaternion_of(matrix(r)))


@kernel
def exp(v: Floats) -> Floats:
    """The rotation by |v| radians about v."""
    return np.array(exp_of(vector(v, 0)))


@kernel
def log(r: Floats) -> Floats:
    """The rotation vector of a rotation, at most pi long."""
    return np.array(log_of(matrix(r)))


@kernel
def matrix_of(q: Quaternion) -> Matrix:
    """`from_quaternion` on tuples."""
    x, y, z, w = q
    s = 2.0 / (x * x + y * y + z * z + w * w)
    return (
        (1 - s * (y * y + z * z), s * (x * y - z * w), s * (x * z + y * w)),
        (s * (x * y + z * w), 1 - s * (x * x + z * z), s * (y * z - x * w)),
        (s * (x * z - y * w), s * (y * z + x * w), 1 - s * (x * x + y * y)),
    )


@kernel
def quaternion_of(r: Matrix) -> Quaternion:
    """`to_quaternion` on tuples."""
    # Each case is the quaternion times its largest component, which keeps it well away from zero.
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = r
    trace = xx + yy + zz
    if trace >= xx and trace >= yy and trace >= zz:
        x, y, z, w = zy - yz, xz - zx, yx - xy, 1 + trace
    elif xx >= yy and xx >= zz:
        x, y, z, w = 1 + 2 * xx - trace, xy + yx, xz + zx, zy - yz
    elif yy >= zz:
        x, y, z, w = xy + yx, 1 + 2 * yy - trace, yz + zy, xz - zx
    else:
        x, y, z, w = xz + zx, yz + zy, 1 + 2 * zz - trace, yx - xy
    s = math.copysign(1.0, w) / math.sqrt(x * x + y * y + z * z + w * w)
    return s * x, s * y, s * z, s * w


@kernel
def exp_of(v: Vector) -> Matrix:
    """`exp` on tuples."""
    x, y, z = v
    theta = math.sqrt(x * x + y * y + z * z)
    s = math.sin(theta / 2) / theta if theta > 1e-9 else 0.5
    return matrix_of((s * x, s * y, s * z, math.cos(theta / 2)))


@kernel
def log_of(r: Matrix) -> Vector:
    """`log` on tuples."""
    x, y, z, w = quaternion_of(r)
    sine = math.sqrt(x * x + y * y + z * z)
    s = 2 * math.atan2(sine, w) / sine if sine > 1e-9 else 2.0
    return s * x, s * y, s * z


def angle(r: Floats) -> float:
    """How far a rotation turns, in radians."""
    return math.hypot(*log(np.ascontiguousarray(r)))


def nearest(m: Floats) -> Floats:
    """The rotation closest to a 3x3 matrix. Of sum(outer(a, b)), it is the rotation that best takes each b to its a."""
    u, _, vt = np.linalg.svd(m)
    return u * (1.0, 1.0, np.sign(np.linalg.det(u @ vt))) @ vt


def between(source: Floats, target: Floats) -> Floats:
    """The smallest rotation that takes the direction `source` to the direction `target`."""
    (a, b, c), (x, y, z) = source.tolist(), target.tolist()
    axis = b * z - c * y, c * x - a * z, a * y - b * x
    sine, cosine = math.hypot(*axis), a * x + b * y + c * z
    if sine <= 1e-9 * abs(cosine):  # parallel or opposite: any axis across `source` will do
        axis = max((0, c, -b), (-c, 0, a), (b, -a, 0), key=lambda each: math.hypot(*each))
    return exp(np.array(axis) * (math.atan2(sine, cosine) / math.hypot(*axis)))


def wrap(radians: float) -> float:
    """The same angle in [-pi, pi)."""
    return (radians + math.pi) % math.tau - math.pi
