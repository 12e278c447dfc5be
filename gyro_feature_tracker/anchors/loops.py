"""Which matches to believe.

A match that asks for a slight correction, which the graph's covariances explain, is believed at once. Any other is a
proposal: it closes a loop, ends a loss, finds the place in a saved map, or is wrong. It counts only when several frames
in a row ask for the same correction, and then only if the path since its anchor could have drifted that far, or if the
images lost sight of the scene on the way.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Generic, NamedTuple

from ..alignment.estimator import Kept
from ..arrays import Floats
from ..geometry.pose_change import PoseChange
from ..sensors import SECOND_NS
from .anchors import Anchor
from .graph import PoseGraph
from .nodes import Node
from .relative_pose import RelativePoseFactor, gate, squared_distance

SLIGHT = 0.06
"""The separation between two poses within which a look-alike is out of the question."""
_AGREEING_FRAMES = 3
_MAX_SILENT_FRAMES = 2
_SUSPECT_NS = 30 * SECOND_NS
"""For how long a blind step that the odometry claims to have measured can be overruled."""


@dataclass(frozen=True)
class Match(Generic[Kept]):
    """A frame, registered against an anchor."""

    anchor: Anchor[Kept]
    change: PoseChange
    factor: RelativePoseFactor
    is_revisit: bool
    """Whether the anchor is from an earlier stay at this place."""


@dataclass
class _Proposal(Generic[Kept]):
    matches: list[Match[Kept]] = field(default_factory=list)
    silent_frames: int = 0


class _Break(NamedTuple):
    node: int
    until_ns: float


class AcceptedMatches(NamedTuple):
    """What is believed after a frame."""

    factors: list[RelativePoseFactor]
    is_surprise: bool
    """They do not fit the graph as it stands."""
    cut: tuple[int, Floats] | None = None
    """The arguments of a `PoseGraph.cut` that has to come first."""


class Loops(Generic[Kept]):
    """Accepts or rejects each frame's matches."""

    def __init__(self, graph: PoseGraph) -> None:
        self._graph, self._group = graph, graph.group
        self._proposal: _Proposal[Kept] | None = None
        self._breaks: list[_Break] = []
        """The blind steps that no match spans yet."""

    @property
    def is_pending(self) -> bool:
        """Whether a proposal waits for the next frames."""
        return self._proposal is not None

    @property
    def is_adrift(self) -> bool:
        """Whether the newest node may be anywhere."""
        return bool(self._breaks)

    @property
    def is_lost(self) -> bool:
        """Whether nothing at all ties the newest node to the earlier ones."""
        return any(each.until_ns == math.inf for each in self._breaks)

    def add_break(self, node: Node, *, is_measured: bool) -> None:
        """The step to a node was blind."""
        lasting = [each for each in self._breaks if each.until_ns == math.inf]
        until_ns = node.stamp_ns + _SUSPECT_NS if is_measured else math.inf
        self._breaks = [*(self._breaks if len(self._breaks) < 16 else lasting[-8:]), _Break(node.number, until_ns)]

    def proposed_pose(self, node: int) -> Floats | None:
        """Where the proposal has a node."""
        if self._proposal is None:
            return None
        return self._correction(self._proposal.matches[-1].factor) @ self._graph.poses[node]

    def abandon(self) -> None:
        """Give up the proposal."""
        self._proposal = None

    def forget(self, anchor_node: int) -> None:
        """A node is leaving the graph."""
        if self._proposal and any(anchor_node in (each.factor.a, each.factor.b) for each in self._proposal.matches):
            self._proposal = None

    def accept_matches(
        self, node: Node, matches: list[Match[Kept]], separation: Callable[[Floats], float]
    ) -> tuple[list[Match[Kept]], AcceptedMatches]:
        """The newest node's matches that are believed, and what the graph is to take."""
        graph, believed, others, is_surprise = self._graph, [], [], False
        self._breaks = [each for each in self._breaks if each.until_ns > node.stamp_ns]
        for match in matches:
            error = graph.error(match.factor)
            if separation(self._group.exp(error)) > SLIGHT:
                others.append(match)
            elif squared_distance(error, match.factor.noise + node.step_covariance) <= gate(self._group):
                believed.append(match)
            elif graph.tolerance_for(match.factor) == graph.tolerance:
                believed.append(match)
                is_surprise = True
            else:
                others.append(match)
        accepted = AcceptedMatches([match.factor for match in believed], is_surprise)
        if confirmed := self._update_proposal(node, others, believed, separation):
            believed += [match for match in others if match.factor in confirmed.factors]
            accepted = confirmed._replace(factors=confirmed.factors + ([] if confirmed.cut else accepted.factors))
        if accepted.factors:
            oldest = min(factor.a for factor in accepted.factors)
            self._breaks = [each for each in self._breaks if each.node <= oldest]
        return [match for match in believed if match.factor in accepted.factors], accepted

    def _update_proposal(
        self, node: Node, matches: list[Match[Kept]], believed: list[Match[Kept]], separation: Callable[[Floats], float]
    ) -> AcceptedMatches | None:
        """Add a frame's surprising matches to the proposal, or begin one. Return it once it has been borne out."""
        proposal, graph = self._proposal, self._graph
        support = [each for each in matches if proposal and self._supports(each.factor, proposal, node, separation)]
        if proposal and support:
            proposal.matches += support
            proposal.silent_frames = 0
        elif proposal and proposal.silent_frames < _MAX_SILENT_FRAMES and not (matches and proposal.silent_frames):
            proposal.silent_frames += 1
            return None
        else:
            possible = (
                m for m in matches if self._break_since(m, believed) is not None or graph.tolerance_for(m.factor)
            )
            first = next(possible, None)
            self._proposal = _Proposal([first]) if first else None
            return None

        factors = [match.factor for match in proposal.matches]
        if len({factor.b for factor in factors}) < _AGREEING_FRAMES:
            return None
        self._proposal = None
        # A blind step is the likelier culprit than a graph that is wrong about all its covariances.
        # One that lies between the agreeing frames hid no jump.
        tolerance, blind = graph.tolerance_for(factors[-1]), self._break_since(proposal.matches[0], believed)
        if blind is not None and blind <= factors[0].b and (tolerance != graph.tolerance or factors[-1].a < 0):
            return AcceptedMatches(
                [each for each in factors if each.a < blind], True, (blind, self._correction(factors[-1]))
            )
        if tolerance is None or (tolerance > graph.tolerance and self._is_contradicted(factors, believed, separation)):
            return None
        graph.tolerance = tolerance
        return AcceptedMatches(factors, True)

    def _is_contradicted(
        self, factors: list[RelativePoseFactor], believed: list[Match[Kept]], separation: Callable[[Floats], float]
    ) -> bool:
        """A revisit that fits the graph shows that it has not drifted. One that is far from it is then a look-alike."""
        is_far = separation(self._group.exp(self._graph.error(factors[-1]))) > SLIGHT
        return is_far and any(match.is_revisit for match in believed)

    def _supports(
        self, factor: RelativePoseFactor, proposal: _Proposal[Kept], node: Node, separation: Callable[[Floats], float]
    ) -> bool:
        graph, group, latest = self._graph, self._group, proposal.matches[-1].factor
        measured = graph.poses[factor.a] @ factor.a_from_b
        miss = group.between(measured, self._correction(latest) @ graph.poses[factor.b])
        allowance = factor.noise + latest.noise + node.step_covariance
        if squared_distance(group.log(miss), allowance) <= gate(group):
            return True
        return separation(miss) < min(SLIGHT, separation(group.between(measured, graph.poses[factor.b])) / 2)

    def _correction(self, factor: RelativePoseFactor) -> Floats:
        """What a match would multiply its node's pose by, on the left."""
        poses = self._graph.poses
        return poses[factor.a] @ factor.a_from_b @ self._group.inverse(poses[factor.b])

    def _break_since(self, match: Match[Kept], believed: list[Match[Kept]]) -> int | None:
        """The latest blind step between a match's anchor and its frame, unless the frame's other matches span it."""
        oldest = min((each.factor.a for each in believed), default=match.factor.b)
        return max((each.node for each in self._breaks if match.factor.a < each.node <= oldest), default=None)
