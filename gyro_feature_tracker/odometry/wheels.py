"""Wheel odometry: its recent twists, and the base's motion between two frames."""

from collections import deque

import numpy as np

from ..arrays import Floats
from ..sensors import SECOND_NS, WheelTwist

MAX_GAP_NS = SECOND_NS // 4
_MOMENT_NS = SECOND_NS // 50
_WALK = np.array([0.003, 0.005, 0.005, 0.03, 0.03, 0.01])
"""m/sqrt(s) and rad/sqrt(s), forward first: the least noise of a twist's integral, whatever the driver claims."""
_SHARES = np.array([0.01, 0.02, 0.02, 0.03, 0.03, 0.03])
"""Of the distance and of the turn: what an uneven floor and a rough mounting add."""
_MAX_VARIANCE = 1.0
"""Drivers mark what they do not measure with more. A wheeled base then has none of that motion, to within _WALK."""
_ACCELERATION = 1.0
"""m/s^2 and rad/s^2, while the latest twist is held."""


class Wheels:
    """Stamps are on the camera's clock. One that does not increase starts the record afresh."""

    def __init__(self) -> None:
        self._stamps_ns: deque[int] = deque(maxlen=1000)
        self._twists: deque[Floats] = deque(maxlen=1000)
        self._variances = np.zeros(6)

    def add(self, twist: WheelTwist) -> None:
        """Take one reading. One that is not a number is dropped."""
        values = np.concatenate((twist.linear, twist.angular))
        if not np.isfinite(values).all():
            return
        if self._stamps_ns and twist.stamp_ns <= self._stamps_ns[-1]:
            self._stamps_ns.clear()
            self._twists.clear()
        self._stamps_ns.append(twist.stamp_ns)
        self._twists.append(values)
        given = np.zeros(6) if twist.covariance is None else twist.covariance.diagonal()
        self._variances = np.where((given > 0) & (given < _MAX_VARIANCE), given, 0.0)

    def is_reporting(self, stamp_ns: int) -> bool:
        """Whether there is a twist for this moment."""
        return bool(self._stamps_ns) and self._stamps_ns[0] - MAX_GAP_NS < stamp_ns < self._stamps_ns[-1] + MAX_GAP_NS

    def velocity(self, stamp_ns: int) -> Floats:
        """The base's, in its axes; zero where it is unknown."""
        way = self.between(stamp_ns - _MOMENT_NS, stamp_ns)
        return way[0][:3] * SECOND_NS / _MOMENT_NS if way else np.zeros(3)

    def between(self, start_ns: int, end_ns: int) -> tuple[Floats, Floats] | None:
        """The base's (translation, rotation vector) in its axes at the start, and its sigmas; None across a gap."""
        if not (self.is_reporting(start_ns) and self.is_reporting(end_ns)):
            return None
        stamps_ns, twists = [], []
        for stamp_ns, twist in zip(reversed(self._stamps_ns), reversed(self._twists), strict=True):
            stamps_ns.append(stamp_ns - start_ns)
            twists.append(twist)
            if stamp_ns <= start_ns:
                break
        times, values = np.array(stamps_ns[::-1]) / SECOND_NS, np.array(twists[::-1])
        seconds, gap = (end_ns - start_ns) / SECOND_NS, float(np.diff(times).max(initial=0.0))
        if gap * SECOND_NS > MAX_GAP_NS:
            return None
        edges = np.concatenate(([0.0], times[(times > 0) & (times < seconds)], [seconds]))
        middles = (edges[1:] + edges[:-1]) / 2
        steps = np.column_stack([np.interp(middles, times, column) for column in values.T]) * np.diff(edges)[:, None]
        turned, motion = np.cumsum(steps[:, 3:], axis=0) - steps[:, 3:] / 2, steps.sum(axis=0)
        once = np.cross(turned, steps[:, :3])
        motion[:3] += (once + np.cross(turned, once) / 2).sum(axis=0)
        sizes = np.repeat((np.linalg.norm(motion[:3]), np.linalg.norm(motion[3:])), 3)
        held = _ACCELERATION * max(seconds - times[-1], 0.0) ** 2 / 2
        variances = np.maximum(_WALK**2, self._variances * gap) * seconds + (_SHARES * sizes) ** 2 + held**2
        return motion, np.sqrt(variances)
