"""Wheel odometry whose twist is empty or in the wrong frame, put right from its own pose."""

import math
from dataclasses import replace

import numpy as np

from ..errors import Notices
from ..geometry import se3
from ..geometry.groups import SE3
from ..sensors import SECOND_NS, WheelTwist

_MAX_STEP_NS = SECOND_NS // 2
_CLEAR = 0.02
"""Metres or radians by which the pose must have moved, before the twist is called wrong."""


class TwistMender:
    """Holds each twist against the step of the pose. A pose that never moves changes nothing."""

    def __init__(self, notices: Notices) -> None:
        self._notices = notices
        self._last: WheelTwist | None = None
        self._has_read, self._moved = np.zeros(2, bool), np.zeros(2)
        """Of travel and of turn: whether the twist has ever had any, and how much the pose has had."""
        self._misses = np.zeros(2)
        """Metres by which the twist has missed the steps: as it is, and when taken to be in the pose's frame."""

    def mended(self, now: WheelTwist) -> WheelTwist | None:
        """None for a first reading that is empty, since only the next can tell whether the base stands."""
        last, self._last = self._last, now
        self._has_read |= (now.linear.any(), now.angular.any())
        if now.odom_from_base is None:
            return now
        if last is None or last.odom_from_base is None or not 0 < now.stamp_ns - last.stamp_ns < _MAX_STEP_NS:
            return now if self._has_read.any() else None
        step, step_ns = se3.log(SE3.between(last.odom_from_base, now.odom_from_base)), now.stamp_ns - last.stamp_ns
        twist, turned = step * SECOND_NS / step_ns, now.linear @ now.odom_from_base[:3, :3]
        self._moved += np.linalg.norm(step.reshape(2, 3), axis=1)
        if (unread := float(self._moved[~self._has_read].sum())) > 1e-6:
            if unread > _CLEAR:
                self._warn("The wheel odometry's twist stays zero while its pose moves", "fill in the twist")
            return WheelTwist(now.stamp_ns - step_ns // 2, twist[:3], twist[3:])
        if math.isfinite(turned.sum()):
            self._misses += [math.dist(each, twist[:3]) * step_ns / SECOND_NS for each in (now.linear, turned)]
        if self._misses[0] > 2 * self._misses[1] + _CLEAR:
            self._warn("The wheel odometry's twist is in the frame of its pose", "give it in child_frame_id's")
            return replace(now, linear=turned)
        return now

    def _warn(self, cause: str, cure: str) -> None:
        self._notices.state("wheel twist", f"{cause}, so it was put right from the pose. Have the driver {cure}.")
