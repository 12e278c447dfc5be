"""The raw samples of a sensor that runs between the frames."""

import numpy as np

from ..arrays import Floats
from ..sensors import SECOND_NS

KEPT_NS = 20 * SECOND_NS


class Samples:
    """The recent readings, of six numbers each. A stamp that does not increase starts the record afresh."""

    def __init__(self, kept_ns: float = KEPT_NS) -> None:
        self.kept_ns, self.latest_ns = kept_ns, -np.inf
        self._stamps_ns, self._rows, self._count = np.empty(256, np.int64), np.empty((256, 7)), 0

    def __len__(self) -> int:
        return self._count

    def append(self, stamp_ns: int, first: Floats, second: Floats) -> None:
        """Take a reading of two vectors."""
        if stamp_ns <= self.latest_ns:
            self._count = 0
        if self._count == len(self._stamps_ns):
            recent = stamp_ns - self._stamps_ns <= self.kept_ns
            self._count = int(recent.sum())
            self._stamps_ns = np.resize(self._stamps_ns[recent], 2 * self._count + 256)
            self._rows = np.resize(self._rows[recent], (2 * self._count + 256, 7))
        self._stamps_ns[self._count], row = stamp_ns, self._rows[self._count]
        row[1:4], row[4:] = first, second
        self._count, self.latest_ns = self._count + 1, stamp_ns

    def table(self, origin_ns: int, first: float, last: float) -> Floats:
        """(n, 7): the seconds since a stamp and the readings, from just before `first` to just after `last`."""
        stamps_ns = self._stamps_ns[: self._count]
        low, high = stamps_ns.searchsorted((origin_ns + int(first * SECOND_NS), origin_ns + int(last * SECOND_NS)))
        around = slice(max(low - 1, 0), min(high + 1, self._count))
        table = self._rows[around].copy()
        table[:, 0] = (stamps_ns[around] - origin_ns) * 1e-9
        return table
