"""The stored anchor frames: which to try for a frame, and which to give up when there are too many."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import count
from typing import Generic

import numpy as np

from ..alignment.estimator import Estimator, View
from ..arrays import Floats

_GOOD_OVERLAP = 0.7
"""The separation within which an older anchor is worth more than a nearer one."""


class UsageOrder:
    """Nodes that are thinned evenly, and the harder the longer they have gone unused. Its first and last stay."""

    def __init__(self) -> None:
        self._clock = count()
        self._now = 0
        self._added: dict[int, int] = {}
        self._used: dict[int, int] = {}

    def __len__(self) -> int:
        return len(self._added)

    def __contains__(self, node: object) -> bool:
        return node in self._added

    def add(self, node: int) -> None:
        """Enrol a node."""
        self._now = self._added[node] = self._used[node] = next(self._clock)

    def use(self, node: int) -> None:
        """Note that a node was of use."""
        self._used[node] = self._now

    def thin(self) -> int:
        """Strike off the node that leaves the smallest gap for the time that it has been idle, and return it."""
        nodes, added = list(self._added), np.array(list(self._added.values()))
        idle = self._now + 1 - np.array(list(self._used.values()))
        node = nodes[1 + int(np.argmin((added[2:] - added[:-2]) / idle[1:-1]))] if len(nodes) > 2 else nodes[0]
        del self._added[node], self._used[node]
        return node


@dataclass(frozen=True, slots=True)
class Anchor(Generic[View]):
    """A kept view."""

    stamp_ns: int
    view: View
    signature: Floats
    size: int


class Anchors(Generic[View]):
    """The anchors by node, oldest first."""

    def __init__(self, estimator: Estimator[View]) -> None:
        self._estimator = estimator
        self.by_node: dict[int, Anchor[View]] = {}
        self.usage = UsageOrder()

    @property
    def size(self) -> int:
        """The bytes that the views hold."""
        return sum(anchor.size for anchor in self.by_node.values())

    def add(self, node: int, stamp_ns: int, view: View) -> bool:
        """Keep a view, unless the estimator has no use for it."""
        kept = self._estimator.keep(view)
        if kept is None:
            return False
        self.by_node[node] = Anchor(stamp_ns, kept, self._estimator.signature(view), self._estimator.size(kept))
        self.usage.add(node)
        return True

    def evict(self, max_count: int, max_bytes: float) -> Iterator[int]:
        """Give up anchors until the rest are within both limits, and yield their nodes."""
        while len(self.by_node) > max_count or self.size > max_bytes:
            node = self.usage.thin()
            del self.by_node[node]
            yield node

    def by_pose(self, poses: Mapping[int, Floats], pose: Floats) -> dict[int, Floats]:
        """The anchors that should overlap a pose, the most useful first, each with its expected anchor_from_view."""
        changes = self._estimator.group.between(np.array([poses[node] for node in self.by_node]), pose[None])
        guesses = dict(zip(self.by_node, changes, strict=True))
        separations = {node: self._estimator.separation(change) for node, change in guesses.items()}
        nearest = sorted((node for node in guesses if separations[node] < 1), key=separations.__getitem__)
        # The oldest anchor has drifted least, and is the one that closes a loop.
        oldest = [node for node in guesses if separations[node] < _GOOD_OVERLAP][:1]
        return {node: guesses[node] for node in nearest[:1] + oldest + nearest}

    def by_appearance(self, view: View) -> list[int]:
        """All the anchors, those that look most like the view first."""
        signature = self._estimator.signature(view)
        return sorted(self.by_node, key=lambda node: -float(self.by_node[node].signature @ signature))
