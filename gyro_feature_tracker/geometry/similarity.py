"""A change of the world's unit, axes and origin."""

from typing import NamedTuple

from ..arrays import Floats


class Similarity(NamedTuple):
    """Takes a point x to scale rotation x + shift."""

    scale: float
    rotation: Floats
    shift: Floats

    def points(self, points: Floats) -> Floats:
        """(n, 3) points in the new world."""
        return self.scale * points @ self.rotation.T + self.shift
