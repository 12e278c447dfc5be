"""Drift reduction for any pose-change estimator (Rahimi, Morency and Darrell)."""

import math
from collections import deque
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import islice
from typing import Generic, NamedTuple

import numpy as np

from ..alignment.estimator import Estimator, Kept, View
from ..arrays import Floats
from ..geometry.pose_change import PoseChange
from ..geometry.trajectory import Trajectory
from ..sensors import SECOND_NS
from .anchors import Anchor, Anchors
from .graph import ROOT, PoseGraph
from .journal import Journal
from .loops import SLIGHT, AcceptedMatches, Loops, Match
from .nodes import Node, Sighting, gauge_covariance, pick_surer_blocks
from .relative_pose import RelativePoseFactor
from .settings import AnchorSettings

_GOOD, _USABLE = 0.55, 0.8
"""The separations within which an anchor overlaps a view well, and is worth trying."""
_ALIKE = 3
_SOLVED_NODES = 40
"""How many nodes a visit may solve, on average."""
LINGERING = 64
"""How many nodes that are not anchors stay in the graph, where their steps can still be revised and their
matches outvoted."""
_RECENT = 8
"""A match with an anchor from before so many visits is a revisit."""
_NEAR = 12
_LOCAL = 4
"""How many of the newest nodes a visit moves, unless it solves the whole graph."""
_ADRIFT_INTERVAL = 0.1
"""The share of `interval` between visits while the place is in doubt."""
_STALE_REACH = 1.5
_HINTED_VISITS = 10
"""For so many visits a hint takes the place of the search by appearance."""


@dataclass(frozen=True, slots=True)
class Placement:
    """How the odometry lies in the map."""

    map_from_odom: Floats
    odom_from_body: Floats
    """At the latest sighting."""
    covariance: Floats | None = None
    """Of that pose in the map, in its own axes; None until a match has bettered the odometry's."""
    is_placed: bool = True
    """False until a saved map has been recognized."""
    anchors_ns: tuple[int, ...] = ()
    """The stamps of the anchors that the latest sighting was matched with."""


class _Hint(NamedTuple):
    map_from_odom: Floats
    until_visit: int


class DriftReducer(Generic[View, Kept]):
    """Corrects an odometry by registering some of its frames against anchor frames.

    Args:
        estimator: Registers views.
        settings: How many anchors, and how often.
        saved: The stamp, view, pose and covariance of each anchor of a saved map.
        history: How many of the latest frames `corrected` is asked for; None for all.
    """

    def __init__(
        self,
        estimator: Estimator[View, Kept],
        settings: AnchorSettings | None = None,
        *,
        saved: Iterable[tuple[int, Kept, Floats, Floats]] = (),
        history: int | None = None,
    ) -> None:
        self.settings = settings or AnchorSettings()
        self._estimator, self._group = estimator, estimator.group
        self.graph, self.anchors = PoseGraph(self._group), Anchors(estimator)
        for each in saved:
            self.anchors.add(ROOT, *each)
        for anchor in self.anchors.by_slot.values():  # which of them have been idle is not saved
            self.anchors.use(anchor)
        self._has_saved_map = bool(self.anchors.by_slot)
        self.placement = Placement(self._group.identity(), self._group.identity(), is_placed=not self._has_saved_map)
        self._journal, self._loops = Journal(self._group, history), Loops[Kept](self.graph)
        self._recent: deque[tuple[Node, RelativePoseFactor]] = deque(maxlen=LINGERING)
        """The newest nodes, with the step to each."""
        self._lingering: deque[int] = deque()
        self._latest: Sighting[View] | None = None
        self._leg = np.zeros((self._group.dof, self._group.dof))
        """The covariance of the steps since the newest node."""
        self._blind_from: int | None = None
        self._shown = np.zeros(self._group.dof, bool)
        """What matches have measured. A step that misses some of it, as one without a scale does, counts as blind."""
        self._hint: _Hint | None = None
        self._has_matched = self._was_matched = self._is_strained = False
        self._visits = self._credit = 0
        self._misses: dict[Anchor[Kept], float] = {}
        """How often each saved anchor was not found where it should be; minus infinity once it has been."""

    @property
    def matches(self) -> list[RelativePoseFactor]:
        """All that were believed; none where `history` is bounded."""
        return self._journal.matches

    def add(self, seen: Sighting[View], fresh: Mapping[int, Floats] | None = None) -> bool:
        """Take the next frame, and return whether it was visited.

        `fresh` holds, by stamp, the frames that the odometry is still working on, with their poses by now. They are
        too fresh to be worth registering against.
        """
        self._advance(seen)
        if seen.view is None or not self.settings.enabled or not self._is_due(seen, seen.view):
            return False
        self._revise(fresh or {})
        self._visit(seen, seen.view, fresh or {})
        return True

    def revise(self, revised: Mapping[int, Floats]) -> None:
        """Take the odometry's second thoughts on earlier frames, as their poses by stamp."""
        self._revise(revised)
        if self._has_matched:
            self.anchors.move(self.graph.solve(list(self.graph.poses)[1:]))
            node = self._recent[-1][0]
            self._place(node, self.graph.poses[node.number])

    def corrected(self, odometry: Trajectory, first: int = 0, spent: Collection[tuple[int, int]] = ()) -> Trajectory:
        """The odometry's best trajectory, which begins at the frame `first`, with all the corrections.

        `spent` are the frames of the matches that it already has in it.
        """
        if not self._has_matched:
            return odometry
        return self.whole_journal().corrected(odometry, first, self.graph, self.settings, spent)

    def whole_journal(self) -> Journal:
        """With the latest frame registered too, or the end would be left to drift. It changes nothing that follows."""
        seen, group = self._latest, self._group
        if not (self._recent and self._journal.is_whole and seen) or seen.view is None:
            return self._journal
        if seen.number == (before := self._recent[-1][0]).number:
            return self._journal
        node, matches = Node.of(seen, before, self._leg, before.number), []
        step = group.between(before.odom_from_body, seen.odom_from_body)
        pose = self.graph.poses[before.number] @ step
        for anchor in self._choose_anchors(self.anchors.near(pose, seen.view, _NEAR))[: self.settings.matches]:
            guess = group.between(self.anchors.pose(anchor), pose)
            change = self._register(anchor, seen.view, guess, pose)
            if change and self._separation(group.between(guess, change.earlier_from_later), seen.view) < SLIGHT:
                matches.append(self._match(anchor, node, change).factor)
        return self._journal.ending_with(node, before.number, step, matches)

    def _choose_anchors(self, near: Mapping[Anchor[Kept], float]) -> list[Anchor[Kept]]:
        """First the oldest that overlaps well, which has drifted least and closes a loop; then the nearest."""
        usable = [a for a in near if near[a] < _USABLE and (a.node != ROOT or self.placement.is_placed)]
        oldest = sorted((a for a in usable if near[a] < _GOOD), key=lambda a: a.node)[:1]
        return list(dict.fromkeys(oldest + usable))

    def _advance(self, seen: Sighting[View]) -> None:
        before, self._latest, covariance = self._latest, seen, self.placement.covariance
        if before is not None:
            parts = np.array([self._leg, self._leg if covariance is None else covariance])
            step = self._group.between(before.odom_from_body, seen.odom_from_body)
            self._leg, carried = self._group.carry(parts, step) + seen.step_covariance
            covariance = None if covariance is None else carried
            self.placement = replace(
                self.placement, odom_from_body=seen.odom_from_body, covariance=covariance, anchors_ns=()
            )
            is_loose = (self._shown & ~self._group.is_measured(seen.step_covariance)).any()
            if (seen.is_blind or is_loose or seen.hint is not None) and self._blind_from is None:
                self._blind_from = before.number
        if seen.hint is not None:
            self._hint = _Hint(seen.hint @ self._group.inverse(seen.odom_from_body), self._visits + _HINTED_VISITS)
            self._loops.abandon()
        elif self._hint and self._hint.until_visit < self._visits:
            self._hint = None

    def _is_due(self, seen: Sighting[View], view: View) -> bool:
        if not self._recent or self._blind_from is not None or self._loops.is_pending or self._loops.is_lost:
            return True
        node, settings = self._recent[-1][0], self.settings
        interval = settings.interval * (_ADRIFT_INTERVAL if self._loops.is_adrift else 1)
        if not 0 < seen.stamp_ns - node.stamp_ns < interval * SECOND_NS:
            return True
        return self._separation(self._group.between(node.odom_from_body, seen.odom_from_body), view) >= settings.spacing

    def _separation(self, change: Floats, view: View) -> float:
        return float(self._estimator.separations(change[None], view)[0])

    def _revise(self, revised: Mapping[int, Floats]) -> None:
        graph, moved, before = self.graph, {}, None
        for node, step in self._recent:
            if node.stamp_ns in revised and node.number in graph.poses:
                change = self._group.between(node.odom_from_body, revised[node.stamp_ns])
                node.odom_from_body = revised[node.stamp_ns]
                moved[node.number] = graph.poses[node.number] = graph.poses[node.number] @ change
                step.a_from_b = step.a_from_b @ change
                if node.number in graph.ups:
                    graph.ups[node.number] = node.up
            else:
                change = None
            if before is not None:
                step.a_from_b = self._group.between(before, step.a_from_b)
            before = change
        self.anchors.move(moved)

    def _visit(self, seen: Sighting[View], view: View, fresh: Mapping[int, Floats]) -> None:
        node = self._add_node(seen)
        near = self.anchors.near(self.graph.poses[node.number], view, _NEAR) if self.anchors.by_slot else {}
        matches: list[Match[Kept]] = []
        for anchor, pose in self._candidates(node, view, near, fresh, matches):
            guess = None if pose is None else self._group.between(self.anchors.pose(anchor), pose)
            if change := self._register(anchor, view, guess, self.graph.poses[node.number]):
                matches.append(self._match(anchor, node, change))
            if anchor.node == ROOT and (change or near.get(anchor, 1.0) < _GOOD):
                self._misses[anchor] = -math.inf if change else self._misses.get(anchor, 0) + self.placement.is_placed
        believed, accepted = self._loops.accept_matches(node, matches, lambda change: self._separation(change, view))
        if accepted.factors:
            self._correct(node, believed, accepted)
        elif self._loops.is_lost and self.placement.is_placed:
            self._follow_proposal(node)
        self._settle(seen, view, node, self._is_known(node, believed, near, fresh), near)
        self._was_matched, self._visits = bool(believed), self._visits + 1

    def _add_node(self, seen: Sighting[View]) -> Node:
        group, before = self._group, self._recent[-1][0] if self._recent else None
        if before is None:
            self._leg = gauge_covariance(group, seen.odom_from_body) if self.placement.is_placed else group.unknown
        ramp_from = self._blind_from if self._blind_from is not None else before.number if before else 0
        node = Node.of(seen, before, self._leg, ramp_from)
        step = node.step_from(before, group, self.settings)
        self.graph.extend(step)
        if node.tilt_information:
            self.graph.ups[node.number] = node.up
        if (self._blind_from is not None and before) or (not before and not self.placement.is_placed):
            self._loops.add_break(node, is_measured=bool(group.is_measured(self._leg).all()))
        self._journal.add(node)
        self._recent.append((node, step))
        self._leg, self._blind_from = np.zeros_like(self._leg), None
        return node

    def _candidates(
        self,
        node: Node,
        view: View,
        near: Mapping[Anchor[Kept], float],
        fresh: Mapping[int, Floats],
        matches: list[Match[Kept]],
    ) -> Iterator[tuple[Anchor[Kept], Floats | None]]:
        """The anchors to try, each with the pose that is expected. What comes next depends on the `matches` so far."""
        budget, pose, tried = self.settings.matches, self.graph.poses[node.number], set()

        def untried(anchors: Iterable[Anchor[Kept]], count: int) -> list[Anchor[Kept]]:
            worth = (a for a in anchors if a not in tried and (a.node == ROOT or a.stamp_ns not in fresh))
            chosen = list(islice(dict.fromkeys(worth), count))
            tried.update(chosen)
            return chosen

        if (proposed := self._loops.proposed_pose(node.number)) is not None:
            for anchor in untried(self.anchors.near(proposed, view, _NEAR), 2):
                if not matches:
                    yield anchor, proposed
            budget -= 1
        if self._hint is not None:
            hinted = self.anchors.near(self._hint.map_from_odom @ node.odom_from_body, view, _NEAR)
            yield from ((anchor, None) for anchor in untried(hinted, 0 if matches else budget + 1))
            return
        yield from ((anchor, pose) for anchor in untried(self._choose_anchors(near), budget))

        # The pose may be wrong: after a loss, or at the end of a long loop. Appearance does not depend on it.
        is_adrift = self._loops.is_adrift
        is_revisit = any(match.is_revisit for match in matches)
        if not self._loops.is_pending and (is_adrift or not is_revisit or not self._visits % 4):
            failed, found = tried - {match.anchor for match in matches}, len(matches)
            tried -= failed
            alike = self.anchors.alike(view, 3 * _ALIKE if is_adrift else _ALIKE)
            for anchor in untried((a for a in alike if not (matches and a in near)), budget if is_adrift else 1):
                if len(matches) == found:
                    yield anchor, None

    def _register(self, anchor: Anchor[Kept], view: View, guess: Floats | None, pose: Floats) -> PoseChange | None:
        """A match that has no scale asks for no shift from `pose`, or it would pass for a loop that is far off."""
        change, shifts = self._estimator.register(anchor.view, view, guess), self._group.is_translation
        if change is None or not shifts.any() or self._group.is_measured(change.covariance)[shifts].any():
            return change
        completed = change.earlier_from_later.copy()
        completed[:, -1] = self._group.between(self.anchors.pose(anchor), pose)[:, -1]
        return replace(change, earlier_from_later=completed)

    def _match(self, anchor: Anchor[Kept], node: Node, change: PoseChange) -> Match[Kept]:
        factor = RelativePoseFactor.measured(self._group, anchor.node, node.number, change, is_match=True)
        if anchor.node == ROOT:
            factor.a_from_b = self.anchors.pose(anchor) @ factor.a_from_b
        return Match(anchor, change, factor, anchor.node < self._recent[-min(_RECENT, len(self._recent))][0].number)

    def _correct(self, node: Node, believed: list[Match[Kept]], accepted: AcceptedMatches) -> None:
        """Solve the newest nodes, and all of them as often as keeps the mean cost of a visit the same at any size."""
        graph = self.graph
        if accepted.cut:
            self.anchors.move(graph.cut(*accepted.cut))
            self._journal.cut(accepted.cut[0])
            self._recent = deque((each for each in self._recent if each[0].number >= accepted.cut[0]), LINGERING)
        self._credit += _SOLVED_NODES
        self._is_strained |= accepted.is_surprise
        free = [each for each in islice(reversed(graph.poses), _LOCAL) if each != ROOT]
        is_loop = len({factor.b for factor in accepted.factors}) > 1
        if is_loop or self._credit >= len(graph.poses) * (1 if self._is_strained else 3):
            free, self._is_strained = list(graph.poses)[1:], False
            self._credit = min(self._credit - len(free), 0)
        self.anchors.move(graph.solve(free, accepted.factors))
        self._journal.add_matches(accepted.factors)
        for match in believed:
            self.anchors.use(match.anchor)
            self._shown |= self._group.is_measured(match.change.covariance)
        is_placed = self.placement.is_placed or any(factor.a == ROOT for factor in accepted.factors)
        covariance = self.placement.covariance if self.placement.is_placed and not accepted.cut else None
        for match in believed:
            by_match = self._covariance_by(match)
            covariance = by_match if covariance is None else pick_surer_blocks(self._group, covariance, by_match)
        self._has_matched, self._hint = True, None if is_placed else self._hint
        correction = node.corrected(graph.poses[node.number]) @ self._group.inverse(node.odom_from_body)
        stamps_ns = tuple(match.anchor.stamp_ns for match in believed)
        self.placement = Placement(correction, node.odom_from_body, covariance, is_placed, stamps_ns)

    def _follow_proposal(self, node: Node) -> None:
        """After a loss, one match is a better guess than none. The graph and the covariance wait for the others."""
        proposed = self._loops.proposed_pose(node.number)
        self._place(node, self.graph.poses[node.number] if proposed is None else proposed)

    def _place(self, node: Node, pose: Floats) -> None:
        correction = node.corrected(pose) @ self._group.inverse(node.odom_from_body)
        self.placement = replace(self.placement, map_from_odom=correction)

    def _covariance_by(self, match: Match[Kept]) -> Floats:
        if match.anchor.node == ROOT:  # a saved map's anchors are its frame
            return match.change.covariance
        return self._group.carry(match.anchor.covariance, match.change.earlier_from_later) + match.change.covariance

    def _covariance_at(self, seen: Sighting[View]) -> Floats:
        """Of the latest sighting in the map. The odometry's own says nothing of a saved one."""
        own, by_anchors = seen.covariance, self.placement.covariance
        if by_anchors is None:
            return np.zeros_like(self._leg) if own is None else own
        return by_anchors if own is None or self._has_saved_map else pick_surer_blocks(self._group, own, by_anchors)

    def _is_known(
        self, node: Node, believed: list[Match[Kept]], near: Mapping[Anchor[Kept], float], fresh: Mapping[int, Floats]
    ) -> bool:
        """Near one anchor, or between two. Asking more would let each lap leave a few more anchors."""
        in_step = self._group.is_measured(node.step_covariance)
        has_all = any(self._group.is_measured(match.change.covariance)[in_step].all() for match in believed)
        is_trusted = has_all if believed else self._was_matched  # one failed registration proves nothing
        separations = [near[a] for a in near if is_trusted or (a.node != ROOT and a.stamp_ns in fresh)]
        reaches = zip(separations, (1, 1.5), strict=False)
        return self._loops.is_pending or any(
            separation < reach * self.settings.spacing for separation, reach in reaches
        )

    def _replace_stale(self, near: Mapping[Anchor[Kept], float]) -> None:
        """A new anchor takes the place of the saved ones beside it whose view has changed."""
        for anchor, separation in () if self._loops.is_adrift else near.items():
            if separation < _STALE_REACH * self.settings.spacing and self._misses.get(anchor, 0) > 0:
                self.anchors.remove(anchor)
                del self._misses[anchor]

    def _settle(
        self, seen: Sighting[View], view: View, node: Node, is_known: bool, near: Mapping[Anchor[Kept], float]
    ) -> None:
        """Keep the newest node as an anchor if it shows a new place, and let older ones go."""
        graph, settings = self.graph, self.settings
        is_read_only = settings.localize_only and self._has_saved_map
        if is_known or is_read_only or (kept := self._estimator.keep(view)) is None:
            self._lingering.append(node.number)
        else:
            self.anchors.add(node.number, node.stamp_ns, kept, graph.poses[node.number], self._covariance_at(seen))
            self._replace_stale(near)
        is_unsure = self._loops.is_adrift or not self.placement.is_placed
        self._lingering += self.anchors.evict(settings.max_count, settings.max_memory * 1e6, spares_saved=is_unsure)
        while len(self._lingering) > LINGERING:
            old = self._lingering.popleft()
            if old == node.number:
                self._lingering.append(old)
            else:
                self._loops.forget(old)
                self._journal.fold(old, *graph.remove(old, self.anchors.by_node))
