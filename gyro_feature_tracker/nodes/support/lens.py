"""Which camera model goes with an image: the file's, camera_info's, or as a last resort a guess."""

import math
from dataclasses import replace

from rclpy.serialization import deserialize_message
from sensor_msgs.msg import CameraInfo

from ...calibration.model import Calibration
from ...errors import InputError, Notices
from ...geometry.camera import Camera
from ...messages.serialization import Unread
from ...messages.standard import read_camera_info

_GUESSED_VIEW = math.radians(65)
_GUESSED_FOCAL_SIGMA = 0.3


class Lens:
    """Follows the images' size and camera_info. `camera` is always usable."""

    def __init__(self, calibration: Calibration, notices: Notices, *, rectified: bool = False) -> None:
        self.camera = calibration.camera or Camera.from_field_of_view(640, 480, _GUESSED_VIEW)
        self.guessed = calibration.camera is None
        self._calibration, self._notices, self._rectified = calibration, notices, rectified
        self._from_info: Camera | None = None
        self._info_bytes: bytes | None = None
        self._stale = True
        self._trouble = "No calibration file was given, and no camera_info has come"

    @property
    def awaits_info(self) -> bool:
        """Whether nothing at all has been said about the lens."""
        return self._calibration.camera is None and self._info_bytes is None

    def add_info(self, message: Unread) -> None:
        """Take a CameraInfo. Drivers repeat it with every frame, so only a change is parsed."""
        if bytes(message.rest) == self._info_bytes:
            return
        self._info_bytes, self._stale = bytes(message.rest), True
        try:
            self._from_info = self._camera_of(deserialize_message(message.serialized, CameraInfo))
        except InputError as error:
            self._trouble = f"camera_info cannot be used ({error})"

    def fit(self, width: int, height: int) -> bool:
        """Choose `camera` for images of this size. Returns whether it changed."""
        earlier = self.camera
        if self._stale or (width, height) != (earlier.width, earlier.height):
            known = self._known(width, height)
            guess = Camera.from_field_of_view(width, height, _GUESSED_VIEW)
            self.camera = known or replace(guess, focal_sigma=_GUESSED_FOCAL_SIGMA)
            self.guessed, self._stale = known is None, False
        if self.guessed:
            self._notices.warn(
                "lens",
                f"{self._trouble}. Tracking goes on with a guessed lens; calibrate the camera to trust its angles.",
            )
        return self.camera != earlier

    def _known(self, width: int, height: int) -> Camera | None:
        """A model of exactly this size if there is one, or else one that can be scaled. The file comes first."""
        cameras = [camera for camera in (self._calibration.camera, self._from_info) if camera]
        for camera in sorted(cameras, key=lambda camera: (camera.width, camera.height) != (width, height)):
            try:
                return replace(self._calibration, camera=camera).camera_for(width, height, self._notices)
            except InputError as error:  # noqa: PERF203
                self._trouble = f"The calibration does not fit ({error})"
        return None

    def _camera_of(self, info: CameraInfo) -> Camera:
        camera = read_camera_info(info, rectified=self._rectified)
        if info.binning_x > 1 or info.binning_y > 1:
            camera = camera.resized(camera.width // max(info.binning_x, 1), camera.height // max(info.binning_y, 1))
        return camera
