"""Spreading the window's corrections over time, so that `odom` never jumps (REP 105)."""

import math
from dataclasses import replace

import numpy as np

from ..arrays import Floats
from ..geometry import se3, so3
from .estimate import Motion

_SPEED = 0.3
"""m/s at which a correction of the position is let through."""
_TILT_RATE, _TILT_SECONDS = math.radians(0.03), 30.0
"""A small correction of the vertical is let through this slowly, since it would pass for a turn of the robot."""
_MAX_TILT = math.radians(4.5)
_QUICK_SECONDS, _LEVELLING_SECONDS = 0.2, 0.12
"""The time constants for a large correction of the position, and of the vertical."""
_HURRY_SECONDS = 3.0
"""A vertical that was far off is found in several steps, over about this long."""


class Easing:
    """Holds what has not been let through yet, in the world's axes."""

    def __init__(self) -> None:
        self._shift, self._tilt = np.zeros(3), np.zeros(3)
        self._hurry_seconds = 0.0
        self.offset = np.zeros(3)
        """The world's origin in `odom`."""

    def move_origin(self, offset: Floats) -> None:
        """Ease over to another `offset`."""
        self._shift, self.offset = self._shift + self.offset - offset, offset

    def hurry(self) -> None:
        """The vertical so far was wrong: for a while, let even its small corrections through quickly."""
        self._hurry_seconds = _HURRY_SECONDS

    def hold_back(self, shift: Floats, turn: Floats) -> None:
        """The estimate has just moved by this shift, and its world has turned by this rotation."""
        self._shift = self._shift - shift
        self._tilt = so3.log(so3.exp(self._tilt) @ turn.T)

    def advance(self, seconds: float) -> None:
        """Let some more through."""
        quick = 1 - math.exp(-seconds / _QUICK_SECONDS)
        shift, tilt = (math.hypot(*each.tolist()) for each in (self._shift, self._tilt))
        if shift:
            self._shift = self._shift * max(1 - max(_SPEED * seconds / shift, quick), 0.0)
        if tilt > _MAX_TILT:
            self.hurry()
        if self._hurry_seconds > 0:
            self._hurry_seconds -= seconds
            self._tilt = self._tilt * math.exp(-seconds / _LEVELLING_SECONDS)
        elif tilt:
            self._tilt = self._tilt * max(1 - (_TILT_RATE / tilt + 1 / _TILT_SECONDS) * seconds, 0.0)

    def applied(self, best: Motion) -> Motion:
        """The estimate without what is held back, and with a covariance that owns up to it."""
        rotation, position = best.world_from_camera[:3, :3], best.world_from_camera[:3, 3]
        covariance, shift, up = best.covariance.copy(), self._shift @ rotation, rotation[2]
        covariance[:3, :3] += np.outer(shift, shift)
        covariance[3:, 3:] += self._tilt @ self._tilt / 2 * (np.eye(3) - np.outer(up, up))
        pose = se3.from_parts(so3.exp(self._tilt) @ rotation, position + self.offset + self._shift)
        return replace(best, world_from_camera=pose, covariance=covariance)
