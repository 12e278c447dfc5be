"""Which matches to believe.

A match that agrees with where the graph already has the frame is believed at once. One that would move the frame is a
claim: it closes a loop, ends a loss, or is wrong. A claim counts only if a second registration asks for the same
correction: against another anchor, or of the previous frame.
"""

from collections.abc import Sequence

import numpy as np

from ..arrays import Floats
from .graph import PoseGraph
from .relaxation import gate
from .springs import Spring

_UNEXPLAINED = 0.5
"""A claim supports another whose correction leaves at most this fraction of its own."""


def agrees(graph: PoseGraph, match: Spring, leeway: Floats) -> bool:
    """Whether a match fits the graph as it stands, given the covariance `leeway` of the steps that led to its frame."""
    return _misfit(graph, match, graph.poses[match.b], leeway) <= gate(graph.group)


def largest_party(graph: PoseGraph, claims: Sequence[Spring]) -> list[Spring]:
    """The most claims of one frame that support one of them, that one included."""
    parties = [[claim for claim in claims if _supports(graph, claim, leader)] for leader in claims]
    return max(parties, key=len, default=[])


def _supports(graph: PoseGraph, claim: Spring, leader: Spring) -> bool:
    corrected, leeway = graph.poses[leader.a] @ leader.a_from_b, leader.covariance(graph.slack)
    before, after = (_misfit(graph, claim, pose, leeway) for pose in (graph.poses[claim.b], corrected))
    return after <= _UNEXPLAINED**2 * before


def _misfit(graph: PoseGraph, match: Spring, pose: Floats, leeway: Floats) -> float:
    """The squared Mahalanobis distance from where a match puts its frame to `pose`."""
    error = graph.group.log(graph.group.between(graph.poses[match.a] @ match.a_from_b, pose))
    return float(error @ np.linalg.solve(match.covariance(graph.slack) + leeway, error))
