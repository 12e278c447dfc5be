"""Compiling the anchors' kernels ahead of the first revisit."""

import cv2
import numpy as np

from ..alignment.landmarks.estimator import LandmarkEstimator
from ..alignment.landmarks.views import Exposure, Snapshot, pitch_for
from ..geometry.camera import Camera
from ..geometry.groups import SE3
from ..tracking.adaptive.speckle import SpeckleFilter
from .nodes import Sighting
from .reducer import DriftReducer
from .settings import AnchorSettings


def warm_up_anchors() -> None:
    """Register a picture of noise against itself."""
    camera, rng = Camera.from_field_of_view(128, 128, 1.0), np.random.default_rng(0)
    image = np.asarray(cv2.GaussianBlur(rng.integers(256, size=(128, 128), dtype=np.uint8), (0, 0), 2.0), np.uint8)
    pixels = rng.uniform(24, 104, (32, 2))
    points = np.column_stack((camera.unproject(pixels), np.full((32, 2), (0.5, 0.01))))
    view = Snapshot(image, Exposure(camera), pixels, points, np.array([0.0, -1.0, 0.0]), pitch_for(camera), True)
    reducer = DriftReducer(LandmarkEstimator(), AnchorSettings(interval=0))
    speckle = SpeckleFilter(len(image))
    for number in range(2):
        speckle.watch(image)
        reducer.add(Sighting(number, number, SE3.identity(), 1e-6 * np.eye(6), view, tilt_sigma=0.01, keeps_tilt=True))
