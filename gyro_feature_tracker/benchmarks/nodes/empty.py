"""Five plain rclpy nodes that pass messages along the real nodes' topics and compute nothing: the benchmark's floor."""

import functools
import sys
from array import array
from collections.abc import Callable
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from rclpy.node import Node
from sensor_msgs.msg import Image, Imu, PointCloud2

from ...nodes.support.filters import SimpleFilter, TimeSynchronizer
from ...nodes.support.spinning import spin

_TRACKS = array("B", bytes(300 * 40))
_KINDS = {"image": Image, "tracks": PointCloud2, "odom": Odometry}
_GRAPH = {
    # The inputs that must match, the inputs that are only read, and the output.
    "imu_bridge": (["imu/data_raw"], [], "imu/data"),
    "gyro_flow": (["image"], ["imu/data"], "frame_motion"),
    "feature_tracker": (["image", "frame_motion"], [], "tracks"),
    "edge_bearing": (["image", "frame_motion"], [], "bearing"),
    "pose_fusion": (["image", "frame_motion", "tracks"], ["imu/data", "bearing"], "odom"),
}


class EmptyNode(Node):  # type: ignore[misc]
    """Answers each set of inputs with an empty message of the same stamp."""

    def connect(self) -> None:
        """Join the topics of the real node of this name."""
        matched, unmatched, output = _GRAPH[self.get_name()]
        self._publisher = self.create_publisher(_KINDS.get(output, Imu), output, 100)
        if len(matched) == 1:
            self._read(matched[0], self._answer)
        else:
            filters = [SimpleFilter() for _ in matched]
            TimeSynchronizer(filters, queue_size=30).registerCallback(self._answer)
            for topic, each in zip(matched, filters, strict=True):
                self._read(topic, each.signalMessage)
        for topic in unmatched:
            self._read(topic, lambda _: None)
        self.create_publisher(DiagnosticArray, "/diagnostics", 10)  # by which a player knows that a node is ready

    def _read(self, topic: str, callback: Callable[[Any], Any]) -> None:
        self.create_subscription(
            _KINDS.get(topic, Imu), topic, lambda message: callback(message), 8 if topic == "image" else 400
        )

    def _answer(self, first: Any, *_: Any) -> None:
        message = self._publisher.msg_type(header=first.header)
        if isinstance(message, PointCloud2):
            message.data = _TRACKS
        self._publisher.publish(message)


if __name__ == "__main__":
    spin([functools.partial(EmptyNode, sys.argv[1])])
