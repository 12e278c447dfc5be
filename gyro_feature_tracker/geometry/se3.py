"""Rigid motions as 4x4 matrices. A twist is (translation, rotation). The kernels can be called from other kernels."""

import math

import numpy as np

from ..arrays import Floats
from ..compiled import inline_kernel, kernel
from . import so3
from .vectors import Matrix, Vector, cross, dot, matrix, plus, put_matrix, vector


@kernel
def _quadratic_in_hat(w: Vector, a: float, b: float, v: Vector) -> Vector:
    """(I + a hat(w) + b hat(w)^2) v."""
    return plus(plus(v, a, cross(w, v)), b, cross(w, cross(w, v)))


@kernel
def exp(twist: Floats) -> Floats:
    """The motion that a constant twist makes in unit time."""
    w = vector(twist, 3)
    theta = math.sqrt(dot(w, w))
    a, b = ((1 - math.cos(theta)) / theta**2, (theta - math.sin(theta)) / theta**3) if theta > 1e-4 else (1 / 2, 1 / 6)
    return motion_of(so3.exp_of(w), _quadratic_in_hat(w, a, b, vector(twist, 0)))


@kernel
def log(m: Floats) -> Floats:
    """The twist of a motion, which turns by at most pi."""
    w = so3.log_of(matrix(m))
    theta = math.sqrt(dot(w, w))
    b = (1 - theta / 2 / math.tan(theta / 2)) / theta**2 if theta > 1e-4 else 1 / 12
    return np.array(_quadratic_in_hat(w, -0.5, b, translation_of(m)) + w)


@kernel
def motion_of(rotation: Matrix, translation: Vector) -> Floats:
    """`from_parts` of tuples."""
    motion = np.zeros((4, 4))
    put_matrix(motion, rotation)
    (motion[0, 3], motion[1, 3], motion[2, 3]), motion[3, 3] = translation, 1.0
    return motion


@inline_kernel
def translation_of(m: Floats) -> Vector:
    """As a tuple."""
    return m[0, 3], m[1, 3], m[2, 3]


def from_parts(rotation: Floats, translation: Floats | float = 0.0) -> Floats:
    """The motions (..., 4, 4) with these rotations (..., 3, 3) and translations (..., 3)."""
    motion = np.zeros((*rotation.shape[:-2], 4, 4))
    motion[..., :3, :3], motion[..., :3, 3], motion[..., 3, 3] = rotation, translation, 1.0
    return motion
