"""Spreading the window's corrections over time, so that `odom` never jumps (REP 105)."""

import math

import numpy as np

from ..arrays import Floats
from ..compiled import kernel
from ..geometry import se3, so3
from ..geometry.vectors import matrix, plus, product, unrotate, vector
from .estimate import Motion

_UP, _SPEED = np.array([0.0, 0.0, 1.0]), 0.3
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

    def hold_back_tilt(self, up: Floats) -> None:
        """The estimate's world has just turned, so that this direction has become its z. Its heading is let through."""
        self._tilt = so3.log(so3.exp(self._tilt) @ so3.between(_UP, up))

    def advance(self, seconds: float, *, has_position: bool) -> None:
        """Let some more through. Nobody steers by a pose that has no position yet, so its tilt is righted at once."""
        if shift := math.hypot(*self._shift.tolist()):
            self._shift = self._shift * max(min(1 - _SPEED * seconds / shift, math.exp(-seconds / _SHIFT_SECONDS)), 0.0)
        self._tilt = self._tilt * math.exp(-seconds / _TILT_SECONDS) * has_position

    def applied(self, best: Motion) -> Motion:
        """The estimate without what is held back, and with a covariance that owns up to it."""
        pose, covariance = _eased(best.world_from_camera, best.covariance, self._shift, self._tilt, self.offset)
        return Motion(best.stamp_ns, pose, covariance, best.twist, best.twist_covariance)


@kernel
def _eased(pose: Floats, covariance: Floats, shift: Floats, tilt: Floats, offset: Floats) -> tuple[Floats, Floats]:
    rotation, covariance = matrix(pose), covariance.copy()
    held = unrotate(rotation, vector(shift, 0)) + unrotate(rotation, vector(tilt, 0))
    for i in range(6):
        for j in range(6):
            covariance[i, j] += held[i] * held[j] * (i // 3 == j // 3)
    position = plus(plus(se3.translation_of(pose), 1.0, vector(offset, 0)), 1.0, vector(shift, 0))
    return se3.motion_of(product(so3.exp_of(vector(tilt, 0)), rotation), position), covariance
