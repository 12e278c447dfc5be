"""What the fusion reports for one frame."""

from dataclasses import dataclass

from ..alignment.pose_change import VisualTurn
from ..arrays import Floats


@dataclass(frozen=True, slots=True)
class PoseEstimate:
    """The camera's pose at one frame. Six-vectors are (translation, rotation), in the camera's axes."""

    stamp_ns: int
    odom_from_camera: Floats
    """4x4. It never jumps."""
    odom_covariance: Floats
    map_from_camera: Floats
    """4x4, with the anchors' corrections."""
    map_covariance: Floats
    velocity: Floats
    velocity_covariance: Floats
    has_position: bool
    """False without depth: the translations, and their covariances, then mean nothing."""
    lost: bool
    """Neither the images nor the gyro measured the step to this frame."""
    anchors_ns: tuple[int, ...] = ()
    """The stamps of the anchor frames that this frame was registered against."""
    visual_turn: VisualTurn | None = None
