"""Every visit so far, from which the odometry's trajectory gets its corrections."""

import copy
from collections import deque
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..geometry.groups import Group
from ..geometry.trajectory import Trajectory
from .graph import ROOT, PoseGraph
from .nodes import Node
from .optimization import PoseGraphOptimization
from .relative_pose import RelativePoseFactor
from .settings import AnchorSettings


class _Folded(NamedTuple):
    node: int
    parent: int
    parent_from_node: Floats


class Journal:
    """With a `limit`, it holds the nodes of that many frames, and they only follow the live graph.

    Without one it holds the matches too, and all is solved anew with the steps that the odometry ends up with.
    """

    def __init__(self, group: Group, limit: int | None) -> None:
        self._group, self._limit = group, limit
        self._nodes: deque[Node] = deque()
        self._folded: deque[_Folded] = deque()
        self.matches: list[RelativePoseFactor] = []
        self.cuts: set[int] = set()

    @property
    def is_whole(self) -> bool:
        """Whether it has no limit."""
        return self._limit is None

    def add(self, node: Node) -> None:
        """Record the newest node."""
        self._nodes.append(node)
        while self._limit is not None and len(self._nodes) > 1 and self._nodes[1].number <= node.number - self._limit:
            self._nodes.popleft()
        # A node is folded before its parent is, so nothing later depends on the front of the queue.
        while self._folded and self._folded[0].node < self._nodes[0].number:
            self._folded.popleft()

    def add_matches(self, matches: Iterable[RelativePoseFactor]) -> None:
        """Record matches that are believed."""
        if self.is_whole:
            self.matches += matches

    def cut(self, node: int) -> None:
        """Record that the step to a node was not as the odometry has it."""
        if self.is_whole:
            self.cuts.add(node)

    def fold(self, node: int, parent: int, parent_from_node: Floats) -> None:
        """Record that a node has left the graph, and moves with another from now on."""
        self._folded.append(_Folded(node, parent, parent_from_node))

    def corrected(
        self,
        odometry: Trajectory,
        first: int,
        graph: PoseGraph,
        settings: AnchorSettings,
        spent: Collection[tuple[int, int]],
    ) -> Trajectory:
        """As `DriftReducer.corrected`."""
        matches = [each for each in self.matches if (each.a, each.b) not in spent]
        if spent and not matches:
            return odometry
        nodes = [
            replace(node, odom_from_body=odometry.poses[node.number - first]) if node.number >= first else node
            for node in self._nodes
        ]
        poses = dict(graph.poses)
        for node, parent, parent_from_node in reversed(self._folded):
            poses[node] = poses[parent] @ parent_from_node
        if matches:
            poses = self._solve_nodes(nodes, poses, matches, graph.tolerance, settings)
        frames = np.arange(first, first + len(odometry))
        return Trajectory(odometry.stamps_ns, self._blend_corrections(odometry.poses, frames, nodes, poses))

    def ending_with(
        self, node: Node, parent: int, parent_from_node: Floats, matches: list[RelativePoseFactor]
    ) -> "Journal":
        """A copy with one more node, which the graph does not have."""
        other = copy.copy(self)
        other._nodes, other.matches = deque([*self._nodes, node]), self.matches + matches
        other._folded = deque([_Folded(node.number, parent, parent_from_node), *self._folded])
        return other

    def _solve_nodes(
        self,
        nodes: list[Node],
        poses: Mapping[int, Floats],
        matches: list[RelativePoseFactor],
        tolerance: float,
        settings: AnchorSettings,
    ) -> dict[int, Floats]:
        group, steps = self._group, []
        for before, node in zip([None, *nodes], nodes, strict=False):
            steps.append(step := node.step_from(before, group, settings))
            if node.number in self.cuts:
                steps[-1] = RelativePoseFactor.unmeasured(
                    group, step.a, step.b, group.between(poses[step.a], poses[step.b])
                )
        ups = {node.number: node.up for node in nodes if node.tilt_information}
        optimization = PoseGraphOptimization(group, [node.number for node in nodes], steps + matches, tolerance)
        return optimization.run({ROOT: poses[ROOT], **optimization.run(poses, ups)}, ups)

    def _blend_corrections(
        self, odometry: Floats, frames: Ints, nodes: list[Node], poses: Mapping[int, Floats]
    ) -> Floats:
        """Between two nodes, the correction of the one gives way to that of the other."""
        group = self._group
        numbers, ramps = np.array([(node.number, node.ramp_from) for node in nodes]).T
        in_map = np.array([node.corrected(poses[node.number]) for node in nodes])
        corrections = in_map @ group.inverse(np.array([node.odom_from_body for node in nodes]))
        following = np.searchsorted(numbers, frames)
        before, after = np.maximum(following - 1, 0), np.minimum(following, len(nodes) - 1)
        shares = np.clip((frames - ramps[after]) / np.maximum(numbers - ramps, 1)[after], 0, 1)
        return group.blend(odometry, corrections[before], corrections[after], shares)
