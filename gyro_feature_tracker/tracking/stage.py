"""The feature_tracker stage: a `Tracker` that takes its rotations from `FrameMotion`."""

from dataclasses import asdict

import cv2
import numpy as np

from ..arrays import Floats, Image, Ints
from ..compiled import kernel
from ..errors import Notices
from ..geometry.camera import Camera
from ..inertial.frame_motion import FrameMotion
from ..inertial.travel import Travel
from . import inputs
from .adaptive.travel import travel_priors
from .settings import TrackerSettings
from .tracker import Tracker
from .tracks import Tracks
from .turn import FrameTravel, Turn

_FEW_FEATURES = 8


class FeatureTracker(Tracker):
    """Images and their motion in, tracks out."""

    def __init__(self, camera: Camera, settings: TrackerSettings, notices: Notices, mask: Image | None = None) -> None:
        super().__init__(camera, **{**asdict(settings), "mask": mask})
        self.settings = settings
        self._notices = notices
        self._mask = mask
        self._motion: FrameMotion | None = None
        self._travel: Travel | None = None
        self._stamp_ns = 0

    def warm_up(self) -> None:
        """Compile the kernels, by tracking a small scene with a tracker of the same kind."""
        camera = Camera.from_field_of_view(96, 96, 1.0)
        tracker = Tracker(camera, method=self.settings.method, threads=self.settings.threads)
        scene = cv2.resize(np.random.default_rng(0).integers(0, 256, (16, 16), np.uint8), (96, 96))
        for rotation in (None, np.eye(3)) * 3:
            tracker.step(scene, rotation)
        ids, ones, pixels = np.zeros(1, np.int64), np.ones(1), np.zeros((1, 2))
        travel = FrameTravel(np.zeros(3), 0.0, _inverse_distances(ids, ids, ones, ones))
        travel_priors(Turn(camera, np.eye(3)).transfer(), travel, pixels, np.eye(3)[2:], pixels, 1.0)

    def set_camera(self, camera: Camera) -> None:
        """Go on at a new resolution, with new features."""
        mask = self._mask
        if mask is not None:
            size = camera.width, camera.height
            mask = np.asarray(cv2.resize(mask.astype(np.uint8), size, interpolation=cv2.INTER_NEAREST))
        self._start(camera, mask)

    def refine_camera(self, camera: Camera) -> None:
        """Go on with a better lens for the same images, and the same features."""
        self._camera, self._bearings = camera, camera.unproject(self._points)
        self._follower.refine_camera(camera)
        self._keep(np.isfinite(self._bearings[:, 2]))

    def add_travel(self, travel: Travel | None) -> None:
        """Take the estimator's latest. It is used while it is fresh, and never waited for."""
        self._travel = travel

    def process(self, image: Image, motion: FrameMotion, detections: Floats | None = None) -> Tracks:
        """Track one frame. `detections` are (n, 2) candidate points that were selected elsewhere, best first."""
        self._settings, self._stamp_ns = self.settings, motion.stamp_ns
        rotation = motion.rotation_since(self._motion)
        if self._motion is not None and motion.stamp_ns < self._motion.stamp_ns and rotation is None:
            self.set_camera(self._camera)  # time went back and the gyro did not go on, so the scene is another
        tracks = self._advance(inputs.grey_image(image, self._camera), rotation, motion.rate, detections)
        self._motion = motion
        if len(tracks) < min(_FEW_FEATURES, self.settings.max_features) and self.settings.method != "select_associate":
            self._notices.warn(
                "few_features", "A frame had almost no features to track; check the lens, the light and the mask."
            )
        return tracks

    def _frame_travel(self) -> FrameTravel | None:
        travel = self._travel
        shift = travel.shift(self._motion.stamp_ns, self._stamp_ns) if travel and self._motion else None
        if travel is None or shift is None:
            return None
        known = travel.ids, travel.inverse_distances, travel.inverse_distance_sigmas
        return FrameTravel(*shift, _inverse_distances(self._ids, *map(np.ascontiguousarray, known)))


@kernel
def _inverse_distances(ids: Ints, known_ids: Ints, rhos: Floats, sigmas: Floats) -> Floats:
    """Those of `FrameTravel`. Where there is none, the mean of the others is both the value and the sigma."""
    found, mean, k = np.empty((len(ids), 2)), 0.0, 0
    for rho in rhos:
        mean += rho / len(rhos)
    for i in range(len(ids)):
        while k < len(known_ids) - 1 and known_ids[k] < ids[i]:
            k += 1
        found[i, 0], found[i, 1] = (rhos[k], sigmas[k]) if known_ids[k] == ids[i] else (mean, mean)
    return found
