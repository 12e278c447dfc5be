"""The peer of direct RGB-D alignment: OpenCV's dense odometry, with its default settings."""

from typing import Any

import cv2
import numpy as np

from ..arrays import Depth, Floats, Image
from ..geometry.camera import Camera

_CV2: Any = cv2  # which of these names exist depends on the build
AVAILABLE = hasattr(cv2, "Odometry") or hasattr(getattr(cv2, "rgbd", None), "RgbdOdometry_create")
WHY_NOT = f"OpenCV {cv2.__version__} has no RGB-D odometry: that needs OpenCV 5, or OpenCV 4 with its contrib modules."


class OpenCvOdometry:
    """Chains the alignments of successive frames. A step that fails counts as no motion.

    Args:
        camera: Its distortion is not used, since OpenCV takes none.
        with_depth: Add the depth constraint to the photometric one.
    """

    def __init__(self, camera: Camera, *, with_depth: bool) -> None:
        ideal = camera.undistorted()
        matrix = np.array([[ideal.fx, 0, ideal.cx], [0, ideal.fy, ideal.cy], [0, 0, 1]], np.float32)
        self._backend = (_Version5 if hasattr(cv2, "Odometry") else _Version4)(matrix, with_depth)
        self._previous: Any = None
        self.pose = np.eye(4)
        """first_from_latest"""

    def step(self, image: Image, depth: Depth) -> None:
        """Take the next frame. It is wrapped once, so that OpenCV can keep its pyramids for the next step."""
        previous = self._previous
        self._previous = self._backend.wrap(image, np.where(depth > 0, depth, np.float32(np.nan)))
        if previous is not None:
            found, this_from_previous = self._backend.align(previous, self._previous)
            if found:
                self.pose = self.pose @ np.linalg.inv(this_from_previous)


class _Version5:
    def __init__(self, matrix: Any, with_depth: bool) -> None:
        settings = _CV2.OdometrySettings()
        settings.setCameraMatrix(matrix)
        kind = _CV2.OdometryType_RGB_DEPTH if with_depth else _CV2.OdometryType_RGB
        self._odometry = _CV2.Odometry(kind, settings, _CV2.OdometryAlgoType_COMMON)

    def wrap(self, image: Any, depth: Any) -> Any:
        return _CV2.OdometryFrame(depth, image)

    def align(self, earlier: Any, later: Any) -> tuple[bool, Floats]:
        self._odometry.prepareFrames(earlier, later)
        return self._odometry.compute(earlier, later)


class _Version4:
    def __init__(self, matrix: Any, with_depth: bool) -> None:
        self._odometry = (_CV2.rgbd.RgbdICPOdometry_create if with_depth else _CV2.rgbd.RgbdOdometry_create)(matrix)

    def wrap(self, image: Any, depth: Any) -> Any:
        return _CV2.rgbd.OdometryFrame_create(image, depth)

    def align(self, earlier: Any, later: Any) -> tuple[bool, Floats]:
        return self._odometry.compute2(earlier, later)
