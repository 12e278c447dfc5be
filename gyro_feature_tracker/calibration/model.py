"""Everything that a calibration file can say."""

from dataclasses import dataclass, field

import numpy as np

from ..arrays import Floats
from ..geometry.camera import Camera
from ..inertial.gyro_model import GyroModel


@dataclass(frozen=True)
class Calibration:
    """A camera and the gyro on it."""

    camera: Camera | None = None
    gyro: GyroModel = field(default_factory=GyroModel)
    imu_position: Floats = field(default_factory=lambda: np.zeros(3))
    """Metres, in the camera frame: the translation of Kalibr's T_cam_imu."""
    focal_sigma: float = 0.0
    """One standard deviation of the focal length, as a fraction of it; 0 for a calibrated lens."""
