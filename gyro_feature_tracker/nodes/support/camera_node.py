"""What the three nodes that look at pixels share."""

from typing import Any

import cv2
from rclpy.serialization import deserialize_message
from sensor_msgs import msg as sensor_msgs

from ...arrays import Image
from ...messages import serialization
from ...messages.images import Contrast, UnknownEncodingError, decode_grey
from ...messages.standard import is_rectified
from .frame_node import FrameNode
from .frames import MAX_WAIT
from .lens import Lens
from .subscription import Source

MOTION = Source("frame_motion", sensor_msgs.Imu)


class CameraNode(FrameNode):
    """Turns image messages into grey levels, and keeps the stage's camera in step with them."""

    def prepare(self) -> None:
        """Start from the file's lens."""
        super().prepare()
        cv2.setNumThreads(1)  # five nodes share the cores already
        self.lens = Lens(self.calibration, self.notices, rectified=is_rectified(self.resolve_topic_name("image")))
        self._contrast = Contrast()

    def follow_camera(self, *others: Source) -> None:
        """Subscribe to `image`, `camera_info`, `frame_motion`, and other topics that must match the image."""
        self.follow_frames(MOTION, *others)
        info = Source("camera_info", sensor_msgs.CameraInfo, serialization.read_header)
        self._info = self.subscribe_optional([info], self.lens.add_info, 2, latched=True)

    def max_wait(self, stamp: int) -> float:
        """The first frames wait for a camera_info that may be just behind them."""
        return MAX_WAIT if self.lens.awaits_info and self._info.has_publisher and not self.published else 0.0

    def grey(self, message: Any) -> Image:
        """The picture in an Image or CompressedImage."""
        try:
            pixels = decode_grey(message)
        except UnknownEncodingError as error:
            pixels = _by_cv_bridge(message, error)
        image = self._contrast(pixels)
        if self.lens.fit(image.shape[1], image.shape[0]):
            self.stage.set_camera(self.lens.camera)
        return image


def _by_cv_bridge(message: serialization.RawImage, unknown: UnknownEncodingError) -> Image:
    try:
        from cv_bridge import CvBridge, CvBridgeError
    except ImportError:
        raise unknown from None
    try:
        return CvBridge().imgmsg_to_cv2(deserialize_message(message.serialized, sensor_msgs.Image), "mono8")
    except CvBridgeError:
        raise unknown from None
