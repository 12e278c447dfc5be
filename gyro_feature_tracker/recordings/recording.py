"""What every reader returns."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from ..errors import Notices
from ..estimation.calibration import Calibration
from ..geometry.trajectory import Trajectory
from ..sensors import Reading


@dataclass(frozen=True)
class Recording:
    """An opened recording."""

    path: Path
    format_name: str
    calibration: Calibration
    readings: Callable[[], Iterator[Reading]]
    """Streams the readings from the start, as they were recorded: each sensor's in order, the sensors interleaved."""
    frame_count: int | None = None
    truth: Trajectory | None = None
    """The camera's true poses, where the recording has them."""
    notices: Notices = field(default_factory=Notices)
    depth_scale: float | None = None
    """The counts a metre that the depth was read with."""

    @property
    def name(self) -> str:
        """What the user calls it."""
        return self.path.resolve().name
