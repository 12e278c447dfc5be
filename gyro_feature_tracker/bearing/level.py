"""The level frame of a camera: z against gravity, x under the optical axis, y to its left."""

import math

import numpy as np

from ..arrays import Floats
from ..compiled import kernel


@kernel
def level_from_camera(up: Floats) -> Floats:
    """The tilt, as a rotation, from the unit vector against gravity in the camera's axes."""
    x, y, z = up[0], up[1], up[2]
    across = math.hypot(x, y)
    # Straight up or down, the optical axis has no azimuth, and any horizontal direction will do.
    left_x, left_y = (y / across, -x / across) if across > 1e-9 else (-1.0, 0.0)
    return np.array(((left_y * z, -left_x * z, left_x * y - left_y * x), (left_x, left_y, 0.0), (x, y, z)))


@kernel
def azimuth_step(earlier: Floats, later: Floats, rotation: Floats) -> float:
    """How far to the left the level frame turned, given both tilts and the rotation of bearings between them."""
    ahead = left = 0.0
    for i in range(3):
        for j in range(3):
            ahead += later[0, i] * rotation[i, j] * earlier[0, j]
            left += later[1, i] * rotation[i, j] * earlier[0, j]
    return -math.atan2(left, ahead)


@kernel
def twist(earlier: Floats, later: Floats, step: float) -> float:
    """The twist about gravity of the camera's rotation, when its level frame turned by `step`.

    The rest of the rotation is the shortest arc between the two directions of gravity, which itself moves the azimuth
    of a pitched camera that rolls.
    """
    in_plane = crossed = 0.0
    for i in range(3):
        in_plane += earlier[0, i] * later[0, i] + earlier[1, i] * later[1, i]
        crossed += later[1, i] * earlier[0, i] - later[0, i] * earlier[1, i]
    return step + math.atan2(crossed, in_plane)
