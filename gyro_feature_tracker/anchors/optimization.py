"""Gauss-Newton on the pose graph: the paper's equation 11, with the group's log and the inverse covariances."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.linalg import splu

from ..arrays import Floats, Ints
from ..geometry.groups import Group
from .relative_pose import RelativePoseFactor, gate

_MAX_ITERATIONS = 8
_LINEAR = 0.02
"""A step that is shorter than this about every axis of rotation needs no other after it."""
_MAX_DENSE = 100
"""Unknowns."""


class PoseGraphOptimization:
    """One solve. Increments multiply on the right, and the factors' ends that are not `free` hold the rest in place."""

    def __init__(
        self, group: Group, free: Collection[int], factors: Sequence[RelativePoseFactor], tolerance: float
    ) -> None:
        self._group, self._gate, self._count = group, gate(group), len(free)
        self._rows = rows = {node: row for row, node in enumerate(free)}
        ends = [rows.setdefault(node, len(rows)) for factor in factors for node in (factor.a, factor.b)]
        self._a, self._b = np.array(ends, np.int64).reshape(-1, 2).T
        self._changes = np.array([each.a_from_b for each in factors])
        noise, systematic = np.array([each.noise for each in factors]), np.array([each.systematic for each in factors])
        self._information = np.linalg.inv(noise + tolerance**2 * systematic)
        self._is_match = np.array([each.is_match for each in factors], bool)

    def run(self, start: Mapping[int, Floats], ups: Mapping[int, Floats], trusted: int = 0) -> dict[int, Floats]:
        """The best poses of the free nodes.

        Args:
            start: The pose of every node.
            ups: Evidence of gravity: vectors that point up in their nodes' axes, and are 1 / variance long.
            trusted: How many factors at the end of the list cannot be outvoted.
        """
        group, count, free = self._group, self._count, list(self._rows)[: self._count]
        poses, robust = np.array([start[node] for node in self._rows]), self._is_match.copy()
        robust[len(robust) - trusted :] = False
        evidence = np.array([ups.get(node, (0.0, 0.0, 0.0)) for node in free]) if ups else None
        for _ in range(_MAX_ITERATIONS):
            b_from_a, residuals, squares = self._residuals(poses)
            weights = np.where(robust, self._weights(squares), 1.0)
            step = self._step(b_from_a, residuals, weights, _gravity(poses[:count], evidence, group.dof))
            poses[:count] = poses[:count] @ group.exp(step)
            if np.abs(step[:, ~group.is_translation]).max(initial=0) < _LINEAR and weights.min() == 1:
                break
            if np.abs(self._residuals(poses)[2] - squares) @ weights < self._gate:
                break
        return dict(zip(free, poses, strict=False))

    def weights(self, poses: Mapping[int, Floats]) -> Floats:
        """How much each factor counts: 1, or less for a match that the others outvote."""
        squares = self._residuals(np.array([poses[node] for node in self._rows]))[2]
        return np.where(self._is_match, self._weights(squares), 1.0)

    def _weights(self, squares: Floats) -> Floats:
        return self._gate / np.maximum(squares, self._gate)

    def _residuals(self, poses: Floats) -> tuple[Floats, Floats, Floats]:
        """Each factor's b_from_a, its residual in b's axes, and the squared Mahalanobis length of that."""
        b_from_a = self._group.between(poses[self._b], poses[self._a])
        residuals = -self._group.log(b_from_a @ self._changes)
        return b_from_a, residuals, np.einsum("ni,nij,nj->n", residuals, self._information, residuals)

    def _step(self, b_from_a: Floats, residuals: Floats, weights: Floats, gravity: Floats) -> Floats:
        count, dof, a, b = self._count, self._group.dof, self._a, self._b
        information = self._information * weights[:, None, None]
        by_a = -self._group.adjoint(b_from_a)  # the residual's Jacobian by a; by b it is the identity
        across = by_a.swapaxes(1, 2) @ information
        own = np.zeros((len(self._rows), dof, dof + 1))  # a node's diagonal block, and then its gradient
        own[:count] = gravity
        np.add.at(own, a, across @ np.concatenate((by_a, residuals[:, :, None]), axis=2))
        np.add.at(own, b, np.concatenate((information, information @ residuals[:, :, None]), axis=2))
        inner, nodes = (a < count) & (b < count), np.arange(count)
        blocks = np.concatenate([own[:count, :, :dof], across[inner], across[inner].swapaxes(1, 2)])
        rows, columns = np.concatenate([nodes, a[inner], b[inner]]), np.concatenate([nodes, b[inner], a[inner]])
        return _solve(blocks, rows, columns, -own[:count, :, dof])


def _gravity(poses: Floats, ups: Floats | None, dof: int) -> Floats:
    """The gravity factor of each node: its diagonal block, and then its gradient."""
    own = np.zeros((len(poses), dof, dof + 1))
    if ups is not None:
        vertical, information = poses[:, 2, :3], np.linalg.norm(ups, axis=1)[:, None, None]
        own[:, -3:, -4:-1] = information * (np.eye(3) - vertical[:, :, None] * vertical[:, None, :])
        own[:, -3:, -1] = vertical[:, (1, 2, 0)] * ups[:, (2, 0, 1)] - vertical[:, (2, 0, 1)] * ups[:, (1, 2, 0)]
    return own


def _solve(blocks: Floats, rows: Ints, columns: Ints, right_side: Floats) -> Floats:
    """With the symmetric matrix that is the sum of these blocks."""
    size, offsets = right_side.size, np.arange(right_side.shape[1])
    down, across = np.broadcast_arrays(
        rows[:, None, None] * len(offsets) + offsets[:, None], columns[:, None, None] * len(offsets) + offsets
    )
    if size <= _MAX_DENSE:
        dense = np.bincount((down * size + across).ravel(), blocks.ravel(), size * size).reshape(size, size)
        return np.asarray(np.linalg.solve(dense, right_side.ravel()), np.float64).reshape(right_side.shape)
    hessian = coo_matrix((blocks.ravel(), (down.ravel(), across.ravel()))).tocsc()
    lu = splu(hessian, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    return np.asarray(lu.solve(right_side.ravel())).reshape(right_side.shape)
