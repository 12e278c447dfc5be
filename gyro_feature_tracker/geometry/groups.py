"""The matrix groups that a pose can live in. Every method takes one element, or a stack of them."""

import math
from abc import ABC, abstractmethod

import numpy as np
from scipy.linalg import expm

from ..arrays import Bools, Floats
from ..compiled import kernel
from . import se3
from .vectors import cross, dot, matrix


class Group(ABC):
    """Poses are square matrices. Their tangent vectors hold the translation first, if there is one."""

    is_spatial = False
    """Whether its poses turn in space, so that they have a tilt."""

    def __init__(self, generators: Floats, translations: int, far: float) -> None:
        self.dof, self.order = generators.shape[:2]
        self.is_translation = np.arange(self.dof) < translations
        self.unknown = np.diag(np.where(self.is_translation, far**2, math.pi**2))
        """The covariance of a change that nothing measured."""
        self._generators = generators
        self._coordinates = np.linalg.pinv(generators.reshape(self.dof, -1))

    def is_measured(self, covariance: Floats) -> Bools:
        """Which of a change's coordinates are known better than `unknown`."""
        return covariance.diagonal() < self.unknown.diagonal()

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

    def blend(self, poses: Floats, first: Floats, second: Floats, shares: Floats) -> Floats:
        """Each pose under a correction on the left, which has given way to a second by some share."""
        forward, backward = first @ poses, second @ poses
        return forward @ self.exp(shares[:, None] * self.log(self.between(forward, backward)))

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
    """Rigid motions. A pose graph spends its time here, so these are compiled."""

    is_spatial = True

    def exp(self, tangents: Floats) -> Floats:
        return _rigid_exps(_stack(tangents, 6)).reshape(*tangents.shape[:-1], 4, 4)

    def log(self, poses: Floats) -> Floats:
        return _rigid_logs(_stack(poses, 4, 4)).reshape(*poses.shape[:-2], 6)

    def inverse(self, a_from_b: Floats) -> Floats:
        return _rigid_inverses(_stack(a_from_b, 4, 4)).reshape(a_from_b.shape)

    def between(self, world_from_a: Floats, world_from_b: Floats) -> Floats:
        return self.inverse(world_from_a) @ world_from_b

    def adjoint(self, poses: Floats) -> Floats:
        return _rigid_adjoints(_stack(poses, 4, 4)).reshape(*poses.shape[:-2], 6, 6)


class _Rotation(Group):
    """The rigid motions that do not translate."""

    is_spatial = True

    def exp(self, tangents: Floats) -> Floats:
        return SE3.exp(np.concatenate((np.zeros(tangents.shape), tangents), axis=-1))[..., :3, :3].copy()

    def log(self, poses: Floats) -> Floats:
        return SE3.log(se3.from_parts(poses))[..., 3:].copy()


def _stack(elements: Floats, *shape: int) -> Floats:
    return np.array(elements, np.float64, order="C").reshape(-1, *shape)


@kernel
def _rigid_exps(twists: Floats) -> Floats:
    poses = np.empty((len(twists), 4, 4))
    for n in range(len(twists)):
        pose = se3.exp(twists[n])
        for k in range(16):
            poses[n, k // 4, k % 4] = pose[k // 4, k % 4]
    return poses


@kernel
def _rigid_logs(poses: Floats) -> Floats:
    twists = np.empty((len(poses), 6))
    for n in range(len(poses)):
        for k, value in enumerate(se3.log(poses[n])):
            twists[n, k] = value
    return twists


@kernel
def _rigid_inverses(poses: Floats) -> Floats:
    """By cofactors. A transpose would triple the rounding error of a rotation each time that a correction is redone."""
    inverses = np.zeros(poses.shape)
    for n in range(len(poses)):
        rows, shift = matrix(poses[n]), se3.translation_of(poses[n])
        scale = 1 / dot(rows[0], cross(rows[1], rows[2]))
        for j in range(3):
            column = cross(rows[(j + 1) % 3], rows[(j + 2) % 3])
            for i in range(3):
                inverses[n, i, j] = scale * column[i]
                inverses[n, i, 3] -= scale * column[i] * shift[j]
        inverses[n, 3, 3] = 1.0
    return inverses


@kernel
def _rigid_adjoints(poses: Floats) -> Floats:
    adjoints = np.zeros((len(poses), 6, 6))
    for n in range(len(poses)):
        for j in range(3):
            axis = poses[n, 0, j], poses[n, 1, j], poses[n, 2, j]
            moment = cross(se3.translation_of(poses[n]), axis)
            for i in range(3):
                adjoints[n, i, j] = adjoints[n, i + 3, j + 3] = axis[i]
                adjoints[n, i, j + 3] = moment[i]
    return adjoints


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
SO3: Group = _Rotation(_turns(3), translations=0, far=0.0)
"""Rotations, as 3x3 matrices."""
SE3: Group = _Rigid(np.concatenate([_units(4, (0, 3), (1, 3), (2, 3)), _turns(4)]), translations=3, far=3.0)
"""Rigid motions, as 4x4 matrices: (translation in metres, rotation)."""
