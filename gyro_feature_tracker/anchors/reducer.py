"""Drift reduction for any pose-change estimator (Rahimi, Morency and Darrell)."""

from dataclasses import dataclass, replace
from typing import Generic

import numpy as np

from ..alignment.estimator import Estimator, View
from ..alignment.pose_change import PoseChange
from ..arrays import Floats
from ..geometry import so3
from ..geometry.groups import Group
from ..geometry.trajectory import Trajectory
from ..sensors import SECOND_NS
from .anchor_map import AnchorMap, Query
from .graph import PoseGraph
from .history import History
from .priors import evidence_of_up, levelled, with_brownian_prior
from .settings import AnchorSettings
from .springs import Spring


@dataclass(frozen=True, slots=True)
class ReducedPose:
    """One frame's pose as it is known at the time. Covariances are in the body's axes."""

    odom_from_body: Floats
    """The product of the steps, eased toward level. It never jumps."""
    odom_covariance: Floats
    map_from_body: Floats
    map_covariance: Floats
    lost: bool
    """Neither a step nor an anchor measured this frame."""
    anchors_ns: tuple[int, ...]
    """The stamps of the anchors that this frame was matched with."""


class _Leg:
    """What has happened since the newest node."""

    def __init__(self, group: Group) -> None:
        self.change = group.identity()
        self.covariance = np.zeros((group.dof, group.dof))
        """Of the steps that were measured."""
        self.unmeasured = np.zeros((group.dof, group.dof))
        self.up = np.zeros(3)
        """The evidence of gravity, in the node's axes."""
        self.seconds = 0.0


class DriftReducer(Generic[View]):
    """Chains steps into odometry, and corrects a copy of that by registering frames against anchor frames.

    Args:
        estimator: Registers views. The steps may come from elsewhere.
        settings: How many anchors, and how often.
        start: Where the first frame is. By default it is the origin, levelled if its `up` is given.
        history: How many of the latest frames `trajectory` returns; None for all.
    """

    def __init__(
        self,
        estimator: Estimator[View],
        settings: AnchorSettings | None = None,
        *,
        start: ReducedPose | None = None,
        history: int | None = None,
    ) -> None:
        self.settings = settings or AnchorSettings()
        self._estimator, self._group, self._start = estimator, estimator.group, start
        origin, certain = self._group.identity(), np.zeros((self._group.dof, self._group.dof))
        self._odom, self._odom_covariance = (
            (start.odom_from_body, start.odom_covariance) if start else (origin, certain)
        )
        pose, covariance = (start.map_from_body, start.map_covariance) if start else (origin, certain)
        self._map = AnchorMap(estimator, PoseGraph(self._group, pose, covariance))
        self._chain = origin
        """The product of the steps."""
        self._history = History(self._group, history)
        self._leg = _Leg(self._group)
        self._frame, self._stamp_ns = -1, 0
        self._query: Query[View] | None = None
        self._is_level = False
        self._up_in_odom: Floats | None = None
        """As first found. Odometry that began without gravity keeps its tilt: losing it would look like a turn."""

    @property
    def anchor_count(self) -> int:
        """How many anchors are kept."""
        return len(self._map.anchors.by_node)

    @property
    def anchor_bytes(self) -> int:
        """The memory that their views take."""
        return self._map.anchors.size

    def add(
        self, stamp_ns: int, view: View | None, step: PoseChange | None, up: tuple[Floats, float] | None = None
    ) -> ReducedPose:
        """Take the next frame.

        Args:
            stamp_ns: Its time.
            view: What the estimator registers; None where the frame has nothing to register.
            step: previous_from_this; None where it was not measured. One that has the group's `unknown` variance on
                any axis is only a guess. The first frame's is ignored.
            up: The unit vector against gravity in the body's axes, and its standard deviation in radians.
        """
        seconds = max(stamp_ns - self._stamp_ns, 0) / SECOND_NS
        self._frame, self._stamp_ns = self._frame + 1, stamp_ns
        previous = self._query.view if self._query else None
        self._query = Query(view, previous, step) if view is not None and self.settings.enabled else None
        if self._frame == 0:
            self._begin(up)
            return self._report(lost=False, anchors_ns=())
        self._advance(step, seconds)
        must_level = up is not None and not self._is_level
        if up is not None:
            self._leg.up += self._leg.change[:3, :3] @ self._weighed(up, seconds)
        anchors_ns = self._visit(is_lost=step is None and not must_level) if must_level or self._is_due() else ()
        if self._is_level:
            self._level_odometry(seconds)
        return self._report(lost=step is None and not anchors_ns, anchors_ns=anchors_ns)

    def trajectory(self) -> Trajectory:
        """The best pose of every frame so far, as matrices of the group. Asking does not change what follows."""
        final = self._map.draft()
        if self._frame > final.graph.newest:
            self._place(final, 2 * self.settings.matches)
        return self._history.trajectory(final.graph.poses)

    def _begin(self, up: tuple[Floats, float] | None) -> None:
        graph = self._map.graph
        if up is not None:
            level = self._group.identity()
            level[:3, :3] = so3.between(up[0], graph.poses[0][2, :3].copy())
            graph.poses[0] = graph.poses[0] @ level
            graph.add_up(0, self._weighed(up, 0.0))
            graph.solve()
            if self._start is None:
                self._odom = graph.poses[0]
            self._up_in_odom = self._odom[:3, :3] @ graph.poses[0][2, :3]
        self._history.add(self._stamp_ns, self._chain, 0.0)
        self._settle([])

    def _level_odometry(self, seconds: float) -> None:
        pose = self._pose()
        if self._up_in_odom is None:
            self._up_in_odom = self._odom[:3, :3] @ pose[2, :3]
        self._odom = levelled(self._odom, pose, self._up_in_odom, seconds)

    def _weighed(self, up: tuple[Floats, float], seconds: float) -> Floats:
        """The very first reading of gravity counts for a second."""
        seconds, self._is_level = min(seconds, 1.0) if self._is_level else 1.0, True
        return evidence_of_up(*up, seconds)

    def _advance(self, step: PoseChange | None, seconds: float) -> None:
        """Carry the odometry and the leg over one step."""
        group, leg = self._group, self._leg
        is_guess = step is None or (step.covariance.diagonal() >= group.unknown.diagonal()).any()
        if step is None or is_guess:
            step = PoseChange(step.earlier_from_later if step else group.identity(), group.unknown)
        taken = with_brownian_prior(group, step, seconds, self.settings)
        change, covariance = taken.earlier_from_later, taken.covariance
        self._odom_covariance, leg.covariance = group.carry(np.array([self._odom_covariance, leg.covariance]), change)
        self._odom_covariance = self._odom_covariance + covariance
        if is_guess:
            leg.unmeasured = leg.unmeasured + covariance
        else:
            leg.covariance = leg.covariance + covariance
        self._odom, self._chain = self._odom @ change, self._chain @ change
        leg.change, leg.seconds = leg.change @ change, leg.seconds + seconds
        self._history.add(self._stamp_ns, self._chain, float(covariance.trace()))

    def _is_due(self) -> bool:
        leg, settings = self._leg, self.settings
        return (
            bool(leg.unmeasured.any())
            or leg.seconds >= settings.interval
            or self._estimator.separation(leg.change) >= settings.spacing
        )

    def _visit(self, is_lost: bool) -> tuple[int, ...]:
        """Make this frame a node, unless it is lost and matches nothing. Return the stamps of its anchors."""
        placed = self._map.draft()
        matches = self._place(placed, self.settings.matches)
        if is_lost and not matches:
            return ()
        self._map, self._leg = placed, _Leg(self._group)
        anchors_ns = tuple({placed.anchors.by_node[match.a].stamp_ns: None for match in matches})
        self._settle(matches)
        return anchors_ns

    def _place(self, anchor_map: AnchorMap[View], budget: int) -> list[Spring]:
        leg, graph = self._leg, anchor_map.graph
        step = Spring.measured(
            self._group, graph.newest, self._frame, PoseChange(leg.change, leg.covariance), is_match=False
        )
        allowance = step.covariance(graph.tolerance)
        step = replace(step, noise=step.noise + np.minimum(leg.unmeasured, self._group.unknown))
        up = leg.change[:3, :3].T @ leg.up if leg.up.any() else None
        return anchor_map.place(step, allowance, self._query, up, budget)

    def _settle(self, matches: list[Spring]) -> None:
        view = self._query.view if self._query else None
        for folded in self._map.settle(self._stamp_ns, view, matches, self.settings):
            self._history.fold(*folded)

    def _report(self, lost: bool, anchors_ns: tuple[int, ...]) -> ReducedPose:
        graph, leg = self._map.graph, self._leg
        covariance = self._group.carry(graph.covariance, leg.change) + leg.covariance + leg.unmeasured
        return ReducedPose(self._odom, self._odom_covariance, self._pose(), covariance, lost, anchors_ns)

    def _pose(self) -> Floats:
        return self._map.graph.poses[self._map.graph.newest] @ self._leg.change
