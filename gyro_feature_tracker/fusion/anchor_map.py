"""The map: a pose graph of bounded size, whose lasting nodes are anchor frames."""

import copy
from collections import deque
from collections.abc import Iterator
from typing import Generic

from ..alignment.estimator import Estimator, View
from ..arrays import Floats
from . import votes
from .anchors import Anchors, Roster
from .graph import PoseGraph
from .settings import AnchorSettings
from .springs import Spring

_WINDOW = 6
"""How many nodes that only revisit a place stay in the graph, where their matches can still be outvoted."""
_MAX_WAYPOINTS = 30
"""How many nodes without a view stay in the graph, where gravity and later loops can still move them."""
_SECOND_OPINIONS = 2
"""How many more anchors are tried for a frame whose claim has no support."""


class AnchorMap(Generic[View]):
    """Places frames among the anchors."""

    def __init__(self, estimator: Estimator[View], graph: PoseGraph) -> None:
        self.graph = graph
        self.anchors = Anchors(estimator)
        self.claims: list[Spring] = []
        """Matches of the latest nodes that wait for support."""
        self._estimator = estimator
        self._waypoints = Roster()
        self._visits: deque[int] = deque()

    def draft(self) -> "AnchorMap[View]":
        """A copy in which a frame can be placed without changing this map."""
        other = copy.copy(self)
        other.graph = self.graph.copy()
        return other

    def place(
        self, step: Spring, leeway: Floats, view: View | None, up: Floats | None, budget: int, quorum: int = 2
    ) -> list[Spring]:
        """Add the node at the end of a step, register its view, and solve. Return the node's matches that are believed.

        Args:
            step: From the newest node.
            leeway: The covariance of the part of the step that was measured.
            view: None where there is nothing to register.
            up: The evidence of gravity since the newest node, as `PoseGraph.add_up` takes it.
            budget: How many nearby anchors to try.
            quorum: How many claims close a loop.
        """
        self.graph.extend(step)
        if up is not None:
            self.graph.add_up(step.b, up)
        self.claims = [claim for claim in self.claims if claim.a in self.graph.poses and claim.b == step.a]
        agreeing: list[Spring] = []
        if view is not None and self.anchors.by_node:
            for anchor, guess in self._candidates(view, budget, agreeing):
                change = self._estimator.register(self.anchors.by_node[anchor].view, view, guess)
                if change is not None:
                    match = Spring.measured(self.graph.group, anchor, step.b, change, is_match=True)
                    (agreeing if votes.agrees(self.graph, match, leeway) else self.claims).append(match)
        elected = self._vote(agreeing, quorum)
        if not elected and (agreeing or up is not None):
            self.graph.solve(agreeing)
        return [match for match in agreeing + elected if match.b == step.b]

    def settle(
        self, stamp_ns: int, view: View | None, matches: list[Spring], settings: AnchorSettings
    ) -> Iterator[tuple[int, int, Floats]]:
        """Keep the newest node if it shows a new place. Yield (node, parent, parent_from_node) for each that leaves."""
        node = self.graph.newest
        for match in matches:
            self.anchors.roster.use(match.a)
        near = [m for m in matches + self.claims if self._estimator.separation(m.a_from_b) < settings.spacing]
        if any(match.b == node for match in near):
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

    def _candidates(self, view: View, budget: int, agreeing: list[Spring]) -> Iterator[tuple[int, Floats]]:
        """The anchors to try, each with a guess. What comes next depends on how the earlier ones fared."""
        node, same_place = self.graph.newest, self.graph.group.identity()
        guesses = self.anchors.by_pose(self.graph.poses, self.graph.poses[node])
        alike = self.anchors.by_appearance(view)
        tried = list(guesses)[:budget]
        yield from ((anchor, guesses[anchor]) for anchor in tried)

        # The pose may be wrong: after a loss, or at the end of a long loop. Appearance does not depend on it.
        found = {match.a for match in agreeing + self.claims if match.b == node}
        for anchor in [a for a in alike[: 1 if found else budget] if a not in found and not (found and a in guesses)]:
            tried.append(anchor)
            yield anchor, same_place

        for _ in range(_SECOND_OPINIONS):
            party = votes.largest_party(self.graph, self.claims)
            if len(party) != 1:
                return
            guesses = self.anchors.by_pose(self.graph.poses, self.graph.poses[party[0].a] @ party[0].a_from_b)
            for anchor in [a for a in guesses if a not in tried][:1]:
                tried.append(anchor)
                yield anchor, guesses[anchor]

    def _vote(self, agreeing: list[Spring], quorum: int) -> list[Spring]:
        """Close the loop that enough claims ask for, if the graph can bear it. Return the claims that went in."""
        party, node = votes.largest_party(self.graph, self.claims), self.graph.newest
        if len(party) < quorum:
            return []
        closed = self.graph.closed(party + agreeing)
        if closed is None and not agreeing and sum(claim.b == node for claim in party) > 1:
            party = [claim for claim in party if claim.b == node]
            closed = self.graph.doubting(node).closed(party)  # two anchors outvote one step
        self.claims = []
        if closed is None:
            return []
        self.graph = closed
        return party
