"""What a depth camera or a second camera adds to a frame."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..estimation.blocks import LENS
from ..estimation.observations import Ranges
from ..geometry.pose_change import PoseChange

Rangefinder = Callable[[Ints, Floats, Floats, Floats], Ranges]
"""Takes features' ids, pixels, expected inverse distances and the sigmas of those."""


class DepthCues(NamedTuple):
    """Either gives the window its scale from the first frame."""

    measure: Rangefinder | None
    """Called for keyframes only. None where the observations have their ranges already."""
    step: PoseChange | None = None
    """previous_from_this by direct alignment, with a huge variance along what it could not see."""
    is_false: bool = False
    """The depth of the earlier frames has just proved wrong."""
    lens: Floats = np.zeros(LENS.size)
    """The value of that block through which the step was aligned."""
    track_sigma: float = 0.0
    """Image widths that the window adds to each track's error, where the step has counted its pixels and errs less."""
