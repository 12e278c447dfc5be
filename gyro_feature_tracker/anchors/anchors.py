"""The stored anchor frames: which to try for a frame, and which to give up when there are too many."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import count
from typing import Generic

import numpy as np

from ..alignment.estimator import Estimator, Kept, View
from ..arrays import Floats
from .graph import ROOT
from .index import WordIndex


@dataclass(frozen=True, slots=True, eq=False)
class Anchor(Generic[Kept]):
    """A kept view."""

    slot: int
    node: int
    """ROOT for one from a saved map, which never moves."""
    stamp_ns: int
    view: Kept
    covariance: Floats
    """Of its pose in the map, when it was made."""


class Anchors(Generic[View, Kept]):
    """The anchors by slot, oldest first. A slot is a row of the arrays, and is used again once it is free."""

    def __init__(self, estimator: Estimator[View, Kept]) -> None:
        self.by_slot: dict[int, Anchor[Kept]] = {}
        self.by_node: dict[int, Anchor[Kept]] = {}
        self.size = 0
        """The bytes that the views hold."""
        self.added = self.evicted = 0
        self._estimator, self._group = estimator, estimator.group
        self._inverses = np.empty((0, self._group.order, self._group.order))
        """anchor_from_map."""
        self._index, self._usage = WordIndex(), _UsageOrder()
        self._free: list[int] = []

    def pose(self, anchor: Anchor[Kept]) -> Floats:
        """map_from_anchor."""
        return self._group.inverse(self._inverses[anchor.slot])

    def add(self, node: int, stamp_ns: int, view: Kept, pose: Floats, covariance: Floats) -> None:
        """Keep a view."""
        if not self._free:
            known = len(self._inverses)
            self._inverses = np.concatenate((self._inverses, [self._group.identity()] * 32))
            self._free = list(reversed(range(known, len(self._inverses))))
        slot = self._free.pop()
        self.by_slot[slot] = anchor = Anchor(slot, node, stamp_ns, view, covariance)
        self._inverses[slot] = self._group.inverse(pose)
        self._index.add(slot, self._estimator.kept_words(view))
        self.size += self._estimator.size(view)
        self.added += 1
        if node != ROOT:
            self.by_node[node] = anchor
        self._usage.add(slot)

    def move(self, poses: Mapping[int, Floats]) -> None:
        """Follow these nodes of the graph."""
        if nodes := [node for node in poses if node in self.by_node]:
            slots = [self.by_node[node].slot for node in nodes]
            self._inverses[slots] = self._group.inverse(np.array([poses[node] for node in nodes]))

    def use(self, anchor: Anchor[Kept]) -> None:
        """Note that an anchor was of use."""
        self._usage.use(anchor.slot)

    def evict(self, max_count: int, max_bytes: float, *, spares_saved: bool) -> Iterator[int]:
        """Give up anchors until the rest are within both limits, and yield their nodes. Saved ones count as bytes."""
        while self.by_node and ((is_too_many := len(self.by_node) > max_count) or self.size > max_bytes):
            among = [each.slot for each in self.by_node.values()] if is_too_many or spares_saved else list(self.by_slot)
            self.remove(anchor := self.by_slot[self._usage.least_useful(among)])
            self.evicted += 1
            if anchor.node != ROOT:
                yield anchor.node

    def remove(self, anchor: Anchor[Kept]) -> None:
        """Give one up."""
        del self.by_slot[anchor.slot]
        self.by_node.pop(anchor.node, None)
        self._index.remove(anchor.slot, self._estimator.kept_words(anchor.view))
        self._free.append(anchor.slot)
        self.size -= self._estimator.size(anchor.view)

    def near(self, pose: Floats, view: View, most: int) -> dict[Anchor[Kept], float]:
        """The anchors that should overlap a view from this pose, nearest first, with their separations."""
        changes = (self._inverses.reshape(-1, len(pose)) @ pose).reshape(self._inverses.shape)
        separations = self._estimator.separations(changes, view)
        separations[self._free] = np.inf
        slots = np.flatnonzero(separations < 1)
        return {self.by_slot[slot]: separations[slot] for slot in slots[np.argsort(separations[slots])[:most]].tolist()}

    def alike(self, view: View, most: int) -> list[Anchor[Kept]]:
        """The anchors that look like a view, the likest first."""
        return [self.by_slot[slot] for slot in self._index.query(self._estimator.words(view), most)]


class _UsageOrder:
    """Slots that are thinned evenly, and the harder the longer they have gone unused. Its first and last stay."""

    def __init__(self) -> None:
        self._clock = count()
        self._now = 0
        self._added: dict[int, int] = {}
        self._used: dict[int, int] = {}

    def add(self, slot: int) -> None:
        """Enrol a slot."""
        self._now = self._added[slot] = self._used[slot] = next(self._clock)

    def use(self, slot: int) -> None:
        """Note that a slot was of use."""
        self._used[slot] = self._now

    def least_useful(self, slots: list[int]) -> int:
        """Of some, oldest first: the one that leaves the smallest gap for the time that it has been idle."""
        added = np.array([self._added[slot] for slot in slots])
        idle = self._now + 1 - np.array([self._used[slot] for slot in slots])
        return slots[1 + int(np.argmin((added[2:] - added[:-2]) / np.sqrt(idle[1:-1])))] if len(slots) > 2 else slots[0]
