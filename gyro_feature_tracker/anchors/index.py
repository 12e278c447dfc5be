"""Which anchors look like a view: an inverted file whose buckets have a fixed size.

So a query, an insertion and a removal each take the same time however large the map. The k-d trees of SciPy and FLANN
would have to be rebuilt for every new anchor.
"""

import numpy as np

from ..alignment.estimator import WORD_BITS
from ..arrays import Ints

_BUCKET = 8
_MIN_SCORE = 2.0


class WordIndex:
    """Holds slots, which are numbers below 65535, in 4 MB."""

    def __init__(self) -> None:
        self._buckets = np.zeros((2**WORD_BITS, _BUCKET), np.uint16)  # slot + 1, or 0 for none

    def add(self, slot: int, words: Ints) -> None:
        """Enter a slot under each word. In a full bucket it takes another's place."""
        is_free = self._buckets[words] == 0
        places = np.where(is_free.any(axis=1), is_free.argmax(axis=1), (words + slot) % _BUCKET)
        self._buckets[words, places] = slot + 1

    def remove(self, slot: int, words: Ints) -> None:
        """Undo `add`."""
        rows, places = np.nonzero(self._buckets[words] == slot + 1)
        self._buckets[words[rows], places] = 0

    def query(self, words: Ints, count: int) -> list[int]:
        """The slots that share the most words, best first. A word counts for less the more slots have it."""
        buckets = self._buckets[words]
        rows, places = np.nonzero(buckets)
        scores = np.bincount(buckets[rows, places], 1 / np.sqrt(np.bincount(rows)[rows]), minlength=1)[1:]
        likely = np.flatnonzero(scores >= _MIN_SCORE)
        return [int(slot) for slot in likely[np.argsort(-scores[likely], kind="stable")[:count]]]
