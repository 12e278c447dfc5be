"""What a lens that nobody calibrated cannot show.

Only the curve of the flow tells a turn from a sidestep before a far scene, and unknown distortion bends the flow by
more than that. Its error is the same in every track, so it does not average out.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..geometry import so3
from ..geometry.camera import Camera
from .factors.reprojection import BEARING, PHASE, WHITENING

_UNKNOWN_DISTORTION = 0.04
_SHARED_BY = 3.0
"""A track is weighed as if its part of the lens's error were this many times larger, since all tracks share it."""
_LEAST_TRAVEL = 5e-4
"""Of the scene's distance, in a second."""
_TRAVEL_OVER_PARALLAX = 3.0
_CLEAR = 3.0


def lens_error(camera: Camera) -> float:
    """The share of its way across the image by which the lens may misplace a feature; 0 for a calibrated one."""
    is_bare_guess = camera.focal_sigma > 0 and not any(camera.distortion)
    return max(camera.focal_sigma, _UNKNOWN_DISTORTION * is_bare_guess)


def loosened(observations: Floats, first: Floats, error: float) -> Floats:
    """Observations (n, OBSERVATION) with that error added, for the way that they have come from the `first` ones."""
    sigmas = _SHARED_BY * error * np.linalg.norm((observations - first)[:, BEARING:WHITENING], axis=1, keepdims=True)
    rows = observations.copy()
    whitening = rows[:, WHITENING:PHASE]
    whitening /= np.sqrt(1 + sigmas**2 * np.square(whitening).sum(axis=1, keepdims=True) / 2)
    return rows


class Parallax(NamedTuple):
    """In radians, between two views of the same features."""

    leftover: float
    """The flow that no turn accounts for."""
    by_lens: float
    """How much of that the lens may have made."""

    @classmethod
    def between(cls, earlier: Floats, later: Floats, error: float) -> "Parallax":
        """Of observations (n, OBSERVATION)."""
        first, second = earlier[:, BEARING:WHITENING], later[:, BEARING:WHITENING]
        turned = second @ so3.nearest(first.T @ second).T
        leftover, way = (float(np.median(np.linalg.norm(first - each, axis=1))) for each in (turned, second))
        return cls(leftover, error * way)

    @property
    def is_clear(self) -> bool:
        """Whether a scale may be taken from it. With a scale, nothing keeps a turn from passing for a sidestep."""
        return self.leftover > _CLEAR * self.by_lens

    def travel_sigma(self, seconds: float) -> float:
        """How far the camera may have gone, as a share of the scene's distance."""
        return _LEAST_TRAVEL * seconds + _TRAVEL_OVER_PARALLAX * max(self.leftover - self.by_lens, 0.0)
