"""Which matches to believe.

A match that agrees with where the graph already has the frame is believed at once. One that would move the frame is a
proposal: it closes a loop, ends a loss, or is wrong. A proposal counts only if a second registration asks for the same
correction: against another anchor, or of the previous frame.
"""

from collections.abc import Sequence

import numpy as np

from ..arrays import Floats
from .graph import PoseGraph
from .relaxation import gate
from .springs import Spring

_UNEXPLAINED = 0.5
"""A proposal supports another whose correction leaves at most this fraction of its own."""


def agrees(graph: PoseGraph, match: Spring, allowance: Floats) -> bool:
    """Whether a match fits the graph as it is. `allowance` is the covariance of the steps that led to its frame."""
    return _squared_distance(graph, match, graph.poses[match.b], allowance) <= gate(graph.group)


def largest_set(graph: PoseGraph, proposals: Sequence[Spring]) -> list[Spring]:
    """The most proposals of one frame that support one of them, that one included."""
    sets = [[proposal for proposal in proposals if _supports(graph, proposal, hypothesis)] for hypothesis in proposals]
    return max(sets, key=len, default=[])


def _supports(graph: PoseGraph, proposal: Spring, hypothesis: Spring) -> bool:
    corrected, allowance = graph.poses[hypothesis.a] @ hypothesis.a_from_b, hypothesis.covariance(graph.tolerance)
    before, after = (
        _squared_distance(graph, proposal, pose, allowance) for pose in (graph.poses[proposal.b], corrected)
    )
    return after <= _UNEXPLAINED**2 * before


def _squared_distance(graph: PoseGraph, match: Spring, pose: Floats, allowance: Floats) -> float:
    """The squared Mahalanobis distance from where a match puts its frame to `pose`."""
    error = graph.group.log(graph.group.between(graph.poses[match.a] @ match.a_from_b, pose))
    return float(error @ np.linalg.solve(match.covariance(graph.tolerance) + allowance, error))
