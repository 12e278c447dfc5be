"""How noisy an IMU is."""

from typing import NamedTuple


class ImuNoise(NamedTuple):
    """Continuous-time densities, as Kalibr has them. The defaults suit a cheap MEMS part."""

    gyro: float = 3e-4
    """rad/s/sqrt(Hz)."""
    accel: float = 3e-3
    """m/s^2/sqrt(Hz)."""
    gyro_walk: float = 5e-5
    """rad/s/sqrt(s), of the bias."""
    accel_walk: float = 2e-3
    """m/s^2/sqrt(s), of the bias."""
