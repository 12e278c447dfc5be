"""The pose graph: nodes joined by springs, and pulled upright by gravity."""

import heapq
from collections.abc import Collection, Container, Sequence

import numpy as np

from ..arrays import Floats
from ..geometry.groups import Group
from .relaxation import Relaxation
from .springs import Spring, gate, squared_distance

ROOT = -1
"""The node that is the map's frame. The others are named by frame number."""
TOLERANCES = tuple(0.002 * 2**doublings for doublings in range(7))
"""The systematic errors that a loop may reveal, as fractions of each change. A loop that needs more is not believed."""
_MAX_SPRINGS = 10
"""Of one node."""


class PoseGraph:
    """The newest node is last."""

    def __init__(self, group: Group) -> None:
        self.group, self.tolerance = group, TOLERANCES[0]
        self.poses = {ROOT: group.identity()}
        self.ups: dict[int, Floats] = {}
        """Evidence of gravity, as `Relaxation` takes it."""
        self._springs: dict[int, dict[Spring, float]] = {ROOT: {}}
        """Those at each node, with the total variance of each."""

    @property
    def springs(self) -> list[Spring]:
        """All of them."""
        return self._springs_at(self.poses)

    def extend(self, step: Spring) -> None:
        """Add the node at the end of a step."""
        self.poses[step.b], self._springs[step.b] = self.poses[step.a] @ step.a_from_b, {}
        self._attach(step)

    def solve(self, free: Collection[int], new: Sequence[Spring] = ()) -> dict[int, Floats]:
        """Add springs, which this solve takes on trust, and move some nodes to their best poses. Return those."""
        relaxation = Relaxation(self.group, free, [*self._springs_at(free), *new], self.tolerance)
        moved = relaxation.run(self.poses, self.ups, len(new))
        self.poses.update(moved)
        for spring in new:
            self._attach(spring)
        return moved

    def error(self, spring: Spring) -> Floats:
        """From where a spring puts its node b to where the graph has it."""
        return self.group.log(self.group.between(self.poses[spring.a] @ spring.a_from_b, self.poses[spring.b]))

    def tolerance_for(self, match: Spring) -> float | None:
        """The least tolerance, from the graph's own up, at which the loop that a match closes is plausible."""
        path, group = self._firmest_path(match.b, match.a), self.group
        adjoints = group.adjoint(group.between(self.poses[match.b], np.array([self.poses[s.b] for s in path])))
        parts = np.array([[s.noise for s in path], [s.systematic for s in path]])
        noise, systematic = (adjoints @ parts @ adjoints.swapaxes(1, 2)).sum(axis=1)
        error, noise, systematic = self.error(match), noise + match.noise, systematic + match.systematic
        tolerances = TOLERANCES[TOLERANCES.index(self.tolerance) :]
        return next((t for t in tolerances if squared_distance(error, noise + t**2 * systematic) <= gate(group)), None)

    def cut(self, first: int, change: Floats) -> dict[int, Floats]:
        """Move the nodes from `first` on as one, and count their springs to the others as unmeasured. Return them."""
        moved = {node: change @ pose for node, pose in self.poses.items() if node >= first}
        self.poses.update(moved)
        for spring in self._springs_at(moved):
            if min(spring.a, spring.b) < first:
                a_from_b = self.group.between(self.poses[spring.a], self.poses[spring.b])
                self._detach(spring)
                self._attach(Spring.gauge(spring.a, spring.b, a_from_b, self.group.unknown))
        return moved

    def remove(self, node: int, lasting: Container[int]) -> tuple[int, Floats]:
        """Fold a node into a firm neighbour, a lasting one if it can. Return that, and neighbour_from_node.

        The node's other springs move to that neighbour, so the graph loses a spring and never fills in.
        """
        attached, group = list(self._springs[node]), self.group
        weights = Relaxation(group, (), attached, self.tolerance).weights(self.poses)
        arms: dict[int, Spring] = {}
        for spring, weight in zip(attached, weights.tolist(), strict=True):
            self._detach(spring)
            arm = (spring if weight == 1 else spring.weakened(weight)).leaving(node, group)
            arms[arm.b] = arms[arm.b].in_parallel(arm, group, self.tolerance) if arm.b in arms else arm
        volumes = np.linalg.slogdet(np.array([arm.covariance(self.tolerance) for arm in arms.values()]))[1]
        hub = list(arms)[np.argmin(volumes + [3 * group.dof * (end not in lasting and end != ROOT) for end in arms])]
        from_hub = arms.pop(hub).leaving(hub, group)
        for arm in arms.values():
            self._merge(from_hub.in_series(arm, group))
        hub_from_node = group.between(self.poses[hub], self.poses.pop(node))
        del self._springs[node]
        if node in self.ups:
            self.ups[hub] = self.ups.get(hub, 0.0) + hub_from_node[:3, :3] @ self.ups.pop(node)
        self._prune(hub)
        return hub, hub_from_node

    def _springs_at(self, nodes: Collection[int]) -> list[Spring]:
        return list({spring: None for node in nodes for spring in self._springs[node]})

    def _attach(self, spring: Spring) -> None:
        self._springs[spring.a][spring] = self._springs[spring.b][spring] = float(spring.noise.trace())

    def _detach(self, spring: Spring) -> None:
        del self._springs[spring.a][spring], self._springs[spring.b][spring]

    def _merge(self, new: Spring) -> None:
        """Attach a spring, as one with the spring that already joins its nodes if there is one."""
        near, far = sorted((new.a, new.b), reverse=True)
        if old := next((spring for spring in self._springs[near] if spring.other(near) == far), None):
            self._detach(old)
            new = old.in_parallel(new.leaving(old.a, self.group), self.group, self.tolerance)
        self._attach(new)

    def _prune(self, node: int) -> None:
        """Drop a node's weakest sides of triangles. Each revisit would otherwise join a few more pairs of anchors."""
        springs = self._springs[node]
        for spring in sorted(springs, key=springs.__getitem__, reverse=True) if node != ROOT else ():
            if len(springs) <= _MAX_SPRINGS:
                return
            if self._firmer_neighbours(node, spring) & self._firmer_neighbours(spring.other(node), spring):
                self._detach(spring)

    def _firmer_neighbours(self, node: int, than: Spring) -> set[int]:
        springs = self._springs[node]
        return {each.other(node) for each in springs if each is not than and springs[each] <= springs[than]}

    def _firmest_path(self, start: int, goal: int) -> list[Spring]:
        """Dijkstra's, by total variance."""
        arrivals: dict[int, Spring] = {}
        least, waiting = {start: 0.0}, [(0.0, start)]
        while (nearest := heapq.heappop(waiting))[1] != goal:
            so_far, node = nearest
            for spring, variance in self._springs[node].items() if so_far <= least[node] else ():
                end = spring.a + spring.b - node
                if so_far + variance < least.get(end, np.inf):
                    least[end], arrivals[end] = so_far + variance, spring
                    heapq.heappush(waiting, (so_far + variance, end))
        path = []
        while goal != start:
            path.append(arrivals[goal])
            goal = path[-1].other(goal)
        return path
