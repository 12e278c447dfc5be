"""Opens any recording."""

from collections.abc import Iterator
from pathlib import Path

from ..calibration.files import load_calibration
from ..calibration.model import Calibration
from ..errors import Notices
from ..geometry.trajectory import Trajectory
from ..sensors import Reading
from .decoding import cut, decoded
from .detect import open_source
from .recording import Recording
from .source import Source


def open_recording(
    path: Path | str,
    *,
    calibration: Path | None = None,
    start: float = 0.0,
    duration: float | None = None,
) -> Recording:
    """Open a recording of any supported format."""
    path, notices = Path(path), Notices()
    source = open_source(path, notices)
    own = source.calibration()
    known = load_calibration(calibration, own) if calibration else own

    def readings() -> Iterator[Reading]:
        return decoded(cut(source.entries(notices), start, duration), notices)

    return Recording(path, source.format_name, known, readings, source.frame_count, _camera_truth(source, own), notices)


def _camera_truth(source: Source, calibration: Calibration) -> Trajectory | None:
    if source.truth is None or not source.truth_is_of_imu:
        return source.truth
    if calibration.gyro.camera_from_imu is None:
        return None
    import numpy as np

    return Trajectory(source.truth.stamps_ns, source.truth.poses @ np.linalg.inv(calibration.camera_from_imu_pose()))
