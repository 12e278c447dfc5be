"""What pose_fusion needs in order to go on after a restart. gyro_flow keeps the latest for it."""

import json
import time
from dataclasses import dataclass
from typing import Any

import numpy as np
from rclpy.node import Node
from std_msgs.msg import String

from ...arrays import Floats
from ...calibration.files import gyro_from_text, gyro_to_text
from ...inertial.frame_motion import FrameMotion
from ...inertial.gyro_model import GyroModel
from .stage_node import latched

_SAVED, _KEPT = "_checkpoint/saved", "_checkpoint/kept"  # the underscore hides them from `ros2 topic list`
_VERSION = 4
_TIMEOUT = 1.0


@dataclass(frozen=True)
class Checkpoint:
    """The state at one frame."""

    odom_from_base: Floats
    map_from_base: Floats
    drifts: Floats
    """(2, 6) variances, in odom and in the map."""
    motion: FrameMotion
    gyro: GyroModel
    is_placed: bool
    speed: float
    resets: int

    def to_text(self) -> str:
        """As JSON."""
        motion = self.motion
        arrays = (self.odom_from_base, self.map_from_base, self.drifts, motion.start_from_camera, motion.rate)
        lists = [None if array is None else array.tolist() for array in arrays]
        rest = motion.stamp_ns, float(motion.variance), gyro_to_text(self.gyro), self.is_placed, self.speed, self.resets
        return json.dumps([_VERSION, *lists, *rest])

    @classmethod
    def from_text(cls, text: str) -> "Checkpoint | None":
        """None for the empty text that a keeper starts with, and for another version's."""
        fields = json.loads(text or "[0]")
        if fields[0] != _VERSION:
            return None
        in_odom, in_map, drifts, attitude, rate, stamp_ns, variance, gyro, *rest = fields[1:]
        motion = FrameMotion(stamp_ns, np.array(attitude), variance, rate and np.array(rate))
        return cls(np.array(in_odom), np.array(in_map), np.array(drifts), motion, gyro_from_text(gyro), *rest)


def keep_checkpoints(node: Node) -> None:
    """Have this node hold the latest checkpoint, for as long as it lives."""
    kept = node.create_publisher(String, _KEPT, latched())
    kept.publish(String())
    node.create_subscription(String, _SAVED, kept.publish, 1, raw=True)


class Checkpoints:
    """pose_fusion's side: one is recalled before the first frame, and one is saved at every frame."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._saved = node.create_publisher(String, _SAVED, 1)
        self._kept: Any = node.create_subscription(String, _KEPT, self._on_kept, latched())
        self._text: str | None = None
        self._asked_at: float | None = None

    def due(self) -> bool:
        """Whether the keeper's answer is still on its way."""
        if self._text is not None or self._kept is None:
            return False
        self._asked_at = self._asked_at or time.monotonic()
        return time.monotonic() - self._asked_at < _TIMEOUT

    def recall(self) -> Checkpoint | None:
        """What an earlier pose_fusion left, on the first call only."""
        if self._kept is None:
            return None
        self._node.destroy_subscription(self._kept)
        self._kept = None
        return Checkpoint.from_text(self._text or "")

    def save(self, checkpoint: Checkpoint) -> None:
        """Hand the state to the keeper."""
        self._saved.publish(String(data=checkpoint.to_text()))

    def _on_kept(self, message: String) -> None:
        self._text = message.data
