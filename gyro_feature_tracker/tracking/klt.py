"""OpenCV's pyramidal Lucas-Kanade tracker, started from the average flow or from the gyro."""

import cv2
import numpy as np

from ..arrays import Floats, Image
from ..geometry.camera import Camera
from .average_flow import expected
from .follower import Follower, nominal_covariances
from .settings import TrackerSettings
from .turn import Turn


def lucas_kanade(earlier: Image, image: Image, points: Floats, starts: Floats, window: int = 21) -> Floats:
    """Where the points of `earlier` are in `image`, searched for from `starts` over four levels; NaN where lost."""
    if not len(points):
        return points
    found, status, _ = cv2.calcOpticalFlowPyrLK(
        earlier, image, points.astype(np.float32), np.nan_to_num(starts, nan=-1e4).astype(np.float32),
        winSize=(window, window), maxLevel=3, flags=cv2.OPTFLOW_USE_INITIAL_FLOW, minEigThreshold=1e-7,
    )  # fmt: skip
    return np.where(status.reshape(-1, 1) == 1, found.reshape(-1, 2).astype(np.float64), np.nan)


class Klt(Follower):
    """Frame-to-frame KLT."""

    def __init__(self, camera: Camera, settings: TrackerSettings) -> None:
        super().__init__(camera, settings)
        self._image: Image | None = None

    def follow(
        self, image: Image, points: Floats, bearings: Floats, turn: Turn | None, detections: Floats | None
    ) -> tuple[Floats, Floats]:
        """See `Follower`."""
        earlier, self._image = self._image, image.copy()
        if earlier is None or not len(points):
            return points, nominal_covariances(0)
        starts = expected(points, turn if "gyro" in self.settings.method else None, earlier, image)
        return lucas_kanade(earlier, image, points, starts, self.settings.klt_window), nominal_covariances(len(points))
