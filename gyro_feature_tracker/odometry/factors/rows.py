"""The form of a factor between two consecutive keyframes."""

from functools import cache
from typing import Protocol

import numpy as np

from ...arrays import Floats, Ints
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
