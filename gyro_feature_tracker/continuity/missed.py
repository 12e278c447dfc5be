"""What a robot may have done while no pose was estimated."""

import math

import numpy as np

from ..arrays import Floats
from ..inertial.frame_motion import FrameMotion
from ..sensors import SECOND_NS

_LEAST_SPEED, _TURN_RATE = 0.5, 1.5
"""m/s and rad/s: what a robot may have done unseen, whatever it did before."""
_SCALE_SECONDS = 1.0
"""For about so long a new window has no position."""
_MOST_TRAVEL = 300.0
"""Metres. A sigma far beyond this would pass for the mark of an unknown position."""


def widen_drifts(drifts: Floats, speed: float, before: FrameMotion, after: FrameMotion) -> Floats:
    """Variances (2, 6) with the travel, and any turn, that nothing saw between two frames, as three sigmas."""
    seconds = abs(after.stamp_ns - before.stamp_ns) / SECOND_NS
    travel = min(max(speed, _LEAST_SPEED) * (seconds + _SCALE_SECONDS), _MOST_TRAVEL)
    missed = np.zeros(6)
    missed[:3] = (travel / 3) ** 2 * drifts[0, :3].any()  # a position begins at zero, whenever it begins
    if after.rotation_since(before) is None:
        missed[5] = (min(_TURN_RATE * seconds, math.pi) / 3) ** 2
    else:
        missed[5] = after.variance - before.variance
    return drifts + missed
