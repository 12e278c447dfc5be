"""What is known of the gyro, relative to the camera."""

from dataclasses import dataclass, field

import numpy as np

from ..arrays import Floats


@dataclass(frozen=True)
class GyroModel:
    """The camera's rate at time t is `camera_from_imu @ (scale * (gyro(t + time_offset) - bias))`.

    Each sigma is one standard deviation, along the least certain axis.
    """

    camera_from_imu: Floats | None = None
    """The mounting, 3x3; None while it is unknown."""
    bias: Floats = field(default_factory=lambda: np.zeros(3))
    """rad/s, in the IMU's axes."""
    time_offset: float = 0.0
    """Seconds: IMU time = camera time + offset."""
    scale: float = 1.0
    mounting_sigma: float = 0.01
    bias_sigma: float = 0.1
    time_offset_sigma: float = 0.05
    scale_sigma: float = 0.01
    trusted: bool = True
    """False while the gyro disagrees with the images."""

    @property
    def usable(self) -> bool:
        """Whether the gyro can predict how the camera turns."""
        return self.trusted and self.camera_from_imu is not None
