"""What the windows that have ended leave to the pose: their uncertainty, and the way that nothing measured."""

import math

import numpy as np

from ..arrays import Floats
from ..estimation.blocks import POSITION, ROTATION
from .estimate import Motion, Status

_USUAL_SPEED = 1.0
"""m/s."""
_TILT_BIAS = math.radians(1.0)
"""A tilt filter takes the accelerometer's bias for gravity, however long it averages."""
_CENTRE_SIGMA = 0.002
"""A real lens has no single centre, so no camera's place is known better."""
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

    def variances(self, *, is_level: bool, has_position: bool) -> Floats:
        """Of rotation and position in the world's axes. Gravity tells the tilt anew."""
        (roll, pitch, yaw, *position), (_, a, _, b, *_) = self._variances.tolist(), self._levelling.ravel().tolist()
        tilts = [_TILT_BIAS**2 * (not has_position)] * 2 if is_level else [min(roll, _ANY_TURN), min(pitch, _ANY_TURN)]
        unmeasured = self._unmeasured**2 / 3 + _CENTRE_SIGMA**2
        return np.array((*tilts, min(yaw + (b - a) ** 2 / 4, _ANY_TURN), *(each + unmeasured for each in position)))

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
