"""The poses of past frames, stored so that they follow the graph's later corrections."""

from array import array
from collections import deque
from collections.abc import Mapping

import numpy as np

from ..arrays import Floats
from ..geometry.groups import Group
from ..geometry.trajectory import Trajectory


class History:
    """The odometry of the latest `limit` frames, or of all, at 64 bytes a frame in SE(3)."""

    def __init__(self, group: Group, limit: int | None) -> None:
        self._group, self._limit = group, limit
        self._first = 0
        self._stamps_ns, self._rows = array("q"), array("d")
        self._folded: deque[tuple[int, int, bytes]] = deque()

    def add(self, stamp_ns: int, odom_pose: Floats, variance: float) -> None:
        """Record the next frame, with the total variance of the step that led to it."""
        self._stamps_ns.append(stamp_ns)
        self._rows.extend((variance, *self._group.log(odom_pose)))
        if self._limit is not None and len(self._stamps_ns) > 1.25 * self._limit:
            dropped = len(self._stamps_ns) - self._limit
            del self._stamps_ns[:dropped], self._rows[: dropped * (1 + self._group.dof)]
            self._first += dropped
            # A node is folded before its parent is, so nothing later depends on the front of the queue.
            while self._folded and self._folded[0][0] < self._first:
                self._folded.popleft()

    def fold(self, node: int, parent: int, parent_from_node: Floats) -> None:
        """Record that a node has left the graph, and moves with another from now on."""
        self._folded.append((node, parent, self._group.log(parent_from_node).tobytes()))

    def trajectory(self, graph_poses: Mapping[int, Floats]) -> Trajectory:
        """Every frame's pose. What two nodes disagree with the odometry by is shared among the steps between them."""
        group, stamps_ns = self._group, np.array(self._stamps_ns, np.int64)
        rows = np.array(self._rows).reshape(-1, 1 + group.dof)
        odom, progress = group.exp(rows[:, 1:]), np.cumsum(rows[:, 0] + 1e-12)
        poses = self._node_poses(graph_poses)
        nodes = np.array(sorted(node for node in poses if node >= self._first), np.int64) - self._first
        if not (len(nodes) and len(stamps_ns)):
            return Trajectory(stamps_ns[:0], odom[:0])
        map_from_odom = np.array([poses[node + self._first] for node in nodes]) @ np.linalg.inv(odom[nodes])
        following = np.searchsorted(nodes, np.arange(len(odom)))
        before, after = np.maximum(following - 1, 0), np.minimum(following, len(nodes) - 1)
        start, end = progress[nodes[before]], progress[nodes[after]]
        share = np.divide(progress - start, end - start, out=np.zeros(len(odom)), where=end > start)
        forward, backward = map_from_odom[before] @ odom, map_from_odom[after] @ odom
        blended = forward @ group.exp(share[:, None] * group.log(group.between(forward, backward)))
        kept = slice(-self._limit if self._limit else 0, None)
        return Trajectory(stamps_ns[kept], blended[kept])

    def _node_poses(self, graph_poses: Mapping[int, Floats]) -> dict[int, Floats]:
        poses = dict(graph_poses)
        for node, parent, tangent in reversed(self._folded):
            poses[node] = poses[parent] @ self._group.exp(np.frombuffer(tangent))
        return poses
