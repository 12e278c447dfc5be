"""What the IMU says about one frame."""

import math
from dataclasses import dataclass

from ..arrays import Floats

UNKNOWN_TURN_VARIANCE = math.pi**2
"""What `variance` gains over a stretch that the gyro did not cover."""


@dataclass(frozen=True, slots=True)
class FrameMotion:
    """The accumulated attitude at a frame. Any two of them give their rotation, so a lost one costs nothing."""

    stamp_ns: int
    start_from_camera: Floats
    """3x3: the gyro's integral since an arbitrary start."""
    variance: float
    """rad^2 about each axis, accumulated since that start."""
    rate: Floats | None = None
    """rad/s in the camera's axes; None without a usable gyro."""
    up: Floats | None = None
    """The unit vector against gravity, in the camera's axes; None where it is unknown."""

    def rotation_since(self, earlier: "FrameMotion | None") -> Floats | None:
        """The rotation that takes bearings of the earlier frame to this one; None where the gyro cannot tell."""
        if earlier is None or self.rate is None or earlier.rate is None or self.stamp_ns == earlier.stamp_ns:
            return None
        # A gap adds UNKNOWN_TURN_VARIANCE, and a restart of the integration lowers the variance. The stamps tell
        # nothing: in a node, they go back when the clock is set.
        if not 0 <= self.variance - earlier.variance < UNKNOWN_TURN_VARIANCE / 2:
            return None
        return self.start_from_camera.T.dot(earlier.start_from_camera)  # type: ignore[no-any-return]
