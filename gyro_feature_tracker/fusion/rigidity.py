"""Remembering which tracks move with the scene.

In one pair of views a moving object can pass for parallax, and bend the rotation. Over several it cannot.
"""

import numpy as np

from ..arrays import Bools, Floats, Ints

_MEMORY = 0.75
_TRUSTED, _NEWCOMER = 0.5, 0.45
_WIDTH = 6.0
"""Sigmas at which a miss counts for half an agreement."""


class Rigidity:
    """For each track, a running share of the frames in which it kept to its epipolar plane."""

    def __init__(self) -> None:
        self._ids: Ints = np.empty(0, np.int64)
        self._scores: Floats = np.empty(0)

    def trusted(self, ids: Ints) -> Bools:
        """Which tracks to fit: those with a good record, and never fewer than half."""
        scores = self._recall(ids)
        return scores >= min(_TRUSTED, np.partition(scores, len(ids) // 2)[len(ids) // 2])

    def update(self, ids: Ints, misses: Floats) -> None:
        """Take each track's miss in sigmas. Tracks that are not among `ids` are forgotten."""
        self._scores = _MEMORY * self._recall(ids) + (1 - _MEMORY) / (1 + (misses / _WIDTH) ** 2)
        self._ids = ids

    def _recall(self, ids: Ints) -> Floats:
        scores = np.full(len(ids), _NEWCOMER)
        _, then, now = np.intersect1d(self._ids, ids, assume_unique=True, return_indices=True)
        scores[now] = self._scores[then]
        return scores
