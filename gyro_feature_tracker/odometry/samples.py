"""The raw samples of a sensor that runs between the frames."""

import numpy as np

from ..arrays import Floats, Ints
from ..compiled import kernel
from ..geometry.vectors import at, put, times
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

    def table(self, origin_ns: int, first: float, last: float, gain: float = 1.0) -> Floats:
        """(n, 7): the seconds since a stamp, and the readings with a gain on their first vector, around these times."""
        ends_ns = origin_ns + int(first * SECOND_NS), origin_ns + int(last * SECOND_NS)
        return _table(self._stamps_ns[: self._count], self._rows, origin_ns, ends_ns, gain)


@kernel
def _table(stamps_ns: Ints, rows: Floats, origin_ns: int, ends_ns: tuple[int, int], gain: float) -> Floats:
    low, high = _place(stamps_ns, ends_ns[0]), _place(stamps_ns, ends_ns[1])
    low = max(low - 1, 0)
    table = rows[low : min(high + 1, len(stamps_ns))].copy()
    for row in range(len(table)):
        table[row, 0] = (stamps_ns[low + row] - origin_ns) * 1e-9
        put(table, row, 1, times(gain, at(table, row, 1)))
    return table


@kernel
def _place(stamps_ns: Ints, stamp_ns: int) -> int:
    """As `searchsorted`, which takes a second to compile."""
    low, high = 0, len(stamps_ns)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if stamps_ns[middle] < stamp_ns else (low, middle)
    return low
