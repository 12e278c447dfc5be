"""What a user can say about a recording, beyond where it is."""

from dataclasses import dataclass
from pathlib import Path

NO_TOPIC = "none"


@dataclass(frozen=True)
class Choices:
    """Each field is a flag of the commands that read recordings."""

    calibration: Path | None = None
    """A calibration file, which overrides the recording's own field by field."""
    imu: Path | None = None
    """A CSV or Gyroflow file, which takes the place of the recording's own IMU."""
    image_topic: str | None = None
    imu_topic: str | None = None
    depth_topic: str | None = None
    depth_scale: float | None = None
    """Counts a metre of 16-bit depth, where they are not the format's own."""
    start: float = 0.0
    """Seconds after the first frame."""
    duration: float | None = None
    fps: float | None = None
    """Of a video that states its rate wrongly, or of images whose names are not stamps."""
    right_topic: str | None = None
    wheel_topic: str | None = None
    gnss_topic: str | None = None
