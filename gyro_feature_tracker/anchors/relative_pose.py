"""The edges of the pose graph: each measures one pose relative to another."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.special import chdtri

from ..arrays import Floats
from ..geometry.groups import Group
from ..geometry.pose_change import PoseChange

# Systematic error, in standard deviations for each unit of tolerance. Steps share theirs, so it adds up faster.
_STEP_SYSTEMATIC, _MATCH_SYSTEMATIC = 100.0, 30.0
_LOOSER = 100.0


@dataclass(slots=True, eq=False)
class RelativePoseFactor:
    """A measured change from node `a` to node `b`.

    Estimators know their noise but not their systematic errors, such as a wrong focal length. Those grow with the size
    of the change, and show only when a loop closes. The graph learns one `tolerance` from its loops, and each factor's
    covariance is `noise + tolerance**2 * systematic`.
    """

    a: int
    b: int
    a_from_b: Floats
    noise: Floats
    systematic: Floats
    is_match: bool
    """It rests on a registration against an anchor, and so may be outvoted."""
    change: PoseChange | None = None
    """As it was measured."""

    @classmethod
    def measured(cls, group: Group, a: int, b: int, change: PoseChange, *, is_match: bool) -> "RelativePoseFactor":
        """The factor of a match, or of the steps from one node to the next."""
        squares, shifts = group.log(change.earlier_from_later) ** 2, group.is_translation
        size = np.diag(np.where(shifts, squares[shifts].sum(), squares[~shifts].sum()))
        noise = change.covariance + 1e-14 * np.eye(group.dof)
        systematic = size + (_MATCH_SYSTEMATIC if is_match else _STEP_SYSTEMATIC) ** 2 * noise
        return cls(a, b, change.earlier_from_later, noise, systematic, is_match, change)

    @classmethod
    def gauge(cls, a: int, b: int, a_from_b: Floats, covariance: Floats) -> "RelativePoseFactor":
        """A factor that measures nothing, and only keeps two nodes from floating apart."""
        return cls(a, b, a_from_b, covariance, np.zeros_like(covariance), is_match=False)

    @classmethod
    def unmeasured(cls, group: Group, a: int, b: int, a_from_b: Floats) -> "RelativePoseFactor":
        """In place of a step that was cut. One from the map's frame gives way even to steps that are not measured."""
        return cls.gauge(a, b, a_from_b, group.unknown * (_LOOSER if a < 0 else 1.0))

    def covariance(self, tolerance: float) -> Floats:
        """The covariance of the change, in b's axes."""
        return self.noise + tolerance**2 * self.systematic

    def other(self, node: int) -> int:
        """The node at the other end."""
        return self.a + self.b - node

    def leaving(self, node: int, group: Group) -> "RelativePoseFactor":
        """The same factor, turned if need be so that it starts at `node`."""
        if node == self.a:
            return self
        b_from_a = group.inverse(self.a_from_b)
        noise, systematic = group.carry(np.array([self.noise, self.systematic]), b_from_a)
        return RelativePoseFactor(self.b, self.a, b_from_a, noise, systematic, self.is_match)

    def weakened(self, weight: float) -> "RelativePoseFactor":
        """The same factor with `weight` times the information."""
        return replace(self, noise=self.noise / weight, systematic=self.systematic / weight)

    def composed(self, then: "RelativePoseFactor", group: Group) -> "RelativePoseFactor":
        """One factor for this one and the one that starts where it ends."""
        noise, systematic = group.carry(np.array([self.noise, self.systematic]), then.a_from_b)
        change, is_match = self.a_from_b @ then.a_from_b, self.is_match or then.is_match
        return RelativePoseFactor(self.a, then.b, change, noise + then.noise, systematic + then.systematic, is_match)

    def fused(self, other: "RelativePoseFactor", group: Group, tolerance: float) -> "RelativePoseFactor":
        """One factor for two that join the same nodes in the same direction."""
        mine = self.covariance(tolerance)
        gain = np.linalg.solve(mine + other.covariance(tolerance), mine).T
        rest = np.eye(group.dof) - gain
        change = self.a_from_b @ group.exp(gain @ group.log(group.between(self.a_from_b, other.a_from_b)))
        noise = rest @ self.noise @ rest.T + gain @ other.noise @ gain.T
        systematic = rest @ self.systematic @ rest.T + gain @ other.systematic @ gain.T
        return RelativePoseFactor(self.a, self.b, change, noise, systematic, self.is_match and other.is_match)


@cache
def gate(group: Group) -> float:
    """The squared Mahalanobis distance that a right measurement exceeds once in a thousand times."""
    return float(chdtri(group.dof, 1e-3))


def squared_distance(error: Floats, covariance: Floats) -> float:
    """Mahalanobis'."""
    return float(error @ np.linalg.solve(covariance, error))
