"""What the windows that have ended leave to the pose: their uncertainty, and the way that nothing measured."""

import math

import numpy as np

from ..arrays import Floats
from ..estimation.blocks import POSITION, ROTATION
from .estimate import Motion, Status

_YAW, _USUAL_SPEED = 2, 1.0
"""An index, and m/s."""
_ANY_TURN = math.pi**2 / 3
"""The variance of an angle that may be anything."""


class Legacy:
    """A window's covariance is of the way since its own first frame. This is of the way up to there."""

    def __init__(self) -> None:
        self.resets = 0
        """How often the link to the earlier poses has broken."""
        self._variances, self._unmeasured, self._speed = np.zeros(6), 0.0, 0.0
        self._levelling = np.eye(3)
        self._has_link = self._has_position = False

    def covariance(self, *, is_level: bool) -> Floats:
        """6x6, of rotation and position in the world's axes. Gravity tells the tilt anew."""
        variances = self._variances.copy()
        variances[_YAW] += (self._levelling[1, 0] - self._levelling[0, 1]) ** 2 / 4
        variances[POSITION.at] += self._unmeasured**2 / 3
        variances[ROTATION.at] = np.minimum(variances[ROTATION.at], _ANY_TURN) * (not is_level, not is_level, 1)
        return np.diag(variances)

    def add(self, rotation: Floats | float = 0.0, position: Floats | float = 0.0) -> None:
        """Take variances that the next window will not know of."""
        self._variances[ROTATION.at] += rotation
        self._variances[POSITION.at] += position

    def level(self, turn: Floats) -> None:
        """Take a turn of the world as its vertical is corrected. Several tilts in a row add up to some heading."""
        self._levelling = turn @ self._levelling

    def skip(self, seconds: float) -> None:
        """Take a stretch of time of which no sensor said anything."""
        self.add(rotation=_ANY_TURN)
        self.wait(seconds)

    def wait(self, seconds: float) -> None:
        """Take a stretch of time in which the position held, while the camera may have gone on."""
        self._unmeasured += self._speed * seconds

    def take_over(self, earlier: "Legacy", seconds: float) -> None:
        """From the one whose latest seconds have been solved again. A position that it gave may now be gone."""
        self.resets = earlier.resets
        if earlier._has_position and not self._has_position:
            self.resets, self._speed = self.resets + 1, earlier._speed
            self.wait(seconds)

    def follow(self, motion: Motion, status: Status, *, has_position: bool) -> None:
        """Take every frame."""
        has_link = status is not Status.LOST
        self.resets += self._has_link and (not has_link or self._has_position > has_position)
        self._has_link, self._has_position = has_link, has_position
        if has_position:
            self._speed = math.hypot(*motion.twist[:3].tolist(), _USUAL_SPEED)
