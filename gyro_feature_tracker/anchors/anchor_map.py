"""The map: a pose graph of bounded size, whose lasting nodes are anchor frames."""

import copy
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Generic

import numpy as np

from ..alignment.estimator import Estimator, View
from ..alignment.pose_change import PoseChange
from ..arrays import Floats
from . import consensus
from .anchors import Anchors, UsageOrder
from .graph import PoseGraph
from .settings import AnchorSettings
from .springs import Spring

_WINDOW = 6
"""How many nodes that only revisit a place stay in the graph, where their matches can still be rejected."""
_MAX_WAYPOINTS = 30
"""How many nodes without a view stay in the graph, where gravity and later loops can still move them."""
_RECENT_ANCHORS = 4
"""How many of the newest anchors are too new to count against a loop."""
_EXTRA_TRIES = 2
"""How many more anchors are tried for a frame whose proposal has no support."""


@dataclass(frozen=True)
class Query(Generic[View]):
    """A frame's view, and the frame before it, for a supporting match."""

    view: View
    previous: View | None
    step: PoseChange | None
    """previous_from_this"""


class AnchorMap(Generic[View]):
    """Places frames among the anchors."""

    def __init__(self, estimator: Estimator[View], graph: PoseGraph) -> None:
        self.graph = graph
        self.anchors = Anchors(estimator)
        self._proposals: list[Spring] = []
        """The newest node's matches that disagree with the graph."""
        self._estimator = estimator
        self._waypoints = UsageOrder()
        self._was_matched = False
        self._visits: deque[int] = deque()

    def draft(self) -> "AnchorMap[View]":
        """A copy in which a frame can be placed without changing this map."""
        other = copy.copy(self)
        other.graph = self.graph.copy()
        return other

    def place(
        self, step: Spring, allowance: Floats, query: Query[View] | None, up: Floats | None, budget: int
    ) -> list[Spring]:
        """Add the node at the end of a step, register its view, and solve. Return the matches that are believed.

        Args:
            step: From the newest node.
            allowance: The covariance of the part of the step that was measured.
            query: None where there is nothing to register.
            up: The evidence of gravity since the newest node, as `PoseGraph.add_up` takes it.
            budget: How many nearby anchors to try.
        """
        self.graph.extend(step)
        if up is not None:
            self.graph.add_up(step.b, up)
        self._proposals = []
        inliers: list[Spring] = []
        if query is not None and self.anchors.by_node:
            for anchor, guess in self._candidates(query.view, budget, inliers):
                if change := self._estimator.register(self.anchors.by_node[anchor].view, query.view, guess):
                    match = Spring.measured(self.graph.group, anchor, step.b, change, is_match=True)
                    (inliers if consensus.agrees(self.graph, match, allowance) else self._proposals).append(match)
            self._match_previous_frame(query)
        accepted = self._close_loop(inliers)
        if not accepted and (inliers or up is not None):
            self.graph.solve(inliers)
        return inliers + accepted

    def settle(
        self, stamp_ns: int, view: View | None, matches: list[Spring], settings: AnchorSettings
    ) -> Iterator[tuple[int, int, Floats]]:
        """Keep the newest node if it shows a new place. Yield (node, parent, parent_from_node) for each that leaves."""
        node = self.graph.newest
        for match in matches:
            self.anchors.usage.use(match.a)
        is_known, self._was_matched = self._is_known_place(matches + self._proposals, settings.spacing), bool(matches)
        if is_known:
            self._visits.append(node)
        elif view is None or not self.anchors.add(node, stamp_ns, view):
            self._waypoints.add(node)
        leaving = list(self.anchors.evict(settings.max_count, settings.max_memory * 1e6))
        if len(self._visits) > _WINDOW:
            leaving.append(self._visits.popleft())
        if len(self._waypoints) > _MAX_WAYPOINTS:
            leaving.append(self._waypoints.thin())
        for old in leaving:
            if old not in (0, node):
                yield old, *self.graph.remove(old, self.graph.poses.keys() - self._visits)
            elif old:
                self._waypoints.add(old)

    def _is_known_place(self, matches: list[Spring], spacing: float) -> bool:
        """Near one anchor, or between two. Asking more would let each lap leave a few more anchors."""
        changes = {match.a: match.a_from_b for match in matches}
        if self.anchors.by_node and (matches or self._was_matched):  # one failed registration proves nothing
            changes = self.anchors.by_pose(self.graph.poses, self.graph.poses[self.graph.newest]) | changes
        separations = sorted(map(self._estimator.separation, changes.values()))
        return any(separation < reach * spacing for separation, reach in zip(separations, (1, 1.5), strict=False))

    def _candidates(self, view: View, budget: int, inliers: list[Spring]) -> Iterator[tuple[int, Floats]]:
        """The anchors to try, each with a guess. What comes next depends on how the earlier ones fared."""
        node, same_place = self.graph.newest, self.graph.group.identity()
        guesses = self.anchors.by_pose(self.graph.poses, self.graph.poses[node])
        alike = self.anchors.by_appearance(view)
        tried = list(guesses)[:budget]
        yield from ((anchor, guesses[anchor]) for anchor in tried)

        # The pose may be wrong: after a loss, or at the end of a long loop. Appearance does not depend on it.
        found = {match.a for match in inliers + self._proposals}
        for anchor in [a for a in alike[: 1 if found else budget] if a not in found and not (found and a in guesses)]:
            tried.append(anchor)
            yield anchor, same_place

        for _ in range(_EXTRA_TRIES):
            consensus_set = consensus.largest_set(self.graph, self._proposals)
            if len(consensus_set) != 1:
                return
            guesses = self.anchors.by_pose(
                self.graph.poses, self.graph.poses[consensus_set[0].a] @ consensus_set[0].a_from_b
            )
            for anchor in [a for a in guesses if a not in tried][:1]:
                tried.append(anchor)
                yield anchor, guesses[anchor]

    def _match_previous_frame(self, query: Query[View]) -> None:
        """Where a proposal stands alone, add what its anchor makes of the previous frame."""
        consensus_set, group, step = consensus.largest_set(self.graph, self._proposals), self.graph.group, query.step
        if len(consensus_set) != 1 or step is None or query.previous is None:
            return
        anchor, guess = consensus_set[0].a, consensus_set[0].a_from_b @ np.linalg.inv(step.earlier_from_later)
        if change := self._estimator.register(self.anchors.by_node[anchor].view, query.previous, guess):
            covariance = group.carry(change.covariance, step.earlier_from_later) + step.covariance
            change = PoseChange(change.earlier_from_later @ step.earlier_from_later, covariance)
            self._proposals.append(Spring.measured(group, anchor, consensus_set[0].b, change, is_match=True))

    def _close_loop(self, inliers: list[Spring]) -> list[Spring]:
        """Close the loop that two proposals ask for, if the graph can bear it. Return the proposals that went in."""
        consensus_set = consensus.largest_set(self.graph, self._proposals)
        if len(consensus_set) < 2:
            return []
        # The newest anchors have drifted along with the frame, so only older ones can speak against a loop.
        against = {match.a for match in inliers}.difference(list(self.anchors.by_node)[-_RECENT_ANCHORS:])
        supporters = len({proposal.a for proposal in consensus_set})
        closed = (
            self.graph.closed(consensus_set + inliers, is_contested=bool(against))
            if supporters > len(against)
            else None
        )
        if closed is None and not inliers and supporters > 1:
            closed = self.graph.with_weak_step(self.graph.newest).closed(consensus_set)  # two anchors outweigh one step
        if closed is None:
            self._proposals = []  # the place only looks like those anchors, so it needs one of its own
            return []
        self.graph = closed
        return consensus_set
