"""An IMU sample on its way through the bridge."""

from dataclasses import dataclass


@dataclass(slots=True)
class Draft:
    """An `ImuSample` that has its rates, and may be changed. On three numbers, plain floats beat NumPy tenfold."""

    stamp_ns: int
    gyro: list[float]
    accel: list[float] | None
    world_from_imu: list[float] | None
