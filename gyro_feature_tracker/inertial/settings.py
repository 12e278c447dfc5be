"""The settings of the two inertial stages."""

from dataclasses import dataclass

from ..settings import Section, setting


@dataclass(frozen=True)
class ImuSettings(Section):
    """Cleaning the IMU's samples."""

    gyro_unit: str = setting("rad/s", "The unit of the raw rates.", choices=("rad/s", "deg/s"), live=True)
    accel_unit: str = setting("m/s^2", "The unit of the raw accelerations.", choices=("m/s^2", "g"), live=True)
    gyro_range: float = setting(
        0.0,
        "The rate at which the gyro saturates; 0 recognizes saturation by its flat top.",
        unit="rad/s",
        limits=(0, 100),
        live=True,
    )
    gravity: str = setting(
        "auto",
        "Where gravity comes from: auto takes the sensor's orientation if it is sound; vqf always filters.",
        choices=("auto", "vqf"),
        live=True,
    )


@dataclass(frozen=True)
class GyroSettings(Section):
    """Integrating the gyro between frames."""

    max_wait: float = setting(
        0.1, "How long a node holds a frame for IMU samples that are late.", unit="s", limits=(0, 2), live=True
    )
    noise_density: float = setting(
        3e-4, "The gyro's white noise, vibration included.", unit="rad/s/sqrt(Hz)", limits=(1e-6, 0.1), live=True
    )
