"""The second camera of a stereo pair."""

import math
from dataclasses import dataclass, replace

from ..arrays import Floats
from .camera import Camera


@dataclass(frozen=True, eq=False)
class SecondCamera:
    """It is called the right one, and the tracked one the left, wherever the two are."""

    camera: Camera
    left_from_right: Floats
    """4x4."""

    @property
    def baseline(self) -> float:
        """Metres between the two."""
        return math.hypot(*self.left_from_right[:3, 3])

    def resized(self, width: int, height: int) -> "SecondCamera | None":
        """For its images after resizing or binning; None for images of another shape."""
        camera = self.camera
        if (width, height) == (camera.width, camera.height):
            return self
        if abs(width * camera.height / (height * camera.width) - 1) > 0.01:
            return None
        return replace(self, camera=camera.resized(width, height))
