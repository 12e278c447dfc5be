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

    def evict(self, max_count: int, max_bytes: float) -> Iterator[int]:
        """Give up anchors until the rest are within both limits, and yield their nodes. A saved map's all stay."""
        while self._usage and (len(self._usage) > max_count or self.size > max_bytes):
            anchor = self.by_slot.pop(self._usage.thin())
            del self.by_node[anchor.node]
            self._index.remove(anchor.slot, self._estimator.kept_words(anchor.view))
            self._free.append(anchor.slot)
            self.size -= self._estimator.size(anchor.view)
            self.evicted += 1
            yield anchor.node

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

    def __len__(self) -> int:
        return len(self._added)

    def add(self, slot: int) -> None:
        """Enrol a slot."""
        self._now = self._added[slot] = self._used[slot] = next(self._clock)

    def use(self, slot: int) -> None:
        """Note that a slot was of use."""
        if slot in self._used:
            self._used[slot] = self._now

    def thin(self) -> int:
        """Strike off the slot that leaves the smallest gap for the time that it has been idle, and return it."""
        slots, added = list(self._added), np.array(list(self._added.values()))
        idle = self._now + 1 - np.array(list(self._used.values()))
        slot = slots[1 + int(np.argmin((added[2:] - added[:-2]) / idle[1:-1]))] if len(slots) > 2 else slots[0]
        del self._added[slot], self._used[slot]
        return slot
