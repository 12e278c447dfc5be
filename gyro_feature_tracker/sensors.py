"""What the sensors deliver. Stamps are integer nanoseconds, each on its own sensor's clock."""

from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from .arrays import Depth, Floats, Image
from .geometry.camera import Camera

SECOND_NS = 1_000_000_000
GRAVITY = 9.80665


@dataclass(frozen=True, slots=True)
class Frame:
    """One image, with the depth registered to it if there is any."""

    stamp_ns: int
    image: Image
    depth: Depth | None = None
    right: Image | None = None
    """A second camera's image of the same moment."""
    camera: Camera | None = None
    """This image's lens, where it is not the calibration's."""
    repeated: bool = False
    """Whether the driver only sent an earlier picture again, which shows nothing of this moment."""


@dataclass(frozen=True, slots=True)
class ImuSample:
    """One IMU reading in the IMU's axes. A part that the sensor did not give is None."""

    stamp_ns: int
    gyro: Floats | None
    """rad/s, bias included."""
    accel: Floats | None = None
    """m/s^2, +g upward at rest."""
    world_from_imu: Floats | None = None
    """Quaternion (x, y, z, w) into a world whose z is up. Only its tilt is used."""


@dataclass(frozen=True, slots=True)
class CompassHeading:
    """The direction of the camera's optical axis, in radians clockwise from north."""

    stamp_ns: int
    heading: float


@dataclass(frozen=True, slots=True)
class MagneticField:
    """A magnetometer reading in the IMU's axes. Only its direction is used."""

    stamp_ns: int
    field: Floats


@dataclass(frozen=True, slots=True)
class WheelTwist:
    """Wheel odometry's velocity, in the axes of the robot's base: x forward and z up."""

    stamp_ns: int
    linear: Floats
    """m/s."""
    angular: Floats
    """rad/s."""
    covariance: Floats | None = None
    """6x6, linear first; None where the driver gives none that can be used."""
    odom_from_base: Floats | None = None
    """4x4: the driver's own pose, where it gives one."""


@dataclass(frozen=True, slots=True, eq=False)
class GnssFix:
    """One message of a GNSS receiver, stamped on the camera's clock."""

    stamp_ns: int
    geodetic: Floats
    """Latitude and longitude in degrees, and metres above the WGS 84 ellipsoid."""
    covariance: Floats | None = None
    """3x3, in east, north and up; None where the driver gives none."""
    has_fix: bool = True
    antenna: Floats = field(default_factory=lambda: np.zeros(3))
    """Its position in the camera's frame."""


Reading: TypeAlias = Frame | ImuSample | CompassHeading | MagneticField | WheelTwist | GnssFix
