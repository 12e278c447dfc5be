"""The inputs that pose_fusion uses while they come: depth, a second camera and wheels."""

from collections.abc import Callable
from typing import Any

import numpy as np
from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import CameraInfo

from ...arrays import Depth, Floats, Image
from ...calibration.files import is_rectified
from ...calibration.stereo import DriverCamera, from_driver
from ...errors import InputError
from ...geometry.stereo import SecondCamera
from ...messages import serialization
from ...messages.images import Contrast, decode_depth, decode_grey
from ...messages.standard import read_camera_info, read_driver_camera, wheel_twist
from ...recordings.pairing import MAX_DEPTH_GAP_MS, MAX_RIGHT_GAP_MS, out_of_step
from ...sensors import WheelTwist
from .camera_node import CameraNode
from .frame_node import IMAGE_DEPTH
from .frames import Extra
from .subscription import Source
from .transforms import Mounts

_WHEEL_DEPTH = 1000


class DepthInput:
    """`depth`."""

    def __init__(self, node: CameraNode) -> None:
        self._node, self._images = node, Extra(MAX_DEPTH_GAP_MS * 10**6)
        sources = node.image_sources("depth", "compressedDepth")
        self._input = node.subscribe_optional(sources, self._images.add, IMAGE_DEPTH)

    def due(self, stamp: int) -> bool:
        """Whether this frame's depth may be on its way."""
        return self._images.due(stamp, self._input)

    def take(self, stamp: int) -> Depth | None:
        """A frame's depth."""
        message, source, notices = self._images.take(stamp), self._input, self._node.notices
        try:
            if message is not None:
                return decode_depth(message)
            if source.silent and (source.has_publisher or self._node.is_remapped("depth")):
                cure = " A RealSense sends it only with align_depth.enable:=true." * ("aligned" in source.topic)
                notices.warn("depth silent", f"No depth comes. {source.why_silent()}{cure}")
            elif source.has_publisher:
                raise InputError(f"{source.topic} has none within {MAX_DEPTH_GAP_MS} ms of the image")
        except InputError as error:
            notices.warn("no depth", f"A frame has no depth, and the pose goes on from the other sensors: {error}.")
        return None


class RightInput:
    """`right/image` and `right/camera_info`."""

    def __init__(self, node: CameraNode, mounts: Mounts) -> None:
        self._node, self._mounts = node, mounts
        self._images, self._contrast = Extra(MAX_RIGHT_GAP_MS * 10**6), Contrast()
        self._info_bytes: bytes | None = None
        self._driver: DriverCamera | None = None
        self._by_tf: Floats | None = None
        self._pair: tuple[DriverCamera, SecondCamera] | None = None
        """What the drivers' word comes to, and the left one's that went into it."""
        sources = node.image_sources("right/image", "compressed")
        self._input = node.subscribe_optional(sources, self._images.add, IMAGE_DEPTH)
        info = Source("right/camera_info", CameraInfo, serialization.read_header)
        self._info = node.subscribe_optional([info], self._on_info, IMAGE_DEPTH, latched=True)

    def due(self, stamp: int) -> bool:
        """Whether this frame's right image, or the first camera_info, may be on its way."""
        lacks_info = self._info_bytes is None and self._info.has_publisher and not self._node.published
        return lacks_info or self._images.due(stamp, self._input)

    def take(self, stamp: int) -> Image | None:
        """A frame's right image."""
        message, source, notices = self._images.take(stamp), self._input, self._node.notices
        if message is not None:
            try:
                return self._contrast(decode_grey(message))
            except InputError as error:
                notices.warn("right broken", f"A frame's right image was left out: {error}.")
        elif source.silent and (source.has_publisher or self._node.is_remapped("right/image")):
            notices.warn("right silent", f"No right image comes, so one camera is used. {source.why_silent()}")
        elif source.has_publisher and source.count:
            notices.warn(*out_of_step(self._images.gap_ns(stamp)))
        return None

    def camera(self) -> SecondCamera | None:
        """The file's, or else what camera_info and TF say. It is the same object for as long as nothing changes."""
        node, left = self._node, self._node.driver_camera
        from_file = node.calibration.right
        is_of_raw_images = node.lens.is_rectified and from_file is not None and any(from_file.camera.distortion)
        if left is None or self._driver is None or (from_file and not is_of_raw_images):
            return from_file
        if self._by_tf is None:
            self._by_tf = self._mounts.lookup(node.images.frame_id, self._input.frame_id)
            self._pair = self._pair if self._by_tf is None else None
        if self._pair is None or self._pair[0] is not left:
            self._pair = left, from_driver(left, self._driver, self._by_tf, node.notices)
        return self._pair[1]

    def _on_info(self, message: serialization.Unread) -> None:
        if bytes(message.rest) == self._info_bytes:
            return
        self._info_bytes, info = bytes(message.rest), deserialize_message(message.serialized, CameraInfo)
        rectified = is_rectified(self._node.resolve_topic_name("right/image"))
        try:
            camera = read_camera_info(info, self._node.notices, rectified=rectified)
        except InputError as error:
            if not self._node.calibration.right:
                self._node.notices.warn("right lens", f"{self._info.topic} cannot be used: {error}.")
        else:
            self._driver, self._pair = read_driver_camera(info, camera, rectified=rectified), None


class WheelInput:
    """`wheel/odom`."""

    def __init__(self, node: CameraNode, mounts: Mounts, take: Callable[[WheelTwist], object]) -> None:
        self._node, self._mounts, self._take = node, mounts, take
        self._base_from_camera, self._frame = node.calibration.base_from_camera, ""
        self._input = node.subscribe([Source("wheel/odom", Odometry)], self._on_odometry, _WHEEL_DEPTH)
        node.catch_up.inputs.append(self._input)

    @property
    def is_placed(self) -> bool:
        """Whether the twists can be used."""
        return self._base_from_camera is not None

    def base_from_camera(self, base_frame: str, known: Floats | None) -> Floats | None:
        """The camera's pose in the frame of the twists: the file's, the one that is `known` on the base, or TF's."""
        node, source = self._node, self._input
        if self._base_from_camera is None and source.count:
            frame, camera_frame = self._frame or base_frame, node.images.frame_id
            found = known if frame == base_frame and known is not None else self._mounts.lookup(frame, camera_frame)
            self._base_from_camera = None if found is None else np.array(found)
            if found is None and node.published > IMAGE_DEPTH:  # TF has had its time
                node.notices.warn(
                    "wheels unplaced",
                    f"The wheels are not used, since TF does not place {camera_frame!r} on {frame!r}: publish that "
                    "transform, or set base_from_camera.",
                )
        if source.silent and (source.has_publisher or node.is_remapped("wheel/odom")):
            node.notices.warn("wheels silent", f"No wheel odometry comes. {source.why_silent()}")
        return self._base_from_camera

    def _on_odometry(self, message: Any) -> None:
        if self._input.topic == self._node.resolve_topic_name("odom"):
            raise InputError(f"the wheels and this node both publish {self._input.topic}: launch with odom:=NAME")
        self._frame = message.child_frame_id.lstrip("/")
        self._take(wheel_twist(message))
