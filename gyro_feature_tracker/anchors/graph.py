"""The pose graph: nodes joined by relative-pose factors, and levelled by gravity."""

import heapq
from collections.abc import Collection, Container, Sequence

import numpy as np

from ..arrays import Floats
from ..geometry.groups import Group
from .optimization import PoseGraphOptimization
from .relative_pose import RelativePoseFactor, gate, squared_distance

ROOT = -1
"""The node that is the map's frame. The others are named by frame number."""
TOLERANCES = tuple(0.002 * 2**doublings for doublings in range(7))
"""The systematic errors that a loop may reveal, as fractions of each change. A loop that needs more is not believed."""
_MAX_FACTORS = 10
"""Of one node."""


class PoseGraph:
    """The newest node is last."""

    def __init__(self, group: Group) -> None:
        self.group, self.tolerance = group, TOLERANCES[0]
        self.poses = {ROOT: group.identity()}
        self.ups: dict[int, Floats] = {}
        """Evidence of gravity, as `PoseGraphOptimization` takes it."""
        self._factors: dict[int, dict[RelativePoseFactor, float]] = {ROOT: {}}
        """Those at each node, with the total variance of each."""

    @property
    def factors(self) -> list[RelativePoseFactor]:
        """All of them."""
        return self._factors_at(self.poses)

    def extend(self, step: RelativePoseFactor) -> None:
        """Add the node at the end of a step."""
        self.poses[step.b], self._factors[step.b] = self.poses[step.a] @ step.a_from_b, {}
        self._attach(step)

    def solve(self, free: Collection[int], new: Sequence[RelativePoseFactor] = ()) -> dict[int, Floats]:
        """Add factors, which this solve takes on trust, and move some nodes to their best poses. Return those."""
        optimization = PoseGraphOptimization(self.group, free, [*self._factors_at(free), *new], self.tolerance)
        moved = optimization.run(self.poses, self.ups, len(new))
        self.poses.update(moved)
        for factor in new:
            self._attach(factor)
        return moved

    def error(self, factor: RelativePoseFactor) -> Floats:
        """From where a factor puts its node b to where the graph has it."""
        return self.group.log(self.group.between(self.poses[factor.a] @ factor.a_from_b, self.poses[factor.b]))

    def tolerance_for(self, match: RelativePoseFactor) -> float | None:
        """The least tolerance, from the graph's own up, at which the loop that a match closes is plausible."""
        path, group = self._firmest_path(match.b, match.a), self.group
        adjoints = group.adjoint(group.between(self.poses[match.b], np.array([self.poses[each.b] for each in path])))
        parts = np.array([[each.noise for each in path], [each.systematic for each in path]])
        noise, systematic = (adjoints @ parts @ adjoints.swapaxes(1, 2)).sum(axis=1)
        error, noise, systematic = self.error(match), noise + match.noise, systematic + match.systematic
        tolerances = TOLERANCES[TOLERANCES.index(self.tolerance) :]
        return next((t for t in tolerances if squared_distance(error, noise + t**2 * systematic) <= gate(group)), None)

    def cut(self, first: int, change: Floats) -> dict[int, Floats]:
        """Move the nodes from `first` on as one, and count their factors to the others as unmeasured. Return them."""
        moved = {node: change @ pose for node, pose in self.poses.items() if node >= first}
        self.poses.update(moved)
        for factor in self._factors_at(moved):
            if min(factor.a, factor.b) < first:
                a_from_b = self.group.between(self.poses[factor.a], self.poses[factor.b])
                self._detach(factor)
                self._attach(RelativePoseFactor.unmeasured(self.group, factor.a, factor.b, a_from_b))
        return moved

    def remove(self, node: int, lasting: Container[int]) -> tuple[int, Floats]:
        """Fold a node into a firm neighbour, a lasting one if it can. Return that, and neighbour_from_node.

        The node's other factors move to that neighbour, so the graph loses a factor and never fills in.
        """
        attached, group = list(self._factors[node]), self.group
        weights = PoseGraphOptimization(group, (), attached, self.tolerance).weights(self.poses)
        arms: dict[int, RelativePoseFactor] = {}
        for factor, weight in zip(attached, weights.tolist(), strict=True):
            self._detach(factor)
            arm = (factor if weight == 1 else factor.weakened(weight)).leaving(node, group)
            arms[arm.b] = arms[arm.b].fused(arm, group, self.tolerance) if arm.b in arms else arm
        volumes = np.linalg.slogdet(np.array([arm.covariance(self.tolerance) for arm in arms.values()]))[1]
        hub = list(arms)[np.argmin(volumes + [3 * group.dof * (end not in lasting and end != ROOT) for end in arms])]
        from_hub = arms.pop(hub).leaving(hub, group)
        for arm in arms.values():
            self._merge(from_hub.composed(arm, group))
        hub_from_node = group.between(self.poses[hub], self.poses.pop(node))
        del self._factors[node]
        if node in self.ups:
            self.ups[hub] = self.ups.get(hub, 0.0) + hub_from_node[:3, :3] @ self.ups.pop(node)
        self._prune(hub)
        return hub, hub_from_node

    def _factors_at(self, nodes: Collection[int]) -> list[RelativePoseFactor]:
        return list({factor: None for node in nodes for factor in self._factors[node]})

    def _attach(self, factor: RelativePoseFactor) -> None:
        self._factors[factor.a][factor] = self._factors[factor.b][factor] = float(factor.noise.trace())

    def _detach(self, factor: RelativePoseFactor) -> None:
        del self._factors[factor.a][factor], self._factors[factor.b][factor]

    def _merge(self, new: RelativePoseFactor) -> None:
        """Attach a factor, as one with the factor that already joins its nodes if there is one."""
        near, far = sorted((new.a, new.b), reverse=True)
        if old := next((factor for factor in self._factors[near] if factor.other(near) == far), None):
            self._detach(old)
            new = old.fused(new.leaving(old.a, self.group), self.group, self.tolerance)
        self._attach(new)

    def _prune(self, node: int) -> None:
        """Drop a node's weakest sides of triangles. Each revisit would otherwise join a few more pairs of anchors."""
        factors = self._factors[node]
        for factor in sorted(factors, key=factors.__getitem__, reverse=True) if node != ROOT else ():
            if len(factors) <= _MAX_FACTORS:
                return
            if self._firmer_neighbours(node, factor) & self._firmer_neighbours(factor.other(node), factor):
                self._detach(factor)

    def _firmer_neighbours(self, node: int, than: RelativePoseFactor) -> set[int]:
        factors = self._factors[node]
        return {each.other(node) for each in factors if each is not than and factors[each] <= factors[than]}

    def _firmest_path(self, start: int, goal: int) -> list[RelativePoseFactor]:
        """Dijkstra's, by total variance."""
        arrivals: dict[int, RelativePoseFactor] = {}
        least, waiting = {start: 0.0}, [(0.0, start)]
        while (nearest := heapq.heappop(waiting))[1] != goal:
            so_far, node = nearest
            for factor, variance in self._factors[node].items() if so_far <= least[node] else ():
                end = factor.a + factor.b - node
                if so_far + variance < least.get(end, np.inf):
                    least[end], arrivals[end] = so_far + variance, factor
                    heapq.heappush(waiting, (so_far + variance, end))
        path = []
        while goal != start:
            path.append(arrivals[goal])
            goal = path[-1].other(goal)
        return path
