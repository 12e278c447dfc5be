"""The latest transform of each frame that TF has mentioned."""

import math
from collections.abc import Collection
from itertools import takewhile
from typing import Any

import numpy as np

from ..arrays import Floats
from ..geometry import se3, so3
from .standard import quaternion, vector


def rigid(position: Any, orientation: Any) -> Floats | None:
    """The two parts of a Pose or a Transform as a 4x4 matrix; None unless they are finite, with a unit quaternion."""
    translation, rotation = vector(position), quaternion(orientation)
    is_rigid = (np.abs(translation) < 1e9).all() and 0.5 < math.hypot(*rotation) < 2
    return se3.from_parts(so3.from_quaternion(rotation), translation) if is_rigid else None


class TfTree:
    """Joins frames through their common ancestor. ROS 1's leading slashes are ignored."""

    def __init__(self) -> None:
        self._parents: dict[str, tuple[str, Floats]] = {}

    def add(self, message: Any) -> None:
        """Take in a tf2_msgs/TFMessage, but for transforms that are not rigid."""
        for stamped in message.transforms:
            if (parent_from_child := rigid(stamped.transform.translation, stamped.transform.rotation)) is not None:
                self._parents[stamped.child_frame_id.lstrip("/")] = (
                    stamped.header.frame_id.lstrip("/"),
                    parent_from_child,
                )

    def lookup(self, target: str, source: str) -> Floats | None:
        """The 4x4 `target_from_source`; None if the two are not joined."""
        above_target = self._ancestors(target)
        for name, ancestor_from_source in self._ancestors(source).items():
            if name in above_target:
                return np.linalg.inv(above_target[name]) @ ancestor_from_source
        return None

    def root_of(self, frame: str, below: Collection[str]) -> tuple[str, Floats]:
        """A frame's highest ancestor short of those in `below`, or else itself; and `frame_from_root`."""
        ancestors = list(takewhile(lambda each: each[0] not in below, self._ancestors(frame).items()))
        if len(ancestors) < 2:
            return frame, np.eye(4)
        return ancestors[-1][0], np.asarray(np.linalg.inv(ancestors[-1][1]), np.float64)

    def _ancestors(self, frame: str) -> dict[str, Floats]:
        """`ancestor_from_frame`, from the frame itself up to its root."""
        name = frame.lstrip("/")
        ancestors = {name: np.eye(4)}
        while name in self._parents and self._parents[name][0] not in ancestors:
            parent, parent_from_child = self._parents[name]
            ancestors[parent], name = parent_from_child @ ancestors[name], parent
        return ancestors
