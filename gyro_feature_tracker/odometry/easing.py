"""Spreading the window's corrections over time, so that `odom` never jumps (REP 105)."""

import math
from dataclasses import replace

import numpy as np

from ..arrays import Floats
from ..geometry import se3, so3
from .estimate import Motion

_SPEED = 0.3
"""m/s at which a correction of the position is let through."""
_SHIFT_SECONDS, _TILT_SECONDS = 0.2, 0.2
"""The time constants for a large correction of the position, and for one of the vertical."""


class Easing:
    """Holds what has not been let through yet, in the world's axes."""

    def __init__(self) -> None:
        self._shift, self._tilt = np.zeros(3), np.zeros(3)
        self.offset = np.zeros(3)
        """The world's origin in `odom`."""

    def move_origin(self, offset: Floats) -> None:
        """Ease over to another `offset`."""
        self._shift, self.offset = self._shift + self.offset - offset, offset

    def hold_back(self, shift: Floats, turn: Floats) -> None:
        """The estimate has just moved by this shift, and its world has turned by this rotation."""
        self._shift = self._shift - shift
        self._tilt = so3.log(so3.exp(self._tilt) @ turn.T)

    def advance(self, seconds: float, *, has_position: bool) -> None:
        """Let some more through. Nobody steers by a pose that has no position yet, so its tilt is righted at once."""
        if shift := math.hypot(*self._shift.tolist()):
            self._shift = self._shift * max(min(1 - _SPEED * seconds / shift, math.exp(-seconds / _SHIFT_SECONDS)), 0.0)
        self._tilt = self._tilt * math.exp(-seconds / _TILT_SECONDS) * has_position

    def applied(self, best: Motion) -> Motion:
        """The estimate without what is held back, and with a covariance that owns up to it."""
        rotation, position = best.world_from_camera[:3, :3], best.world_from_camera[:3, 3]
        covariance, shift, tilt = best.covariance.copy(), self._shift @ rotation, self._tilt @ rotation
        covariance[:3, :3] += np.outer(shift, shift)
        covariance[3:, 3:] += np.outer(tilt, tilt)
        pose = se3.from_parts(so3.exp(self._tilt) @ rotation, position + self.offset + self._shift)
        return replace(best, world_from_camera=pose, covariance=covariance)
