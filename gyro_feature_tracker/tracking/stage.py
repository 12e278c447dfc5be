"""The feature_tracker stage: a `Tracker` that takes its rotations from `FrameMotion`."""

from dataclasses import asdict

import cv2
import numpy as np

from ..arrays import Floats, Image
from ..errors import Notices
from ..geometry.camera import Camera
from ..inertial.frame_motion import FrameMotion
from .settings import TrackerSettings
from .tracker import Tracker
from .tracks import Tracks

_FEW_FEATURES = 8


class FeatureTracker(Tracker):
    """Images and their motion in, tracks out."""

    def __init__(self, camera: Camera, settings: TrackerSettings, notices: Notices, mask: Image | None = None) -> None:
        super().__init__(camera, **{**asdict(settings), "mask": mask})
        self.settings = settings
        self._notices = notices
        self._mask = mask
        self._motion: FrameMotion | None = None

    def warm_up(self) -> None:
        """Compile the kernels, by tracking a small scene with a tracker of the same kind."""
        camera = Camera.from_field_of_view(96, 96, 1.0)
        tracker = Tracker(camera, method=self.settings.method, threads=self.settings.threads)
        scene = cv2.resize(np.random.default_rng(0).integers(0, 256, (16, 16), np.uint8), (96, 96))
        for rotation in (None, np.eye(3)) * 3:
            tracker.step(scene, rotation)

    def set_camera(self, camera: Camera) -> None:
        """Go on at a new resolution, with new features."""
        mask = self._mask
        if mask is not None:
            size = camera.width, camera.height
            mask = np.asarray(cv2.resize(mask.astype(np.uint8), size, interpolation=cv2.INTER_NEAREST))
        self._start(camera, mask)

    def process(self, image: Image, motion: FrameMotion, detections: Floats | None = None) -> Tracks:
        """Track one frame. `detections` are (n, 2) candidate points that were selected elsewhere, best first."""
        self._settings = self.settings
        rotation = motion.rotation_since(self._motion)
        if self._motion is not None and motion.stamp_ns < self._motion.stamp_ns and rotation is None:
            self.set_camera(self._camera)  # time went back and the gyro did not go on, so the scene is another
        tracks = self.step(image, rotation, rate=motion.rate, detections=detections)
        self._motion = motion
        if len(tracks) < min(_FEW_FEATURES, self.settings.max_features) and self.settings.method != "select_associate":
            self._notices.warn(
                "few_features", "A frame had almost no features to track; check the lens, the light and the mask."
            )
        return tracks
