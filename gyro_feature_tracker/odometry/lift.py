"""Noticing that the whole scene accelerates upward or downward, as a lift's cabin does."""

import math

import numpy as np

from ..estimation.blocks import POSITION
from ..estimation.factors.inertial import ImuFactor
from ..sensors import SECOND_NS
from .start.scale import scale_sigma
from .window import Window

_LEAST_PUSH = 0.1
"""m/s^2: what an accelerometer's zero may wander by."""
_VIEW_SIGMA = 0.15
"""Pixels by which all the tracks of a keyframe may err alike."""
_CALM_NS, _HOLD_NS, _LONGEST_NS = SECOND_NS, SECOND_NS // 2, 6 * SECOND_NS


class LiftWatch:
    """A push is a change, and it passes. One that is there from the start, or stays, is the accelerometer's zero."""

    def __init__(self) -> None:
        self._calm_ns = 0
        self._began_ns = self._seen_ns = -(2**62)

    def is_on(self, stamp_ns: int) -> bool:
        """Whether the accelerometer is to be left out along the vertical."""
        return stamp_ns - self._seen_ns < _HOLD_NS

    def check(self, window: Window) -> None:
        """After a keyframe. If its last two steps show a push, free them of the vertical force, and optimize again."""
        steps, now_ns = window.each(ImuFactor)[-2:], window.stamps_ns[-1]
        if [k - len(window.factors) for k, factor in steps if factor.uses_accel] != [-2, -1]:
            return
        if not _is_pushed(window, steps):
            self._calm_ns += now_ns - window.stamps_ns[-2]
        elif self._calm_ns >= _CALM_NS:
            self._began_ns = self._began_ns if self.is_on(now_ns) else now_ns
            self._seen_ns, self._calm_ns = now_ns, self._calm_ns * (now_ns - self._began_ns < _LONGEST_NS)
            if sum(factor.free_vertical(window.state, k) for k, factor in steps):
                window.optimize(2)


def _is_pushed(window: Window, steps: list[tuple[int, ImuFactor]]) -> bool:
    """By the second difference of three positions, in which the velocities have no part."""
    (first, gained), (second, _) = (factor.misses(window.state, k) for k, factor in steps)
    before, after = (factor.span.seconds for _, factor in steps)
    span = (before + after) / 2
    x, y, push = np.abs(second / after - first / before + gained) / span
    height_sigma = _VIEW_SIGMA / window.rig.camera.focal / max(window.mean_rho, 1e-6)
    sigma = math.hypot(_LEAST_PUSH, 2.5 * height_sigma / (before * after), steps[1][1].accel_noise / math.sqrt(span))
    if push < max(3 * sigma, 2 * math.hypot(x, y)):
        return False
    seen = np.diff(np.diff(window.state.of(POSITION)[-3:, 2]) / (before, after)).item() / span
    return bool(push > 3 * math.hypot(sigma, seen * scale_sigma(window)))
