"""What a depth camera or a second camera adds to a frame."""

from collections.abc import Callable
from typing import NamedTuple

from ..alignment.pose_change import PoseChange
from ..arrays import Floats, Ints

Rangefinder = Callable[[Ints, Floats, Floats, Floats, Floats], tuple[Floats, Floats]]
"""Takes features' ids, pixels, bearings, expected inverse distances and the sigmas of those.

Returns their measured inverse distances along the bearings, in 1/m, and the sigmas; NaN where it has none.
"""


class DepthCues(NamedTuple):
    """Either gives the window its scale from the first frame."""

    measure: Rangefinder
    """Called for keyframes only."""
    step: PoseChange | None = None
    """previous_from_this by direct alignment, with a huge variance along what it could not see."""
