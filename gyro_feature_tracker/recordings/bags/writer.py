"""Writes standard messages to a ROS 2 bag in MCAP."""

from pathlib import Path
from typing import Any

import numpy as np
from rosbags.interfaces import (
    Connection,
    Nodetype,
    Qos,
    QosDurability,
    QosHistory,
    QosLiveliness,
    QosReliability,
    QosTime,
)
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer

from ...arrays import Floats
from ...errors import InputError
from ...geometry.camera import Camera
from ...geometry.stereo import SecondCamera
from ...messages import standard
from ...sensors import SECOND_NS, Frame
from .files import typestore

CAMERA_FRAME, RIGHT_FRAME = "camera_optical_frame", "right_optical_frame"

_FOR_EVER = QosTime(2**31 - 1, 2**32 - 1)
_LATCHED = Qos(
    QosHistory.KEEP_LAST, 1, QosReliability.RELIABLE, QosDurability.TRANSIENT_LOCAL,
    _FOR_EVER, _FOR_EVER, QosLiveliness.AUTOMATIC, _FOR_EVER, False,
)  # fmt: skip


def blank(type_name: str) -> Any:
    """A message with every field zero or empty, as rclpy makes them."""
    _, fields = typestore().fielddefs[type_name]
    return typestore().types[type_name](**{name: _zero(*description) for name, description in fields})


def _zero(node: Nodetype, detail: Any) -> Any:
    if node == Nodetype.NAME:
        return blank(detail)
    if node == Nodetype.BASE:
        return "" if detail[0] == "string" else 0
    (item_node, item), length = detail
    if item_node != Nodetype.BASE or item[0] == "string":
        return []
    return np.zeros(length if node == Nodetype.ARRAY else 0, item[0])


def stamped(type_name: str, stamp_ns: int, frame_id: str) -> Any:
    """A blank message with its header filled."""
    if abs(stamp_ns) >= 2**31 * SECOND_NS:
        raise InputError(f"a ROS message cannot hold the stamp {stamp_ns} ns: check the unit of the recording's stamps")
    message = blank(type_name)
    standard.fill_header(message, stamp_ns, frame_id)
    return message


def transforms(stamp_ns: int, *links: tuple[str, str, Floats]) -> Any:
    """A TFMessage of (parent, child, parent_from_child) links."""
    message = blank("tf2_msgs/msg/TFMessage")
    for parent, child, parent_from_child in links:
        link = stamped("geometry_msgs/msg/TransformStamped", stamp_ns, parent)
        link.child_frame_id = child
        standard.fill_pose(link.transform.translation, link.transform.rotation, parent_from_child)
        message.transforms.append(link)
    return message


def odometry(stamp_ns: int, frame_id: str, pose: Floats) -> Any:
    """An Odometry message with the camera's pose."""
    message = stamped("nav_msgs/msg/Odometry", stamp_ns, frame_id)
    message.child_frame_id = CAMERA_FRAME
    standard.fill_pose(message.pose.pose.position, message.pose.pose.orientation, pose)
    return message


class BagWriter:
    """A new bag folder. Its chunks are compressed, which ROS 2 Humble and Foxglove both read."""

    def __init__(self, path: Path) -> None:
        self._writer = Writer(path, version=8, storage_plugin=StoragePlugin.MCAP)
        self._writer.set_compression(CompressionMode.STORAGE, CompressionFormat.ZSTD)
        self._writer.open()
        self._connections: dict[str, Connection] = {}

    def write(self, topic: str, log_ns: int, message: Any) -> None:
        """Add a message. /tf_static is latched, so that a late subscriber still gets it."""
        if topic not in self._connections:
            qos = [_LATCHED] if topic == "/tf_static" else []
            self._connections[topic] = self._writer.add_connection(
                topic, message.__msgtype__, typestore=typestore(), offered_qos_profiles=qos
            )
        data = typestore().serialize_cdr(message, message.__msgtype__)
        self._writer.write(self._connections[topic], max(int(log_ns), 0), data)

    def write_frame(self, frame: Frame, camera: Camera | None, right: SecondCamera | None = None) -> None:
        """Add /camera_info, /image and /depth, and the first two under /right."""
        if camera and right:
            sides = {"/camera_info": CAMERA_FRAME} | (
                {} if frame.right is None else {"/right/camera_info": RIGHT_FRAME}
            )
            for topic, frame_id in sides.items():
                info = stamped("sensor_msgs/msg/CameraInfo", frame.stamp_ns, frame_id)
                standard.fill_pair_info(info, camera, right, is_right=frame_id == RIGHT_FRAME)
                self.write(topic, frame.stamp_ns, info)
        elif camera:
            self.write_camera_info("/camera_info", frame.stamp_ns, camera)
        self.write_image("/image", frame.stamp_ns, frame.image, "mono8")
        if frame.depth is not None:
            self.write_image("/depth", frame.stamp_ns, frame.depth, "32FC1")
        if frame.right is not None:
            self.write_image("/right/image", frame.stamp_ns, frame.right, "mono8", RIGHT_FRAME)

    def write_camera_info(self, topic: str, stamp_ns: int, camera: Camera) -> None:
        """Add a CameraInfo."""
        info = stamped("sensor_msgs/msg/CameraInfo", stamp_ns, CAMERA_FRAME)
        standard.fill_camera_info(info, camera)
        self.write(topic, stamp_ns, info)

    def write_image(self, topic: str, stamp_ns: int, pixels: Any, encoding: str, frame_id: str = CAMERA_FRAME) -> None:
        """Add an Image."""
        image = stamped("sensor_msgs/msg/Image", stamp_ns, frame_id)
        standard.fill_image(image, pixels, encoding)
        self.write(topic, stamp_ns, image)

    def close(self) -> None:
        """Write the index and metadata.yaml."""
        self._writer.close()
