"""Ways to remember a run of any length in a fixed amount of memory."""

from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Floats

Item = TypeVar("Item")


class Thinned(Generic[Item]):
    """Evenly spaced items from the first on: all while they fit, then every second, then every fourth."""

    def __init__(self, capacity: int) -> None:
        self.items: list[Item] = []
        self.offered = 0
        self._capacity, self._stride = capacity, 1

    def offer(self, make: Callable[[], Item]) -> None:
        """Count one item, and make it only if it is to be kept."""
        if self.offered == self._capacity * self._stride:
            self.items, self._stride = self.items[::2], 2 * self._stride
        if self.offered % self._stride == 0:
            self.items.append(make())
        self.offered += 1


class Envelope:
    """The least and greatest of each column over equal runs of rows, so that no spike is thinned away."""

    def __init__(self, columns: int, pairs: int = 500) -> None:
        self._lows, self._highs = np.full((2, 2 * pairs, columns), np.nan)
        self._rows, self._stride = 0, 1

    def add(self, row: ArrayLike) -> None:
        """Take one row. NaN stands for no value."""
        if self._rows == len(self._lows) * self._stride:
            half = len(self._lows) // 2
            for bounds, merge in ((self._lows, np.fmin), (self._highs, np.fmax)):
                bounds[:half], bounds[half:] = merge(bounds[::2], bounds[1::2]), np.nan
            self._stride *= 2
        run = self._rows // self._stride
        self._lows[run], self._highs[run] = np.fmin(self._lows[run], row), np.fmax(self._highs[run], row)
        self._rows += 1

    def rows(self) -> Floats:
        """The rows as given, while they fit. After that, each run's least and then its greatest, to plot as a line."""
        runs = -(-self._rows // self._stride)
        if self._stride == 1:
            return self._lows[:runs]
        return np.stack((self._lows[:runs], self._highs[:runs]), axis=1).reshape(2 * runs, -1)
