"""How far a frame's rotation strays from the IMU's path: a mount that gives, and stamps that jitter."""

import math

from ..arrays import Floats
from .state import FLEX, State

FLEX_SIGMA = 5e-4
"""Radians, on a stiff mount. It also stands for the errors that all tracks of a frame share."""
_STAMP_SIGMA = 3e-4
"""Seconds, for a triggered camera. One on USB is ten times worse."""
_MAX_FACTOR = 15.0
_GAIN = 0.15


class Jitter:
    """Begins with a good rig's, and learns a worse one's from the flex that the window finds."""

    def __init__(self) -> None:
        self.factor = 1.0

    def sigma(self, rate: Floats) -> float:
        """Radians about each axis, at this rate."""
        return self.factor * math.hypot(FLEX_SIGMA, _STAMP_SIGMA * math.hypot(*rate.tolist()))

    def learn(self, state: State) -> None:
        """Take the newest keyframe of a window that was just optimized."""
        ratio = math.hypot(*state.vectors[-1, FLEX].tolist()) / self.sigma(state.rates[-1]) / math.sqrt(3)
        self.factor = min(max(self.factor * math.sqrt(1 + _GAIN * (min(ratio, 4.0) ** 2 - 1)), 1.0), _MAX_FACTOR)
