"""Rigid motions as 4x4 matrices. A twist is (translation, rotation). The kernels can be called from other kernels."""

import math

import numpy as np

from ..arrays import Floats
from ..compiled import kernel
from . import so3


@kernel
def _quadratic_in_hat(w: Floats, a: float, b: float, x: float, y: float, z: float) -> tuple[float, float, float]:
    """(I + a hat(w) + b hat(w)^2) applied to (x, y, z)."""
    cx, cy, cz = w[1] * z - w[2] * y, w[2] * x - w[0] * z, w[0] * y - w[1] * x
    return (
        x + a * cx + b * (w[1] * cz - w[2] * cy),
        y + a * cy + b * (w[2] * cx - w[0] * cz),
        z + a * cz + b * (w[0] * cy - w[1] * cx),
    )


@kernel
def exp(twist: Floats) -> Floats:
    """The motion that a constant twist makes in unit time."""
    w = twist[3:]
    theta = math.sqrt(w[0] ** 2 + w[1] ** 2 + w[2] ** 2)
    a, b = ((1 - math.cos(theta)) / theta**2, (theta - math.sin(theta)) / theta**3) if theta > 1e-4 else (1 / 2, 1 / 6)
    x, y, z = _quadratic_in_hat(w, a, b, twist[0], twist[1], twist[2])
    r = so3.exp(w)
    return np.array(
        (
            (r[0, 0], r[0, 1], r[0, 2], x),
            (r[1, 0], r[1, 1], r[1, 2], y),
            (r[2, 0], r[2, 1], r[2, 2], z),
            (0.0, 0.0, 0.0, 1.0),
        )
    )


@kernel
def log(m: Floats) -> Floats:
    """The twist of a motion, which turns by at most pi."""
    w = so3.log(np.array(((m[0, 0], m[0, 1], m[0, 2]), (m[1, 0], m[1, 1], m[1, 2]), (m[2, 0], m[2, 1], m[2, 2]))))
    theta = math.sqrt(w[0] ** 2 + w[1] ** 2 + w[2] ** 2)
    b = (1 - theta / 2 / math.tan(theta / 2)) / theta**2 if theta > 1e-4 else 1 / 12
    x, y, z = _quadratic_in_hat(w, -0.5, b, m[0, 3], m[1, 3], m[2, 3])
    return np.array((x, y, z, w[0], w[1], w[2]))


def from_parts(rotation: Floats, translation: Floats | float = 0.0) -> Floats:
    """The motions (..., 4, 4) with these rotations (..., 3, 3) and translations (..., 3)."""
    motion = np.zeros((*rotation.shape[:-2], 4, 4))
    motion[..., :3, :3], motion[..., :3, 3], motion[..., 3, 3] = rotation, translation, 1.0
    return motion
