"""What the three nodes that look at pixels share."""

from collections import deque
from typing import Any

import cv2
from rclpy.serialization import deserialize_message
from sensor_msgs import msg as sensor_msgs
from std_msgs.msg import String

from ...arrays import Image
from ...calibration.files import is_rectified
from ...calibration.lens_choice import LensChoice, refinement_from_text
from ...calibration.stereo import DriverCamera
from ...drivers.repeats import RepeatDetector
from ...errors import InputError, Notices
from ...geometry.camera import Camera
from ...messages import serialization
from ...messages.images import Contrast, decode_grey
from ...messages.standard import read_camera_info, read_driver_camera, stamp_ns
from ...sensors import SECOND_NS
from .frame_node import IMAGE_DEPTH, FrameNode
from .frames import MAX_WAIT
from .stage_node import latched
from .subscription import Source, imu_source

MOTION = imu_source("frame_motion")
LENS_TOPIC = "calibration/_lens"
_INFO_WAIT = 0.01


class CameraNode(FrameNode):
    """Turns image messages into grey levels, and keeps the stage's camera in step with them."""

    def prepare(self) -> None:
        """Start from the file's lens."""
        super().prepare()
        cv2.setNumThreads(1)  # five nodes share the cores already
        self._rectified = is_rectified(self.resolve_topic_name("image"))
        self.lens = LensChoice(self.calibration.camera, self.notices, rectified=self._rectified)
        self.repeats = RepeatDetector(self.notices if self.NAME == "feature_tracker" else Notices())  # one says it
        self.driver_camera: DriverCamera | None = None
        """The latest camera_info, as a stereo pair needs it."""
        self._infos: deque[tuple[int, sensor_msgs.CameraInfo]] = deque(maxlen=IMAGE_DEPTH)
        self._info_bytes: bytes | None = None
        self._info_ns = self._frame_ns = 0
        self._contrast = Contrast()
        self._refinement: tuple[Camera, Camera] | None = None
        self._refined: tuple[object, Camera] | None = None
        """The stage that has taken a learned lens, and that lens."""

    def follow_camera(self, *others: Source) -> None:
        """Subscribe to `image`, `camera_info`, `frame_motion`, and other topics that must match the image."""
        self.follow_frames(MOTION, *others)
        info = Source("camera_info", sensor_msgs.CameraInfo, serialization.read_header)
        self._info = self.subscribe_optional([info], self._on_info, IMAGE_DEPTH, latched=True)

    def follow_learned_lens(self) -> None:
        """Give the stage what pose_fusion learns of the lens."""
        take = self.guarded(lambda message: setattr(self, "_refinement", refinement_from_text(message.data)))
        self.create_subscription(String, LENS_TOPIC, take, latched())

    def max_wait(self, stamp: int) -> float:
        """A frame waits for a camera_info that may be just behind it: the first, and any if each frame has one."""
        if self._info_bytes is None:
            return MAX_WAIT if self._info.has_publisher and not self.published else 0.0
        return _INFO_WAIT if self._info_ns == self._frame_ns != stamp else 0.0

    def grey(self, message: Any) -> Image:
        """The picture in an Image or CompressedImage."""
        self._frame_ns = stamp_ns(message.header.stamp)
        self._take_infos(self._frame_ns)
        image = self._contrast(decode_grey(message))
        if self.lens.fit(image.shape[1], image.shape[0]):
            self.stage.set_camera(self.lens.camera)
            self._refined = None
        given, learned = self._refinement or (None, self.lens.camera)
        if given == self.lens.camera and self._refined != (self.stage, learned):
            self.stage.refine_camera(learned)
            self._refined = self.stage, learned
        return image

    def _on_info(self, message: serialization.Unread) -> None:
        """Drivers repeat it with every frame, so only a change is parsed."""
        self._info_ns = stamp_ns(message.header.stamp)
        if bytes(message.rest) != self._info_bytes:
            self._info_bytes = bytes(message.rest)
            self._infos.append((self._info_ns, deserialize_message(message.serialized, sensor_msgs.CameraInfo)))

    def _take_infos(self, stamp: int) -> None:
        """A change of lens counts from its own stamp, though it may overtake the frames that wait here."""
        while self._infos and not (self.published and 0 < self._infos[0][0] - stamp < SECOND_NS):
            info = self._infos.popleft()[1]
            try:
                camera = read_camera_info(info, self.notices, rectified=self._rectified)
            except InputError as error:
                self.lens.trouble = f"camera_info cannot be used ({error})"
            else:
                self.lens.offer(camera)
                self.driver_camera = read_driver_camera(info, camera, rectified=self._rectified)
