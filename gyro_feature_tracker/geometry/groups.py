"""The matrix groups that a pose can live in. Every method takes one element, or a stack of them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from scipy.linalg import expm

from ..arrays import Floats
from . import se3, so3


class Group(ABC):
    """Poses are square matrices. Their tangent vectors hold the translation first, if there is one."""

    def __init__(self, generators: Floats, translations: int, far: float) -> None:
        self.dof, self.order = generators.shape[:2]
        self.is_translation = np.arange(self.dof) < translations
        self.unknown = np.diag(np.where(self.is_translation, far**2, math.pi**2))
        """The covariance of a change that nothing measured."""
        self._generators = generators
        self._coordinates = np.linalg.pinv(generators.reshape(self.dof, -1))

    @abstractmethod
    def exp(self, tangents: Floats) -> Floats:
        """(..., dof) to (..., order, order)."""

    @abstractmethod
    def log(self, poses: Floats) -> Floats:
        """(..., order, order) to (..., dof)."""

    def identity(self) -> Floats:
        """The pose that changes nothing."""
        return np.eye(self.order)

    def inverse(self, a_from_b: Floats) -> Floats:
        """b_from_a."""
        return np.asarray(np.linalg.inv(a_from_b), np.float64)

    def between(self, world_from_a: Floats, world_from_b: Floats) -> Floats:
        """a_from_b."""
        return np.asarray(np.linalg.solve(world_from_a, world_from_b), np.float64)

    def adjoint(self, poses: Floats) -> Floats:
        """The (..., dof, dof) matrices A for which pose @ exp(v) = exp(A v) @ pose."""
        moved = poses[..., None, :, :] @ self._generators @ np.linalg.inv(poses)[..., None, :, :]
        return self._vee(moved).swapaxes(-1, -2)

    def carry(self, covariance: Floats, a_from_b: Floats) -> Floats:
        """The covariance of a pose a, restated for the pose b that is rigidly attached to it."""
        adjoint = self.adjoint(self.inverse(a_from_b))
        return adjoint @ covariance @ adjoint.T

    def _hat(self, tangents: Floats) -> Floats:
        return np.tensordot(tangents, self._generators, 1)

    def _vee(self, matrices: Floats) -> Floats:
        return matrices.reshape(*matrices.shape[:-2], self.order**2) @ self._coordinates


class _Translation(Group):
    def exp(self, tangents: Floats) -> Floats:
        return self.identity() + self._hat(tangents)

    def log(self, poses: Floats) -> Floats:
        return poses[..., :-1, -1].copy()


class _Affine(Group):
    _HALVINGS = 6

    def exp(self, tangents: Floats) -> Floats:
        return expm(self._hat(tangents))

    def log(self, poses: Floats) -> Floats:
        """Square roots bring M near the identity, where 2 atanh((M - I) / (M + I)) is a short series."""
        for _ in range(self._HALVINGS):
            poses = self._square_root(poses)
        ratio = np.linalg.solve(poses + self.identity(), poses - self.identity())
        series = sum(np.linalg.matrix_power(ratio, power) / power for power in (1, 3, 5))
        return self._vee(np.asarray(series)) * 2.0 ** (self._HALVINGS + 1)

    @staticmethod
    def _square_root(poses: Floats) -> Floats:
        linear, root = poses[..., :2, :2], poses.copy()
        scale = np.sqrt(np.linalg.det(linear))[..., None, None]
        trace = np.trace(linear, axis1=-2, axis2=-1)[..., None, None]
        root[..., :2, :2] = (linear + scale * np.eye(2)) / np.sqrt(trace + 2 * scale)
        root[..., :2, 2:] = np.linalg.solve(root[..., :2, :2] + np.eye(2), poses[..., :2, 2:])
        return root


class _Rigid(Group):
    """Rotations of space, with or without translation."""

    def exp(self, tangents: Floats) -> Floats:
        return _each(se3.exp if self.dof == 6 else so3.exp, tangents, 1, (self.order, self.order))

    def log(self, poses: Floats) -> Floats:
        return _each(se3.log if self.dof == 6 else so3.log, poses, 2, (self.dof,))


def _each(function: Callable[[Floats], Floats], stack: Floats, rank: int, shape: tuple[int, ...]) -> Floats:
    """Apply a function of arrays of `rank` axes, whose results have `shape`, over the leading axes of a stack."""
    stack = np.array(stack, np.float64, order="C")
    if stack.ndim == rank:
        return function(stack)
    results = [function(one) for one in stack.reshape(-1, *stack.shape[-rank:])]
    return np.array(results).reshape(*stack.shape[:-rank], *shape)


def _units(order: int, *cells: tuple[int, int]) -> Floats:
    """One matrix for each cell, with a 1 there."""
    return np.array([np.outer(np.eye(order)[row], np.eye(order)[column]) for row, column in cells])


def _turns(order: int) -> Floats:
    halves = _units(order, (2, 1), (0, 2), (1, 0))
    return halves - halves.swapaxes(1, 2)


TRANSLATION: Group = _Translation(_units(3, (0, 2), (1, 2)), translations=2, far=1000.0)
"""Shifts of the image plane, in pixels, as 3x3 matrices."""
AFFINE: Group = _Affine(_units(3, (0, 2), (1, 2), (0, 0), (0, 1), (1, 0), (1, 1)), translations=2, far=1000.0)
"""Affine maps of the image plane that do not mirror it: (shift, linear part by rows)."""
SO3: Group = _Rigid(_turns(3), translations=0, far=0.0)
"""Rotations, as 3x3 matrices."""
SE3: Group = _Rigid(np.concatenate([_units(4, (0, 3), (1, 3), (2, 3)), _turns(4)]), translations=3, far=3.0)
"""Rigid motions, as 4x4 matrices: (translation in metres, rotation)."""
