"""What to simulate. Every default is a clean, ordinary sensor."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from ..geometry.camera import Camera
from . import motions, scenes


def camera(width: int = 752, height: int = 480) -> Camera:
    """An ideal pinhole that sees 79 degrees across its width."""
    return Camera.from_field_of_view(width, height, 1.375)


@dataclass(frozen=True)
class Imu:
    """A MEMS gyro and accelerometer. The mounting, bias, time offset and scale mean what they do in GyroModel."""

    rate: float = 200.0
    gyro_noise: float = 2e-4
    """rad/s/sqrt(Hz)."""
    accel_noise: float = 2e-3
    """m/s^2/sqrt(Hz)."""
    bias: tuple[float, float, float] = (0.0, 0.0, 0.0)
    bias_drift: float = 0.0
    """rad/s/sqrt(s): a random walk."""
    time_offset: float = 0.0
    scale: float = 1.0
    camera_from_imu: Floats = field(default_factory=lambda: motions.look()[:3, :3].T.copy())
    """By default x is forward and z is up."""
    position: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """Metres, in the camera frame."""
    accel_bias: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """m/s^2 in the IMU's axes, added to the specific force."""
    accel_bias_drift: float = 0.0
    """m/s^2/sqrt(s): a random walk."""


@dataclass(frozen=True)
class Stereo:
    """A second camera, triggered with the first."""

    left_from_right: Floats = field(default_factory=lambda: motions.pose((0.11, 0, 0)))
    camera: Camera | None = None
    """By default, the first camera's lens."""
    gain: float = 1.0
    """Its brightness, as a multiple of the first camera's."""


@dataclass(frozen=True)
class Slip:
    """From `start` to `end` seconds, the wheels read this much more than the base moves, in m/s and rad/s."""

    start: float
    end: float
    speed: float = 0.3
    turn_rate: float = 0.0


@dataclass(frozen=True)
class Wheels:
    """The odometry of a differential drive, on the camera's clock. Its motion should be a `GroundRobot`."""

    base_from_camera: Floats
    rate: float = 50.0
    speed_scale: float = 1.0
    turn_scale: float = 1.0
    """What the wheels read, over the truth. A wrong radius changes both, and a wrong track only the second."""
    speed_noise: float = 0.01
    turn_noise: float = 0.02
    """The sigmas of one sample, in m/s and rad/s."""
    slips: tuple[Slip, ...] = ()


@dataclass(frozen=True)
class Imaging:
    """What spoils the picture."""

    exposure_time: float = 0.0
    """Seconds of motion blur, centred on the stamp. A frame costs one render for every 2 px of blur."""
    brightness: float = 1.0
    flicker: float = 0.0
    """The brightness wanders by up to this fraction, as under automatic exposure."""
    noise: float = 0.0
    """Grey levels, added after the brightness."""
    depth_noise: float = 0.0
    """Metres at 1 m. It grows with the square of the depth; a Kinect has about 0.0015."""
    covered: tuple[tuple[float, float], ...] = ()
    """(from, to) seconds in which the lens is covered: a black image and no depth."""

    def is_covered(self, seconds: float) -> bool:
        """Whether the camera sees nothing at that time."""
        return any(start <= seconds < end for start, end in self.covered)


@dataclass(frozen=True)
class Scenario:
    """A camera, its motion and what it sees."""

    camera: Camera = field(default_factory=camera)
    duration: float = 10.0
    frame_rate: float = 30.0
    motion: Callable[[float], Floats] = field(default_factory=motions.hand_held)
    scene: scenes.Scene = field(default_factory=scenes.room)
    imu: Imu | None = field(default_factory=Imu)
    imaging: Imaging = field(default_factory=Imaging)
    depth: bool = False
    seed: int = 0
    """Of the texture and of all noise."""
    stereo: Stereo | None = None
    wheels: Wheels | None = None

    def __post_init__(self) -> None:
        rates = (self.duration, self.frame_rate, *(each.rate for each in (self.imu, self.wheels) if each))
        if not (np.isfinite(rates).all() and min(rates) > 0 and self.scene and self.seed >= 0):
            raise InputError("a scenario needs a scene, a positive duration and rates, and a seed of 0 or more")
