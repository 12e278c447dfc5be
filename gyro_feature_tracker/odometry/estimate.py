"""What the odometry reports for one frame."""

from dataclasses import dataclass
from enum import Enum

from ..arrays import Floats, Ints
from ..geometry.camera import Camera
from ..geometry.pose_change import VisualTurn
from ..geometry.trajectory import Trajectory

UNKNOWN_VARIANCE = 1e6
"""Of what was not measured. Filters such as robot_localization need it finite."""


class Status(str, Enum):
    """What the pose rests on. Each is equal to its text."""

    ROTATION_ONLY = "rotation_only"
    """The scale has not been observed, so the position holds."""
    TRACKING = "tracking"
    COASTING = "coasting"
    """The images show nothing, and the IMU carries the pose."""
    LOST = "lost"

    def __str__(self) -> str:
        return self.value


class Fault(Enum):
    """Why a sensor is left out at a frame."""

    WHEELS_SPIN = "wheels spin"
    WHEELS_DEAD = "wheels dead"
    LIFT = "lift"


@dataclass(frozen=True, slots=True)
class Keyframe:
    """A keyframe as the window had it when it was the newest. Without a position, its distances have no unit."""

    stamp_ns: int
    world_from_camera: Floats
    ids: Ints
    """(n,) of its tracks, increasing."""
    pixels: Floats
    directions: Floats
    """(n, 3) unit vectors in the world's axes."""
    inverse_distances: Floats
    inverse_distance_sigmas: Floats

    def points(self, max_relative_sigma: float = 0.1) -> tuple[Ints, Floats]:
        """The ids and the places (m, 3) in the world of the landmarks whose distance is known that well."""
        known = self.inverse_distance_sigmas < max_relative_sigma * self.inverse_distances
        offsets = self.directions[known] / self.inverse_distances[known, None]
        return self.ids[known], self.world_from_camera[:3, 3] + offsets


@dataclass(frozen=True, slots=True)
class WindowSummary:
    """What the anchors need of the window, besides its newest keyframe."""

    keyframes: Trajectory
    """As the window has them now, in the unit of the newest one's distances."""
    revised: dict[int, Floats]
    """By stamp, better poses of keyframes that have left it. They come in batches."""
    step_covariance: Floats | None
    """Of the newest in the one before it, as (translation, rotation) in its own axes; None if it is the first."""
    tilt_sigma: float
    """Radians; infinite where the world's z is not known to be up."""
    camera: Camera
    """As learned by now, at the size of the given one."""
    given_camera: Camera | None
    fixed_pixels: Floats
    """(n, 2): the pixels of tracks that are on the robot itself."""


@dataclass(frozen=True, slots=True)
class Motion:
    """The camera at one moment. Six-vectors are (translation, rotation), in the camera's axes."""

    stamp_ns: int
    world_from_camera: Floats
    covariance: Floats
    twist: Floats
    twist_covariance: Floats


@dataclass(frozen=True, slots=True)
class OdometryEstimate:
    """One frame's result."""

    best: Motion
    """The window's own estimate, which moves in steps as it learns."""
    smooth: Motion
    """The same with those steps spread over time: `odom`."""
    status: Status
    has_position: bool
    gyro_bias: Floats
    """rad/s in the IMU's axes."""
    accel_bias: Floats
    keyframe: Keyframe
    """The newest. It has this frame's stamp if this frame is one."""
    turn: VisualTurn | None
    """From the keyframe before this frame, by the images alone, where that was found."""
    resets: int = 0
    faults: tuple[Fault, ...] = ()
