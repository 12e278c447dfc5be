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
_MAX_TILT = math.radians(4.0)
_QUICK_SECONDS = 0.2
"""The time constant for a large correction."""


class Easing:
    """Holds what has not been let through yet, in the world's axes."""

    def __init__(self) -> None:
        self._shift, self._tilt = np.zeros(3), np.zeros(3)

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
        if tilt:
            slow = (_TILT_RATE + tilt / _TILT_SECONDS) * seconds
            step = max(slow, min(quick * tilt * (tilt / _MAX_TILT - 1), 2 * quick * tilt))
            self._tilt = self._tilt * max(1 - step / tilt, 0.0)

    def applied(self, best: Motion) -> Motion:
        """The estimate without what is held back, and with a covariance that owns up to it."""
        rotation, position = best.world_from_camera[:3, :3], best.world_from_camera[:3, 3]
        behind = (np.array((self._shift, self._tilt)) @ rotation).ravel()
        pose = se3.from_parts(so3.exp(self._tilt) @ rotation, position + self._shift)
        return replace(best, world_from_camera=pose, covariance=best.covariance + np.outer(behind, behind) * _BLOCKS)


_BLOCKS = np.kron(np.eye(2), np.ones((3, 3)))
