"""What every tracking method does for `Tracker`."""

from abc import ABC, abstractmethod

import numpy as np

from ..arrays import Bools, Floats, Image
from ..geometry.camera import Camera
from .selection.corners import find_corners, spread
from .settings import TrackerSettings
from .turn import Turn

TOP_UP_SHARE = 0.92
"""Of the features wanted. Waiting until a few are missing spares most frames the search."""


def nominal_covariances(count: int) -> Floats:
    """A tenth of a pixel in every direction, for the methods that give no covariance of their own."""
    return np.tile(0.01 * np.eye(2), (count, 1, 1))


class Follower(ABC):
    """Follows points from frame to frame. It keeps its own state for each, in the order in which they were adopted."""

    def __init__(self, camera: Camera, settings: TrackerSettings) -> None:
        self.camera = camera
        self.settings = settings

    @abstractmethod
    def follow(
        self, image: Image, points: Floats, bearings: Floats, turn: Turn | None, detections: Floats | None
    ) -> tuple[Floats, Floats]:
        """Move on to `image`, which a follower must copy if it keeps it. `bearings` are those of the `points`.

        Returns:
            Where the (n, 2) points of the previous frame are now, NaN if lost, and their (n, 2, 2) covariances.
        """

    def refine_camera(self, camera: Camera) -> None:
        """Go on with a better lens for the same images."""
        self.camera = camera

    def drift_after(self, drifts: Floats, covariances: Floats) -> Floats:
        """The features' drift covariances after the latest step, given those before it and the step's own."""
        return drifts + covariances

    def adopt(self, points: Floats) -> None:  # noqa: B027
        """Append features at these points of the latest frame."""

    def keep(self, kept: Bools) -> None:  # noqa: B027
        """Forget the features that are not marked."""

    def discover(self, image: Image, held: Floats, allowed: Image | None, detections: Floats | None) -> Floats:
        """Adopt new features in the gaps between those `held`, where `allowed` is not 0, and return them."""
        wanted = self.settings.max_features
        if len(held) > TOP_UP_SHARE * wanted:
            return held[:0]
        candidates = find_corners(image) if detections is None else detections
        points = spread(candidates, held, wanted, image.shape, allowed)
        self.adopt(points)
        return points
