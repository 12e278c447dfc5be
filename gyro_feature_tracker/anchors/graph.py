"""The pose graph: nodes joined by springs, and pulled upright by gravity."""

import copy
from collections.abc import Container, Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Floats
from ..geometry.groups import Group
from .relaxation import Relaxation, gate
from .springs import Spring

TOLERANCES = tuple(0.002 * 2**doublings for doublings in range(7))
"""The systematic errors that a loop may reveal, as fractions of each change. A loop that needs more is not believed."""
_CONTESTED_STEPS = 3
SPRINGS_A_NODE = 4


class PoseGraph:
    """Nodes are named by frame number, and the newest is last. Arrays are replaced and never changed in place."""

    def __init__(self, group: Group, pose: Floats, covariance: Floats) -> None:
        self.group = group
        self.poses = {0: pose}
        self.covariance = covariance
        """Of the newest node."""
        self.springs: list[Spring] = []
        self.tolerance = TOLERANCES[0]
        self._root_covariance = covariance
        self._ups: dict[int, Floats] = {}

    @property
    def newest(self) -> int:
        """The node that was added last."""
        return next(reversed(self.poses))

    def copy(self) -> "PoseGraph":
        """A graph that can be changed without changing this one."""
        other = copy.copy(self)
        other.poses, other.springs, other._ups = dict(self.poses), list(self.springs), dict(self._ups)
        return other

    def extend(self, step: Spring) -> None:
        """Add the node at the end of a step from the newest node."""
        self.covariance = self.group.carry(self.covariance, step.a_from_b) + step.covariance(self.tolerance)
        self.poses[step.b] = self.poses[step.a] @ step.a_from_b
        self.springs.append(step)

    def add_up(self, node: int, up: Floats) -> None:
        """Add evidence of gravity: a vector that points up in the node's axes, and is 1 / variance long."""
        self._ups[node] = self._ups.get(node, 0.0) + up

    def solve(self, new: Sequence[Spring] = ()) -> float:
        """Add springs, which this solve takes on trust, and move to the most likely poses. Return the cost."""
        self.springs += new
        poses, covariance, cost = self._relaxation(self.springs).run(self._stacked_poses(), len(new))
        self.poses = dict(zip(self.poses, poses, strict=True))
        self.covariance = covariance + self.group.carry(self._root_covariance, self.group.between(poses[0], poses[-1]))
        return cost

    def closed(self, matches: Sequence[Spring], *, is_contested: bool = False) -> "PoseGraph | None":
        """A copy with a loop closed, and with the least tolerance that makes that plausible; None if no tolerance does.

        A loop that other anchors speak against may add only a little to the tolerance.
        """
        *tighter, most = TOLERANCES[TOLERANCES.index(self.tolerance) :][: _CONTESTED_STEPS if is_contested else None]
        loosest = self._closed_with(most, matches)  # first, so that a false loop costs only one trial
        trials = (self._closed_with(tolerance, matches) for tolerance in tighter)
        return loosest and next(filter(None, trials), loosest)

    def with_weak_step(self, node: int) -> "PoseGraph":
        """A copy in which the step to a node counts as unmeasured."""
        other = self.copy()
        other.springs = [
            replace(s, noise=self.group.unknown) if s.b == node and not s.is_match else s for s in self.springs
        ]
        return other

    def remove(self, node: int, lasting: Container[int]) -> tuple[int, Floats]:
        """Fold a node into its firmest neighbour, a lasting one if it has any. Return that, and neighbour_from_node.

        The node's other springs move to that neighbour, so the graph loses a spring and never fills in.
        """
        attached = [s for s in self.springs if node in (s.a, s.b)]
        self.springs = [s for s in self.springs if node not in (s.a, s.b)]
        weights = self._relaxation(attached).weights(self._stacked_poses())
        arms: list[Spring] = []
        for spring, weight in zip(attached, weights, strict=True):
            self._merge(arms, spring.weakened(weight).leaving(node, self.group))
        hub = min(arms, key=lambda s: (s.b not in lasting, np.linalg.slogdet(s.covariance(self.tolerance))[1]))
        from_hub = hub.leaving(hub.b, self.group)
        for arm in arms:
            if arm is not hub:
                self._merge(self.springs, from_hub.in_series(arm, self.group))
        hub_from_node = self.group.between(self.poses[hub.b], self.poses.pop(node))
        if node in self._ups:
            self.add_up(hub.b, hub_from_node[:3, :3] @ self._ups.pop(node))
        self._prune()
        return hub.b, hub_from_node

    def _prune(self) -> None:
        """Drop the weakest sides of triangles. Each revisit would otherwise join a few more pairs of anchors."""
        excess = len(self.springs) - SPRINGS_A_NODE * len(self.poses)
        if excess <= 0:
            return
        neighbours: dict[int, set[int]] = {node: set() for node in self.poses}
        for spring in self.springs:
            neighbours[spring.a].add(spring.b)
            neighbours[spring.b].add(spring.a)
        log_volumes = np.linalg.slogdet(np.array([spring.covariance(self.tolerance) for spring in self.springs]))[1]
        dropped: set[int] = set()
        for index in np.argsort(-log_volumes):
            a, b = self.springs[index].a, self.springs[index].b
            if len(dropped) < excess and neighbours[a] & neighbours[b]:
                neighbours[a].discard(b)
                neighbours[b].discard(a)
                dropped.add(index)
        self.springs = [spring for index, spring in enumerate(self.springs) if index not in dropped]

    def _closed_with(self, tolerance: float, matches: Sequence[Spring]) -> "PoseGraph | None":
        trial = self.copy()
        trial.tolerance = tolerance
        before = trial.solve()
        strain = trial.solve(matches) - before
        return trial if strain <= gate(self.group) + self.group.dof * (len(matches) - 1) else None

    def _merge(self, springs: list[Spring], new: Spring) -> None:
        """Put a spring in a list, as one with the spring that already joins its nodes if there is one."""
        for index, old in enumerate(springs):
            if new.a in (old.a, old.b) and new.b in (old.a, old.b):
                springs[index] = old.in_parallel(new.leaving(old.a, self.group), self.group, self.tolerance)
                return
        springs.append(new)

    def _stacked_poses(self) -> Floats:
        return np.array(list(self.poses.values()))

    def _relaxation(self, springs: Sequence[Spring]) -> Relaxation:
        ups = np.array([self._ups.get(node, (0.0, 0.0, 0.0)) for node in self.poses])
        return Relaxation(self.group, list(self.poses), springs, ups, self.tolerance)
