"""TF, through tf2_msgs alone."""

from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from ...arrays import Floats
from ...inertial.gyro_model import GyroModel
from ...messages.serialization import write_sequence
from ...messages.standard import pose_numbers
from ...messages.tf_tree import TfTree

__all__ = ["BUSY_QOS", "STATIC_QOS", "Mounts", "TFMessage", "tf_message"]

try:
    from tf2_msgs.msg import TFMessage
except ImportError:
    TFMessage = None

STATIC_QOS = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
BUSY_QOS = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)
_LOOKUPS_ON_TF = 600
"""/tf can be very busy, so it is read only during a run's first lookups."""


class Mounts:
    """The fixed transforms between the robot's frames. Some drivers repeat theirs on /tf, which is read too."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._tree, self._static = TfTree(), TfTree()
        self._lookups = 0
        self._moving: Any = None
        if TFMessage is None:
            node.get_logger().warning("tf2_msgs is not installed, so TF is off: no transform is read or published.")
            return
        node.create_subscription(TFMessage, "/tf_static", self._on_static, STATIC_QOS)
        self.read_tf()

    def read_tf(self) -> None:
        """Read /tf too, for the next lookups."""
        self._lookups = 0
        if TFMessage and not self._moving:
            self._moving = self._node.create_subscription(TFMessage, "/tf", self._tree.add, BUSY_QOS)

    def lookup(self, target: str, source: str) -> Floats | None:
        """`target_from_source`, 4x4; None where TF does not join two different frames of these names."""
        self._lookups += 1
        if self._moving and self._lookups > _LOOKUPS_ON_TF:
            self.stop_reading_tf()
        return None if target == source else self._tree.lookup(target, source)

    def mounted(self, model: GyroModel, camera_frame: str, imu_frame: str) -> GyroModel | None:
        """The model with its missing mounting filled in; None if it has one, or TF has none."""
        found = self.lookup(camera_frame, imu_frame) if model.camera_from_imu is None else None
        return None if found is None else replace(model, camera_from_imu=found[:3, :3].copy())

    def root_of(self, frame: str, *, below: Collection[str]) -> tuple[str, Floats]:
        """The top of the rigid body that a frame is on, and `frame_from_root`. A frame can have only one parent."""
        return self._static.root_of(frame, below)

    def stop_reading_tf(self) -> None:
        """Go on with /tf_static alone."""
        if self._moving:
            self._node.destroy_subscription(self._moving)
            self._moving = None

    def _on_static(self, message: Any) -> None:
        self._tree.add(message)
        self._static.add(message)


def tf_message(stamp_ns: int, links: Iterable[tuple[str, str, Floats]]) -> bytes:
    """A TFMessage of (parent, child, parent_from_child) links."""
    return write_sequence([(stamp_ns, (parent, child), pose_numbers(matrix)) for parent, child, matrix in links])
