"""Gauss-Newton on a system of springs: the paper's equation 11, with the group's log and the inverse covariances."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.linalg import splu
from scipy.special import chdtri

from ..arrays import Floats
from ..geometry.groups import Group
from .springs import Spring

_MAX_ITERATIONS = 8
_CONVERGED = 1.0
"""A step that lowers the cost by less than this has moved the poses by less than one standard deviation."""
_ROOT_STIFFNESS = 1e10


def gate(group: Group) -> float:
    """The squared Mahalanobis distance that a right measurement exceeds once in a thousand times."""
    return float(chdtri(group.dof, 1e-3))


class Relaxation:
    """One solve. Increments multiply on the right, and the first pose is fixed in all that gravity does not show."""

    def __init__(self, group: Group, nodes: Sequence[int], springs: Sequence[Spring], ups: Floats, tolerance: float):
        self._group, self._ups, self._gate = group, ups, gate(group)
        row = {node: index for index, node in enumerate(nodes)}
        self._a, self._b = np.array([(row[s.a], row[s.b]) for s in springs], np.int64).reshape(-1, 2).T
        self._changes = np.array([s.a_from_b for s in springs]).reshape(-1, group.order, group.order)
        noise, systematic = np.array([s.noise for s in springs]), np.array([s.systematic for s in springs])
        self._stiffness = np.linalg.inv((noise + tolerance**2 * systematic).reshape(-1, group.dof, group.dof))
        self._is_match = np.array([s.is_match for s in springs], bool)

    def run(self, poses: Floats, trusted: int) -> tuple[Floats, Floats, float]:
        """The best poses, the last one's covariance, and the cost. The last `trusted` springs cannot be outvoted."""
        dof, robust = self._group.dof, self._is_match.copy()
        robust[len(robust) - trusted :] = False
        for _ in range(_MAX_ITERATIONS):
            blocks, rows, columns, pull, cost = self._linearize(poses, robust)
            offsets = np.arange(dof)
            cells = np.broadcast_arrays(
                rows[:, None, None] * dof + offsets[:, None], columns[:, None, None] * dof + offsets
            )
            hessian = coo_matrix((blocks.ravel(), (cells[0].ravel(), cells[1].ravel()))).tocsc()
            factors = splu(hessian, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
            step = factors.solve(pull.ravel())
            poses = poses @ self._group.exp(step.reshape(-1, dof))
            gain = float(step @ pull.ravel())
            if gain < _CONVERGED:
                break
        covariance = factors.solve(np.eye(pull.size, dof, dof - pull.size))[-dof:]
        return poses, (covariance + covariance.T) / 2, cost - gain

    def weights(self, poses: Floats) -> Floats:
        """How much each spring counts: 1, or less for a match that the others outvote."""
        squares = self._residuals(poses)[2]
        return np.where(self._is_match, self._gate / np.maximum(squares, self._gate), 1.0)

    def _residuals(self, poses: Floats) -> tuple[Floats, Floats, Floats]:
        """Each spring's b_from_a, its stretch in b's axes, and the squared Mahalanobis length of that."""
        b_from_a = self._group.between(poses[self._b], poses[self._a])
        stretch = -self._group.log(b_from_a @ self._changes)
        return b_from_a, stretch, np.einsum("ni,nij,nj->n", stretch, self._stiffness, stretch)

    def _linearize(self, poses: Floats, robust: np.ndarray) -> tuple[Floats, np.ndarray, np.ndarray, Floats, float]:
        """The Hessian's blocks with their rows and columns, the negative gradient, and the cost."""
        b_from_a, stretch, squares = self._residuals(poses)
        excess = np.where(robust, np.maximum(squares / self._gate, 1.0), 1.0)
        cost = float(np.sum(squares / excess + self._gate * np.log(excess)))
        stiffness = self._stiffness / excess[:, None, None]
        by_a = -self._group.adjoint(b_from_a)  # the stretch's Jacobian by a; by b it is the identity
        across = by_a.swapaxes(1, 2) @ stiffness
        own, pull, tilt_cost = self._gravity(poses)
        np.subtract.at(pull, self._a, np.einsum("nij,nj->ni", across, stretch))
        np.subtract.at(pull, self._b, np.einsum("nij,nj->ni", stiffness, stretch))
        np.add.at(own, self._a, across @ by_a)
        np.add.at(own, self._b, stiffness)
        nodes = np.arange(len(poses))
        blocks = np.concatenate([own, across, across.swapaxes(1, 2)])
        rows, columns = np.concatenate([nodes, self._a, self._b]), np.concatenate([nodes, self._b, self._a])
        return blocks, rows, columns, pull, cost + tilt_cost

    def _gravity(self, poses: Floats) -> tuple[Floats, Floats, float]:
        """What acts on each node alone: diagonal blocks, negative gradient and cost."""
        dof = self._group.dof
        blocks, pull = np.zeros((len(poses), dof, dof)), np.zeros((len(poses), dof))
        blocks[0] = _ROOT_STIFFNESS * np.eye(dof)
        information = np.linalg.norm(self._ups, axis=1)
        if not information.any():
            return blocks, pull, 0.0
        vertical = poses[:, 2, :3]
        axis = np.cross(self._ups, vertical)
        sine = np.linalg.norm(axis, axis=1)
        tilt = np.arctan2(sine, np.sum(self._ups * vertical, axis=1))
        level = np.eye(3) - vertical[:, :, None] * vertical[:, None, :]
        blocks[0, -3:, -3:] = _ROOT_STIFFNESS * np.outer(vertical[0], vertical[0])
        blocks[:, -3:, -3:] += information[:, None, None] * level
        pull[:, -3:] = axis * (information * tilt / np.maximum(sine, 1e-300))[:, None]
        return blocks, pull, float(information @ tilt**2)
