"""Naming wheels that never agree with the other sensors. The window only sets them aside, as it does a slip."""

import statistics
from collections import deque

import numpy as np

from ..arrays import Floats
from ..errors import Notices
from ..odometry.estimate import OdometryEstimate, Status
from ..odometry.wheels import MAX_GAP_NS
from ..sensors import SECOND_NS, WheelTwist

_FRAMES = 100
"""In motion, for a verdict: longer than a slip lasts."""
_MOVING = 0.05, 0.15
"""m/s and rad/s."""
_TOLERANCE = 1.4
_FAULTS = (
    "The wheels read {:.2f} times the speed that the other sensors show. Check the wheels' radius and direction, and "
    "the camera's place on the base.",
    "The wheels read {:.2f} times the rate of turn that the other sensors show. Check the wheels' separation, and that "
    "left and right are not exchanged.",
)


class WheelCheck:
    """Holds each frame's twist against the wheels' latest."""

    def __init__(self, notices: Notices) -> None:
        self._notices, self._scale = notices, 1.0
        self._latest: WheelTwist | None = None
        self._is_new, self._is_timely, self._untimely_frames = False, False, 0
        self._ratios: list[deque[float]] = [deque(maxlen=_FRAMES) for _ in _FAULTS]

    def add(self, twist: WheelTwist) -> None:
        """Take one reading."""
        self._latest, self._is_new = twist, True

    def figures(self) -> dict[str, object]:
        """For diagnostics; none until a reading has come."""
        state = "in use" if self._is_timely else "absent"
        return {"wheels": state, "true speed over the wheels'": self._scale} if self._latest else {}

    def check(self, estimate: OdometryEstimate, base_from_camera: Floats | None, scale: float) -> None:
        """Take a frame's result, and the scale that the window has found for the wheels."""
        if self._latest is None or base_from_camera is None:
            return
        lead_ns, is_new = self._latest.stamp_ns - estimate.best.stamp_ns, self._is_new
        self._scale, self._is_new, self._is_timely = scale, False, -MAX_GAP_NS < lead_ns < 2 * SECOND_NS
        self._untimely_frames = 0 if self._is_timely else self._untimely_frames + is_new
        if self._untimely_frames > _FRAMES // 4:
            self._notices.warn(
                "wheel stamps",
                f"The wheels' stamps are {abs(lead_ns) / SECOND_NS:.3g} s {'ahead of' if lead_ns > 0 else 'behind'} "
                "the images'. Stamp the two by one clock.",
            )
        if is_new and abs(lead_ns) < MAX_GAP_NS and estimate.status is Status.TRACKING:
            linear, angular = estimate.best.twist.reshape(2, 3) @ base_from_camera[:3, :3].T
            speed = linear[0] - (angular[1] * base_from_camera[2, 3] - angular[2] * base_from_camera[1, 3])
            self._compare(0, float(self._latest.linear[0]), float(speed))
            self._compare(1, float(self._latest.angular[2]), float(angular[2]))

    def _compare(self, which: int, read: float, seen: float) -> None:
        ratios = self._ratios[which]
        if abs(seen) > _MOVING[which] and np.isfinite(read):
            ratios.append(read / seen)
        if len(ratios) == _FRAMES:
            low, ratio, high = statistics.quantiles(ratios)
            if low > _TOLERANCE or high < 1 / _TOLERANCE:
                self._notices.warn(f"wheels disagree {which}", _FAULTS[which].format(ratio))
            ratios.clear()
