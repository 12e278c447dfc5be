"""The form of a factor between two consecutive keyframes."""

from functools import cache
from typing import Protocol

import numpy as np

from ...arrays import Floats, Ints
from ...compiled import kernel
from ..state import KEYFRAME, SHARED, State

EARLIER, LATER, COMMON, RESIDUAL = 0, KEYFRAME, 2 * KEYFRAME, 2 * KEYFRAME + SHARED
"""Where a row's parts begin: its Jacobians by the two keyframes and by the shared state, and its residual."""
WIDTH = RESIDUAL + 1


class Factor(Protocol):
    """A measurement of the motion from one keyframe to the next."""

    def rows(self, state: State, earlier: int) -> Floats:
        """(m, WIDTH), whitened, for the keyframes `earlier` and `earlier` + 1."""


@cache
def columns(earlier: int, keyframes: int) -> Ints:
    """Where such rows belong in the system of a window."""
    return np.r_[earlier * KEYFRAME : (earlier + 2) * KEYFRAME, keyframes * KEYFRAME + np.arange(SHARED + 1)]


def of_later(part: slice) -> slice:
    """The columns of a part of the later keyframe. Those of the earlier one are the part itself."""
    return slice(LATER + part.start, LATER + part.stop)


@kernel
def make_robust(rows: Floats, half_weights: Floats) -> None:
    """Give each three rows a Cauchy weight, which is a half at their entry's chi-squared."""
    chi2 = np.zeros(len(rows) // 3)
    for row in range(len(rows)):
        chi2[row // 3] += rows[row, RESIDUAL] ** 2
    for row in range(len(rows)):
        root = 1 / np.sqrt(1 + chi2[row // 3] / half_weights[row // 3])
        for column in range(WIDTH):
            rows[row, column] *= root
